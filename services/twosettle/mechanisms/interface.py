"""What every mechanism offers, and all that the processors know of one.

An author writes `clear` and `settle`; every other method has a default. Money is signed from the
participant's side: positive is paid to it. Amounts are not rounded here.
"""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

from pydantic import BaseModel

from twosettle.core.model import Model, Name
from twosettle.core.money import text_micros, to_micros
from twosettle.errors import Refusal
from twosettle.mechanisms.stages import (
    Actuals,
    Amount,
    Award,
    Delivery,
    Explanation,
    Json,
    Line,
    LiveAward,
    Needs,
    Outcome,
    Served,
)
from twosettle.mechanisms.summary import PeriodSummary, StoredResult, Summary


class Size(NamedTuple):
    """Measures one bid, for the terms' bounds and for ranking the suspects when a book does not clear."""

    mwh: float
    """All that the bid asks for or offers; MW, for reserve."""
    amount: float
    """The most money that it could move, as far as the bid alone shows."""
    parts: int
    """Its blocks, offers or forecast points."""
    work: float = 0.0
    """What it adds to clearing, in any unit. Only compared with the other bids'."""


def size_of(bid: BaseModel) -> Size:
    """Measure a bid from its numbers alone, without knowing what its fields mean.

    >>> from twosettle.mechanisms.forecast import read_forecast
    >>> size_of(read_forecast({"kind": "samples", "mwh": [4, 9]}))
    Size(mwh=0.0, amount=9.0, parts=2, work=0.0)
    """
    numbers = list(_numbers(bid.model_dump()))
    return Size(0.0, max(numbers, default=0.0), len(numbers))


def _numbers(value: object) -> Iterator[float]:
    if isinstance(value, float | int):
        yield abs(value)
    elif isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _numbers(item)


__all__ = [
    "Actuals", "Amount", "Award", "Bid", "BidFault", "BidT", "Book", "Delivery", "Explanation", "Guide",
    "Json", "Line", "LiveAward", "Mechanism", "Needs", "Outcome", "PeriodSummary", "Served", "Size",
    "StoredResult", "Summary", "Terms", "TermsT",
]  # fmt: skip


class Terms(Model):
    """Holds an auction's rules: the `auction` object of a case file, less `mechanism` and `id`."""

    def mended(self) -> list[str]:
        """List what was corrected as the terms were read, such as quantiles that crossed."""
        return []


class Bid(Model):
    participant: Name

    def mended(self) -> list[str]:
        """List what was corrected as the bid was read."""
        return []


class BidFault(Refusal):
    """Names the bids that stop a book from clearing. Raised by `clear`, it has them set aside."""

    def __init__(self, code: str, reason: str, field: str = "", participants: Sequence[str] = ()) -> None:
        super().__init__(code, reason, field)
        self.participants = participants


class Guide(NamedTuple):
    """Holds a mechanism's row in the table that helps an operator choose."""

    bids: str
    guarantee: str
    shortfall: str
    auctioneer_risk: str


TermsT = TypeVar("TermsT", bound=Terms)
BidT = TypeVar("BidT", bound=Bid)


class CheckedBids(Sequence[BidT]):
    """Holds a book's bids in a mechanism's own compact form. None of them was mended."""

    participants: list[str]

    def __len__(self) -> int:
        return len(self.participants)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and list(self) == list(other)


@dataclass(frozen=True)
class Book(Generic[TermsT, BidT]):
    """Holds one auction's terms and checked bids: one for each participant, sorted by participant."""

    auction: str
    terms: TermsT
    bids: Sequence[BidT]
    plan: Json | None = field(default=None, compare=False)
    """The stored plan, where a cleared book is explained. It may spare the mechanism a long search."""

    @property
    def participants(self) -> list[str]:
        if isinstance(self.bids, CheckedBids):
            return self.bids.participants
        return [bid.participant for bid in self.bids]

    def place_of(self, participant: str) -> int:
        """Return the place of a participant's bid, or refuse one that has none."""
        if participant not in (names := self.participants):
            raise Refusal("unknown_participant", f"{participant!r} has no bid in this auction", "participant")
        return names.index(participant)

    def draw(self, participant: str) -> bytes:
        """Return the participant's lot in the draw that settles exact ties. The lowest wins."""
        return hashlib.sha256(f"{self.auction}\n{participant}".encode()).digest()

    def draws(self, participants: Sequence[str] | None = None) -> list[bytes]:
        """Return the lots of these participants, or by default of every bidder, in order."""
        start, sha256 = f"{self.auction}\n", hashlib.sha256
        names = self.participants if participants is None else participants
        return [sha256((start + name).encode()).digest() for name in names]


