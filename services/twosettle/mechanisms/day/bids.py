"""The bids of `uniform-price-day`. Periods count from 1."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator
from pydantic.json_schema import SkipJsonSchema

from twosettle.core.limits import MAX_BLOCKS_IN_BID
from twosettle.core.model import Model, Name, NonNegativePrice, PositiveQuantity, Price, Quantity, number
from twosettle.errors import Refusal
from twosettle.mechanisms.day.clock import Clock
from twosettle.mechanisms.day.terms import DayTerms
from twosettle.mechanisms.interface import Bid
from twosettle.mechanisms.uniform_price.bids import rounding_notes, whole_wh

Side = Literal["buy", "sell"]
SIGNS = {"sell": 1.0, "buy": -1.0}
PeriodText = Annotated[str, Field(pattern=r"^(0|-?[1-9][0-9]{0,8})$")]
Efficiency = Annotated[float, *number(ge=0.01, le=1)]
MAX_FITTED_PARTS = 100_000


class Step(Model):
    """An offer to buy or sell in one period, of which any part may be accepted."""

    period: Annotated[int, Field(strict=True, ge=-(10**9), le=10**9)] = Field(description="Counted from 1.")
    side: Side
    mwh: PositiveQuantity = Field(description="The most that you would trade at this price.")
    price: Price = Field(description="Per MWh: the most you pay, or the least you take.")


class BlockOrder(Model):
    """An order that is accepted at one ratio in all of its periods, or not at all."""

    id: Name
    side: Side
    price: Price = Field(description="Per MWh, on average over the block.")
    mwh: dict[PeriodText, Quantity] = Field(description='By period, as {"7": 10, "8": 12}.')
    min_ratio: Annotated[float, *number(ge=0, le=1)] = Field(1.0, description="The least share to accept.")
    parent: Name | None = Field(None, description="A block of this bid that must be accepted as far.")
    group: Name | None = Field(None, description="The ratios in one group add up to 1 at most.")

    def profile(self) -> list[tuple[int, float]]:
        """List the periods that have at least one Wh, in order, each with its MWh."""
        return sorted((int(period), whole) for period, mwh in self.mwh.items() if (whole := whole_wh(mwh)))


class Storage(Model):
    """A battery, which the auction schedules."""

    charge_mw: Quantity
    discharge_mw: Quantity
    capacity_mwh: Quantity
    start_mwh: Quantity = Field(0.0, description="Stored as the day starts.")
    end_mwh: Quantity | None = Field(None, description="Stored as it ends; by default, as at the start.")
    charge_efficiency: Efficiency = 1.0
    discharge_efficiency: Efficiency = 1.0
    spread: NonNegativePrice = Field(0.0, description="Your cost for each MWh sold.")

    @property
    def last_mwh(self) -> float:
        return self.start_mwh if self.end_mwh is None else self.end_mwh

    def check(self, hours: float) -> None:
        for field, level in (("start_mwh", self.start_mwh), ("end_mwh", self.last_mwh)):
            if level > self.capacity_mwh:
                raise Refusal("invalid_field", "this is more than capacity_mwh", f"storage.{field}")
        least = self.start_mwh - self.discharge_mw * hours / self.discharge_efficiency
        most = self.start_mwh + self.charge_mw * hours * self.charge_efficiency
        if not least - 1e-9 <= self.last_mwh <= most + 1e-9:
            reach = f"{max(least, 0):.9g} to {min(most, self.capacity_mwh):.9g} MWh"
            reason = f"the battery cannot reach this level: in {hours:.9g} hours it can reach {reach}"
            raise Refusal("storage_unreachable", reason, "storage.end_mwh")


def _fitted_blocks(blocks: list[BlockOrder], clock: Clock) -> list[BlockOrder]:
    """Move blocks to this day's periods. Drop one wholly in a skipped hour, and its descendants."""
    fitted = []
    for block in blocks:
        mwh: dict[str, float] = defaultdict(float)
        for written, energy in block.mwh.items():
            for period, share in clock.places(int(written)):
                mwh[str(period)] += energy * share
        fitted.append(block.model_copy(update={"mwh": dict(mwh)}))
    gone = {block.id for block in fitted if not any(block.mwh.values())}
    while orphans := {block.id for block in fitted if block.parent in gone} - gone:
        gone |= orphans
    return [block for block in fitted if block.id not in gone]


