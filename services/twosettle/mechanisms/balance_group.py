"""What a portfolio's mechanism takes and gives, and all that the rest of the platform knows of one.

A portfolio, or balance group, has no bids. Its inputs are meters, trades, contracts and prices. Energy that
is fed into the grid is positive, and so is money that is paid to an account. Figures are exact decimals.
"""

from abc import abstractmethod
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Context, Decimal, localcontext
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from twosettle.core.model import Model, Name, Price, Probability, Quantity, fault
from twosettle.errors import Refusal
from twosettle.mechanisms.interface import (
    Actuals,
    Bid,
    Book,
    Delivery,
    Explanation,
    Json,
    Mechanism,
    Outcome,
    TermsT,
)

HOUSE = "house"
"""The aggregator's own account. It has no meter."""
OUTSIDE = "outside:"
"""The start of the name of an account for someone who is not on the platform."""
GRID = "outside:grid"

EXACT = Context(prec=120)
"""Has digits enough that no sum or product of inputs is rounded."""
ZERO = Decimal(0)

Part = Literal["day_ahead", "real_time"]


def is_member_name(account: str) -> bool:
    return account != HOUSE and not account.startswith(OUTSIDE)


class MemberContract(Model):
    """Says what a member sells or buys in every period, and at what price."""

    member: Name
    side: Annotated[Literal["sell", "buy"], Field(description="The member's side.")]
    counterparty: Name = Field(HOUSE, description="house, another member, or outside:NAME.")
    mw: Quantity | None = Field(None, description="A fixed power, paid day-ahead.")
    share: Probability | None = Field(
        None, description="From 0 to 1, of what the member feeds in (sell) or draws (buy)."
    )
    fixed: Price = Field(0, description="The price per MWh is this, plus spot_factor × spot.")
    spot_factor: Price = 0
    floor: Price | None = Field(None, description="A lower price is raised to this.")
    cap: Price | None = Field(None, description="A higher price is cut to this.")
    id: Name | None = Field(None, description="Names it in explanations.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.mw is None) == (self.share is None):
            fault("a contract has either mw or share", "share")
        if not is_member_name(self.member):
            fault("the house and outside accounts are not members: name one as the counterparty", "member")
        if self.counterparty == self.member:
            fault("a member cannot contract with itself", "counterparty")
        return self


class Trade(NamedTuple):
    """Holds the part of a trade that falls in one period."""

    seller: str
    buyer: str
    mwh: Decimal
    price: Decimal
    id: str = ""


class Prices(NamedTuple):
    """Holds a period's prices. The grid charges `short` for what is missing, and pays `long` for the rest."""

    spot: Decimal | None = None
    short: Decimal | None = None
    long: Decimal | None = None


@dataclass(frozen=True)
class PeriodInputs:
    """Holds what is known of one period. None stands for a figure that has not come yet."""

    metered_mwh: Mapping[str, Decimal | None]
    """It names every member."""
    trades: Sequence[Trade] = ()
    prices: Prices = field(default_factory=Prices)
    auctioned_mwh: Mapping[str, Decimal | None] = field(default_factory=dict)
    """What members delivered in the platform's own auctions. What they were delivered is negative."""


class Deal(NamedTuple):
    """Holds energy that one account sells to another, which pays `mwh` × `price` for it.

    An imbalance is a deal too: a member sells its own to the house, and the house sells the net to the grid.
    Its `mwh` is negative where energy was missing.
    """

    part: Part
    kind: Literal["trade", "contract", "imbalance"]
    reference: str
    """The id of the trade or contract. For an imbalance, the name of its price: spot, short or long."""
    seller: str
    buyer: str
    mwh: Decimal | None
    price: Decimal | None
    amount: Decimal | None
    """What the buyer pays. None until that is certain."""


class AccountLine(NamedTuple):
    """Holds a deal from one account's side. `mwh` is positive for a sale, and `amount` is mwh × price."""

    part: Part
    kind: Literal["trade", "contract", "imbalance"]
    reference: str
    counterparty: str
    mwh: Decimal | None
    price: Decimal | None
    amount: Decimal | None


class Energy(NamedTuple):
    """Holds one account's MWh. Its imbalance is metered − sold + bought. None is not known yet."""

    metered: Decimal | None
    sold: Decimal | None
    bought: Decimal | None
    imbalance: Decimal | None


@dataclass(frozen=True)
class Accounts:
    """Holds a period's result, as far as its inputs allow."""

    inputs: PeriodInputs
    deals: Sequence[Deal]
    imbalance_mwh: Mapping[str, Decimal | None]
    """Of each member and the house."""
    net_mwh: Decimal | None
    missing_prices: Sequence[str]
    """The names of the prices that a payment waits for."""

    def payments(self, part: Part) -> dict[str, Decimal]:
        """Adds up, for each account, the amounts of one part that are certain. They sum to zero."""
        totals: dict[str, Decimal] = defaultdict(Decimal)
        with localcontext(EXACT):
            for deal_part, _, _, seller, buyer, _, _, amount in self.deals:
                if amount and deal_part == part:
                    totals[seller] += amount
                    totals[buyer] -= amount
        return dict(totals)

    def lines(self) -> dict[str, list[AccountLine]]:
        """Lists each account's deals, from its own side."""
        found: dict[str, list[AccountLine]] = defaultdict(list)
        for part, kind, reference, seller, buyer, mwh, price, amount in self.deals:
            found[seller].append(AccountLine(part, kind, reference, buyer, mwh, price, amount))
            bought, paid = mwh and mwh.copy_negate(), amount and amount.copy_negate()
            found[buyer].append(AccountLine(part, kind, reference, seller, bought, price, paid))
        return dict(found)

    def _sales(self) -> Iterator[tuple[str | None, str | None, Decimal | None]]:
        """Yields the seller, buyer and MWh of all that was traded. An auction's other side is None."""
        yield from ((deal.seller, deal.buyer, deal.mwh) for deal in self.deals if deal.kind != "imbalance")
        for member, mwh in self.inputs.auctioned_mwh.items():
            if mwh is None:
                yield member, member, None
            else:
                yield (member, None, mwh) if mwh > 0 else (None, member, mwh.copy_abs())

    def energy(self) -> dict[str, Energy]:
        """Gives the MWh of each member and the house."""
        sold: dict[str | None, Decimal | None] = dict.fromkeys(self.imbalance_mwh, ZERO)
        bought = dict(sold)
        for seller, buyer, mwh in self._sales():
            for totals, name in ((sold, seller), (bought, buyer)):
                if (before := totals.get(name)) is not None:
                    totals[name] = None if mwh is None else EXACT.add(before, mwh)
        metered = self.inputs.metered_mwh
        return {
            name: Energy(metered.get(name, ZERO), sold[name], bought[name], imbalance)
            for name, imbalance in self.imbalance_mwh.items()
        }


class BalanceGroup(Mechanism[TermsT, Bid]):
    """Settles a portfolio's periods. Its terms have `contracts`, which a running market fills in."""

    bid_model = Bid
    price_kinds = ("spot", "real_time", "short", "long")
    takes_calls = False
    sells_energy = False

    @abstractmethod
    def account(self, terms: TermsT, inputs: PeriodInputs) -> Accounts:
        """Works out one period's deals and imbalances. What rests on a missing input is left as None."""

    @abstractmethod
    def explain_account(self, terms: TermsT, accounts: Accounts, name: str) -> Explanation:
        """Explains one account's payments, with no figure of any other member."""

    def check_bid(self, terms: TermsT, bid: Bid) -> None:
        raise Refusal("no_bids", "a portfolio takes trades and contracts, and no bids")

    def clear(self, book: Book[TermsT, Bid]) -> Outcome:
        """Awards nothing, since the book is always empty. `account` gives both payments."""
        return Outcome(0.0, {}, {})

    def settle(self, plan: Json, actuals: Actuals) -> dict[str, Delivery]:
        return {}
