"""The four kinds of bid in `random-power-exchange`, and what the terms ask of each."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from twosettle.core.limits import MAX_BLOCKS_IN_BID
from twosettle.core.model import Model, Name, NonNegativePrice, PositiveQuantity, Price, WholeQuantity
from twosettle.core.money import exact
from twosettle.errors import Refusal
from twosettle.mechanisms.buying.bids import bounded_output
from twosettle.mechanisms.exchange.terms import MOST_OUTCOMES_ON_NETWORK, ExchangeTerms
from twosettle.mechanisms.forecast import Distribution, Forecast
from twosettle.mechanisms.forecast.kinds import SamplesForecast, notes_on
from twosettle.mechanisms.interface import Bid

Kind = Literal["plant", "buyer", "firm", "backup"]
_KINDS: dict[str, Kind] = {"forecast": "plant", "blocks": "buyer", "firm": "firm", "backup": "backup"}
_Few = Field(min_length=1, max_length=MAX_BLOCKS_IN_BID)


class WantedBlock(Model):
    mwh: WholeQuantity = Field(description="The most that you would take.")
    value: Price = Field(description="What a delivered MWh is worth to you.")
    shortfall_cost: Price = Field(description="What an undelivered MWh costs you, beyond its lost value.")

    @property
    def loss(self) -> float:
        """The sum of two decimals is a decimal: 0.1 + 0.2 must tie with 0.3."""
        return float(exact(self.value) + exact(self.shortfall_cost))


class ExchangeSupply(Model):
    mwh: WholeQuantity = Field(description="The most that you would make.")
    price: NonNegativePrice = Field(description="What a MWh costs you.")


class ExchangeBid(Bid):
    """Give one of `forecast`, `blocks`, `firm` and `backup`."""

    forecast: Forecast | None = Field(None, description="A plant's random output.")
    capacity_mwh: PositiveQuantity | None = None
    blocks: Annotated[list[WantedBlock], _Few] | None = Field(None, description="What a buyer wants.")
    firm: Annotated[list[ExchangeSupply], _Few] | None = Field(
        None, description="ExchangeSupply committed a day ahead."
    )
    backup: Annotated[list[ExchangeSupply], _Few] | None = Field(
        None, description="ExchangeSupply called when it is needed."
    )
    node: Name | None = None

    @model_validator(mode="after")
    def _check_one_kind(self) -> Self:
        given = [field for field in _KINDS if getattr(self, field)]
        if len(given) != 1:
            code = "invalid_field" if given else "missing_field"
            raise Refusal(code, "a bid has one of forecast, blocks, firm and backup", "".join(given[1:2]))
        if self.forecast and self.capacity_mwh is None:
            raise Refusal("missing_field", "a plant needs its capacity", "capacity_mwh")
        if self.blocks and self.capacity_mwh is not None:
            raise Refusal("invalid_field", "a buyer has no capacity", "capacity_mwh")
        return self

    @property
    def kind(self) -> Kind:
        return next(kind for field, kind in _KINDS.items() if getattr(self, field))

    @property
    def mwh(self) -> float:
        """All that the bid asks for or offers. For a plant that is its capacity."""
        offers = self.blocks or self.firm or self.backup
        return sum(each.mwh for each in offers) if offers else self.capacity_mwh or 0.0

    def output(self) -> Distribution:
        assert self.forecast and self.capacity_mwh
        return bounded_output(self.forecast, self.capacity_mwh)

    def mended(self) -> list[str]:
        return notes_on(self.forecast, self.capacity_mwh)


def members_of(bid: ExchangeBid) -> list[float]:
    assert isinstance(bid.forecast, SamplesForecast)
    top = bid.output().top
    return [min(max(mwh, 0.0), top) for mwh in bid.forecast.mwh]


def payment_limit(terms: ExchangeTerms, bid: ExchangeBid) -> float | None:
    """Return the most that a bid pays or receives in all, which is twice the cap for each MWh of it.

    At one node a MWh moves the others' awards by a MWh at most, and their shortfall too, so no payment
    reaches this limit. On a network a MWh can displace several, and payments are held to it.
    """
    return None if terms.price_cap is None else 2 * terms.price_cap * bid.mwh


def _check_plant(terms: ExchangeTerms, bid: ExchangeBid) -> None:
    bid.output()
    if not terms.ensemble:
        return
    if not isinstance(bid.forecast, SamplesForecast):
        raise Refusal(
            "ensemble_mismatch", "this auction takes an ensemble, of the kind samples", "forecast.kind"
        )
    count = len(bid.forecast.mwh)
    if terms.members not in (None, count):
        raise Refusal("ensemble_mismatch", f"it has {count:,} members, not {terms.members:,}", "forecast.mwh")
    if terms.network and count > MOST_OUTCOMES_ON_NETWORK:
        reason = f"it has {count:,} members, and a network takes at most {MOST_OUTCOMES_ON_NETWORK}"
        raise Refusal("bid_too_large", reason, "forecast.mwh")


def check_bid(terms: ExchangeTerms, bid: ExchangeBid) -> None:
    terms.node_number(bid.node)
    if bid.forecast:
        _check_plant(terms, bid)
    elif bid.capacity_mwh is not None and round(bid.mwh, 6) > round(bid.capacity_mwh, 6):
        reason = f"it offers {bid.mwh:.12g} MWh in all, above the capacity of {bid.capacity_mwh:.12g} MWh"
        raise Refusal("above_capacity", reason, bid.kind)
    prices = [
        (f"{bid.kind}[{n}].price", "price", each.price) for n, each in enumerate(bid.firm or bid.backup or ())
    ]
    for index, block in enumerate(bid.blocks or ()):
        field, loss = f"blocks[{index}].shortfall_cost", block.loss
        if loss < 0:
            reason = f"the loss, value + shortfall_cost, is {loss:.12g} and must not be negative"
            raise Refusal("negative_loss", reason, field)
        prices += [(f"blocks[{index}].value", "value", block.value), (field, "loss", loss)]
    for field, what, price in prices:
        if terms.price_cap is not None and price > terms.price_cap:
            reason = f"a {what} of {price:.12g} is above the price cap of {terms.price_cap:.12g}"
            raise Refusal("above_price_cap", reason, field)