class DayBid(Bid):
    steps: list[Step] = Field(default_factory=list)
    block_orders: Annotated[list[BlockOrder], Field(max_length=MAX_BLOCKS_IN_BID)] = Field(
        default_factory=list
    )
    storage: Storage | None = None
    node: Name | None = None
    clock: SkipJsonSchema[Clock | None] = Field(None, exclude=True)
    """A running market adds it to a standing bid, on a day whose periods are not those of an ordinary one."""

    @model_validator(mode="after")
    def _follow_clock(self) -> Self:
        if (clock := self.clock) is None:
            return self
        written = [step.period for step in self.steps]
        written += [int(period) for block in self.block_orders for period in block.mwh]
        if sum(len(clock.places(period)) for period in written) > MAX_FITTED_PARTS:
            raise Refusal(
                "bid_too_large", f"on this day it would have over {MAX_FITTED_PARTS:,} parts", "clock"
            )
        steps = [
            step.model_copy(update={"period": period, "mwh": step.mwh * share})
            for step in self.steps
            for period, share in clock.places(step.period)
        ]
        blocks = _fitted_blocks(self.block_orders, clock)
        return self.model_copy(update={"steps": steps, "block_orders": blocks, "clock": None})

    @property
    def side(self) -> Side | None:
        """Return the side of all the bid's orders, or None if it may both buy and sell."""
        sides = {step.side for step in self.steps} | {block.side for block in self.block_orders}
        return sides.pop() if len(sides) == 1 and self.storage is None else None

    def peak_mwh(self, hours: float) -> float:
        """Return the most that the bid could trade in any one period of that many hours."""
        by_period: dict[int, float] = defaultdict(float)
        for step in self.steps:
            by_period[step.period] += step.mwh
        for block in self.block_orders:
            for period, mwh in block.mwh.items():
                by_period[int(period)] += mwh
        battery_mw = max(self.storage.charge_mw, self.storage.discharge_mw) if self.storage else 0.0
        return round(max(by_period.values(), default=0.0) + battery_mw * hours, 6)

    def mended(self) -> list[str]:
        return rounding_notes(self._quantities())

    def _quantities(self) -> Iterator[tuple[str, float]]:
        yield from ((f"steps[{index}].mwh", step.mwh) for index, step in enumerate(self.steps))
        for index, block in enumerate(self.block_orders):
            yield from ((f"block_orders[{index}].mwh.{period}", mwh) for period, mwh in block.mwh.items())

    def check(self, terms: DayTerms) -> None:
        terms.node_number(self.node)
        if not (self.steps or self.block_orders or self.storage):
            raise Refusal("missing_field", "a bid needs steps, block_orders or storage", "steps")
        for index, step in enumerate(self.steps):
            if not (1 <= step.period <= terms.periods and terms.price_floor <= step.price <= terms.price_cap):
                terms.check_period(step.period, f"steps[{index}].period")
                terms.check_price(step.price, f"steps[{index}].price")
        if len(self.block_orders) > terms.max_block_orders:
            reason = (
                f"there are {len(self.block_orders):,}, and max_block_orders is {terms.max_block_orders:,}"
            )
            raise Refusal("bid_too_large", reason, "block_orders")
        parents: dict[str, str | None] = {}
        for index, block in enumerate(self.block_orders):
            field = f"block_orders[{index}]"
            if block.id in parents:
                raise Refusal(
                    "invalid_field", f"two blocks of this bid are named {block.id!r}", f"{field}.id"
                )
            parents[block.id] = block.parent
            terms.check_price(block.price, f"{field}.price")
            for period in block.mwh:
                terms.check_period(int(period), f"{field}.mwh.{period}")
            if not any(block.mwh.values()):
                raise Refusal("invalid_field", "a block needs some energy in some period", f"{field}.mwh")
        _check_parents(parents)
        if self.storage:
            self.storage.check(terms.periods * terms.hours)


MAX_GENERATIONS = 100


def _check_parents(parents: dict[str, str | None]) -> None:
    for index, (name, parent) in enumerate(parents.items()):
        if parent is not None and parent not in parents:
            reason = f"block {name!r} names the parent {parent!r}, which this bid does not have"
            raise Refusal("unknown_parent", reason, f"block_orders[{index}].parent")
    for index, (name, parent) in enumerate(parents.items()):
        line, field = [name], f"block_orders[{index}].parent"
        while parent is not None:
            if parent in line:
                cycle = " -> ".join(map(repr, [*line[line.index(parent) :], parent]))
                raise Refusal("parent_cycle", f"the parents form a cycle: {cycle}", field)
            if len(line) == MAX_GENERATIONS:
                raise Refusal("bid_too_large", f"a family has at most {MAX_GENERATIONS} generations", field)
            line.append(parent)
            parent = parents[parent]
