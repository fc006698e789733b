"""Reads a portfolio's case file: one period's trades, meters and prices."""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import Any, Self

from pydantic import Field, model_validator

from twosettle.core.model import Model, Name, Price, Quantity, SignedQuantity, fault
from twosettle.core.money import as_decimal
from twosettle.core.names import check_spelling
from twosettle.errors import Refusal
from twosettle.mechanisms.balance_group import (
    GRID,
    HOUSE,
    OUTSIDE,
    MemberContract,
    PeriodInputs,
    Prices,
    Trade,
    is_member_name,
)


class _CaseTrade(Model):
    seller: Name
    buyer: Name
    mwh: Quantity
    price: Price
    id: Name | None = None

    @model_validator(mode="after")
    def _has_two_sides(self) -> Self:
        if self.seller == self.buyer:
            fault("an account cannot trade with itself", "buyer")
        return self


class _CasePrices(Model):
    spot: Price | None = None
    short: Price | None = None
    long: Price | None = None
    real_time: Price | None = Field(None, description="A single imbalance price, in place of both.")

    @model_validator(mode="after")
    def _is_single_or_dual(self) -> Self:
        if self.real_time is not None and (self.short, self.long) != (None, None):
            fault("give either a single imbalance price, or short and long", "real_time")
        return self

    def exact(self) -> Prices:
        dual = (self.short, self.long) if self.real_time is None else (self.real_time, self.real_time)
        return Prices(*(None if price is None else as_decimal(price) for price in (self.spot, *dual)))


class PortfolioFile(Model):
    auction: dict[str, Any]
    trades: list[_CaseTrade] = Field(default_factory=list)
    meter: dict[Name, SignedQuantity] | None = None
    prices: _CasePrices = _CasePrices()
    bids: list[Any] = Field(default_factory=list)

    def _named(self, contracts: Sequence[MemberContract]) -> Iterator[tuple[str, str]]:
        """Yields each account that a contract or a trade names, with the field that names it."""
        for place, contract in enumerate(contracts):
            yield contract.member, f"auction.contracts[{place}].member"
            yield contract.counterparty, f"auction.contracts[{place}].counterparty"
        for place, trade in enumerate(self.trades):
            yield trade.seller, f"trades[{place}].seller"
            yield trade.buyer, f"trades[{place}].buyer"

    def inputs(self, contracts: Sequence[MemberContract]) -> PeriodInputs:
        """Checks the names against `meter`. Without one, whoever is named is a member with no reading."""
        if self.bids:
            raise Refusal("no_bids", "a portfolio has trades and contracts, and no bids", "bids")
        metered: dict[str, Decimal | None] = {}
        for name, mwh in (self.meter or {}).items():
            if not is_member_name(name):
                raise Refusal("invalid_name", "the house and outside accounts have no meter", f"meter.{name}")
            metered[name] = as_decimal(mwh)
        named = dict(self._named(contracts))
        for name, field in named.items():
            if name == OUTSIDE:
                raise Refusal("invalid_name", f"give the account a name, as in {OUTSIDE}exchange", field)
            if is_member_name(name) and name not in metered:
                if self.meter is not None:
                    reason = f"{name!r} is not in `meter`, and is neither {HOUSE} nor {OUTSIDE}NAME"
                    raise Refusal("unknown_participant", reason, field)
                metered[name] = None
        check_spelling([HOUSE, GRID, *metered, *named])
        trades = [
            Trade(each.seller, each.buyer, as_decimal(each.mwh), as_decimal(each.price), each.id or "")
            for each in self.trades
        ]
        return PeriodInputs(dict(sorted(metered.items())), trades, self.prices.exact())