class Mechanism(ABC, Generic[TermsT, BidT]):
    """Clears and settles one kind of auction. Equal input gives equal output, and bad input a `Refusal`."""

    name: str
    terms_model: type[TermsT]
    bid_model: type[BidT]
    guide: Guide = Guide(*["Its author does not say"] * 4)
    version: ClassVar[int] = 1
    """Raised whenever the same book could get another answer."""
    hidden_fields: ClassVar[tuple[str, ...]] = ()
    """The terms that an operator may keep from bidders until the gate."""
    settles_apart: ClassVar[bool] = False
    """Whether a real-time payment depends on no meter but the participant's own."""
    unit: ClassVar[str] = "MWh"
    """The unit of an award's quantity."""
    sells_energy: ClassVar[bool] = True
    """Whether an award uses up a meter's energy, so that no other market may sell that energy too."""
    delivers_energy: ClassVar[bool] = False
    """Whether it settles only what it delivered, so that a portfolio can settle the rest of a meter."""
    pays_for_delivery: ClassVar[bool] = False
    """Whether the second stage pays for all that is delivered, and not for its difference from the award."""
    price_kinds: ClassVar[tuple[str, ...]] = ("real_time",)
    """The kinds of price that the second stage may read. A market refuses the others."""
    takes_calls: ClassVar[bool] = True
    """Whether the second stage may read the operator's calls. If not, a market refuses them."""
    gives_instructions: ClassVar[bool] = False
    """Whether buyers are told what to take while the period runs. If so, write `live_award`."""
    required_terms: ClassVar[tuple[str, ...]] = ()
    """The terms that a running market must state, although a case file may leave them out."""
    running_terms: ClassVar[Json] = {}
    """The terms that a running market sets itself, where a case file has another default."""
    warm_up_case: ClassVar[Json | None] = None
    """A small case, with `auction` and `bids`, that a server clears at its start to compile the kernels."""

    @property
    def spans_periods(self) -> bool:
        """Whether one auction has several periods. A running market then fills in the term `periods`."""
        return "periods" in self.terms_model.model_fields

    @property
    def all_registered_fields(self) -> frozenset[str]:
        """The fields that `registered_fields` gives for a bid of any kind. A bid form leaves these out."""
        kinds: list[Json] = [{}, *({name: True} for name in self.bid_model.model_fields)]
        return frozenset(name for kind in kinds for name in self.registered_fields(kind))

    @abstractmethod
    def clear(self, book: Book[TermsT, BidT]) -> Outcome:
        """Run the first stage: choose the awards and work out the day-ahead payments.

        A refusal of a field under `auction` voids the auction. Any other has bids set aside.
        """

    @abstractmethod
    def settle(self, plan: Json, actuals: Actuals) -> dict[str, Delivery]:
        """Run the second stage of one period, once all of `needs` is there. Anyone left out gets nothing."""

    def needs(self, plan: Json, called: Mapping[str, float] | None) -> Needs:
        """Say what the second stage waits for.

        `called` is None until the calls are known. They may decide whose meters matter.
        """
        return Needs(tuple(plan.get("meters", ())))

    def settle_part(self, plan: Json, actuals: Actuals) -> dict[str, Delivery]:
        """With the prices and calls there, but not every meter: the payments that are already certain."""
        if not self.settles_apart:
            return {}
        missing = set(self.needs(plan, actuals.called).meters) - actuals.meter.keys()
        deliveries = self.settle(
            plan, replace(actuals, meter={**dict.fromkeys(missing, 0.0), **actuals.meter})
        )
        return {name: each for name, each in deliveries.items() if name not in missing}

    def sold_wh(self, plan: Json, delivered_wh: Mapping[str, int]) -> dict[str, int]:
        """Turn the deliveries into what each participant sold, which is negative for a buyer.

        A portfolio asks this of a mechanism that `delivers_energy`.
        """
        return {}

    def sides(self, plan: Json, day_ahead: Mapping[str, str]) -> Mapping[str, str | None]:
        """Say which bidders `buy`, and with None which do both. The others sell. Invoices go by this.

        By default these are the sides of `needs`, and a bidder with no meter buys if it pays day-ahead.
        """
        needs = self.needs(plan, None)
        payers = {name for name, amount in day_ahead.items() if amount.startswith("-")}
        return {**dict.fromkeys(payers.difference(needs.meters), "buy"), **needs.sides}

    def scheduled_mwh(self, plan: Json) -> Mapping[str, float]:
        """Give the MWh from which a bidder's imbalance is counted, where that is not its award."""
        return {}

    def generator(self, terms: TermsT) -> str | None:
        """Name the one seller, if there is one. It takes the other side of every payment."""
        return None

    def registered_fields(self, bid: Mapping[str, Any]) -> tuple[str, ...]:
        """Say which of this bid's `capacity_mwh`, `penalty` and `node` come from registration."""
        return ()

    def operator_notes(self, terms: TermsT) -> list[str]:
        """Say what these terms can cost the auctioneer. The operator is shown this when it sets them."""
        return []

    def check_bid(self, terms: TermsT, bid: BidT) -> None:
        """Refuse a bid that breaks the terms. The forecast and hidden terms may still be missing."""
        return None

    def read_bids(self, terms: TermsT, data: Sequence[Any]) -> CheckedBids[BidT] | None:
        """Read a large book at once, sorted, or return None to have its bids checked one by one."""
        return None

    def needs_meter(self, terms: TermsT, bid: BidT) -> bool:
        """Say whether the bidder's own meter may be read if the bid wins."""
        return False

    def size(self, terms: TermsT, bid: BidT) -> Size:
        """Measure a bid, for the terms' bounds and for ranking the suspects when a book does not clear."""
        return size_of(bid)

    def worst_payment(self, terms: TermsT, bid: BidT) -> float | None:
        """Return the most that this bid can cost its bidder, net, or None if the terms set no bound."""
        return None

    def greatest_real_time(self, plan: Json) -> float:
        """Bound the size of any real-time payment, so that no award is too large to settle."""
        return 0.0

    def summarise(self, result: StoredResult, plan: Json | None) -> Summary:
        """Sum up a stored result, of this version or an earlier one. `plan` may not be stored yet.

        By default the volume is the report's `volume_mwh`, and the price its `price`. With no `volume_mwh`,
        the awards are added up: only the metered bidders' if there are any, so that a carrier's do not count.
        """
        price = result.report.get("price")
        price = price if isinstance(price, int | float) else None
        if "volume_mwh" in result.report:
            return Summary(to_micros(result.report["volume_mwh"]), price, is_two_sided=True)
        metered = () if plan is None else self.needs(plan, None).meters
        counted = [name for name in metered if name in result.awards] or result.awards
        return Summary(sum(text_micros(result.awards[name]) for name in counted), price)

    def explain(self, book: Book[TermsT, BidT], participant: str, actuals: Actuals | None) -> Explanation:
        """Explain one participant's award and payments, with no rival's name or bid."""
        outcome = self.clear(book)
        award, real_time = outcome.awards[participant], None
        if actuals is not None:
            delivery = self.settle(outcome.plan, actuals).get(participant)
            real_time = [Line("The real-time payment", delivery.real_time)] if delivery else []
        story = f"Awarded {float(award.quantity):.12g} by the rules of {self.name}."
        return Explanation(story, [Line("The day-ahead payment", award.day_ahead)], real_time)

    def explain_periods(
        self, book: Book[TermsT, BidT], participant: str, periods: Sequence[Actuals]
    ) -> Explanation:
        """Explain as `explain` does, with the real-time lines of each settled period."""
        found = [self.explain(book, participant, each) for each in periods]
        if not found:
            return self.explain(book, participant, None)
        lines = [line for each in found for line in each.real_time or ()]
        return replace(found[0], real_time=lines)

    def alternatives(self, terms: TermsT, bid: BidT) -> list[tuple[str, BidT]]:
        """List a few other valid bids that the bidder might have made, each with a label."""
        return []

    def expected_payoff(self, book: Book[TermsT, BidT], truth: BidT) -> float:
        """Return what a bidder expects to gain from its bid in `book`, if `truth` is its real position."""
        raise Refusal("no_what_if", f"{self.name} does not say what a bid is expected to gain")

    def service_order(self, book: Book[TermsT, BidT]) -> list[Served]:
        """List the awards in the order in which they get metered energy, if it is rationed."""
        return []

    def live_award(self, plan: Json, terms: TermsT | None) -> LiveAward:
        """Say who is instructed while the period runs, and what each is due at any output.

        `terms` is given only where `Needs.terms` asks for it.
        """
        return LiveAward()
