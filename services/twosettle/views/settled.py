"""An auction's settlements as they were made, and who may see what of them."""

from collections import deque
from collections.abc import Iterator, Set
from typing import NamedTuple

from sqlalchemy import select

from twosettle.events.auctions import AuctionSettled, SettledPeriod
from twosettle.events.readings import Realisation, meter_series
from twosettle.processors.clearing.queries import ZERO
from twosettle.processors.settlement.queries import versions
from twosettle.runtime.transaction import Transaction


def find_version(tx: Transaction, auction: str, version: int | None = None) -> AuctionSettled | None:
    """Reads a settlement as published, by default the latest.

    A day's has only the periods that it changed.
    """
    column = versions.c
    query = select(column.event).where(column.auction == auction).order_by(column.version.desc()).limit(1)
    text = tx.scalar(query if version is None else query.where(column.version == version))
    return AuctionSettled.model_validate_json(text) if text else None


class Step(NamedTuple):
    """Of a day, both have only the periods that `after` changed."""

    before: AuctionSettled | None
    after: AuctionSettled


def _replay(tx: Transaction, auction: str, last: int) -> Iterator[tuple[Step, dict[int, SettledPeriod]]]:
    """Yields each version of a day up to `last`, with all of its run's periods as they then were."""
    before, periods = None, dict[int, SettledPeriod]()
    for after in filter(None, (find_version(tx, auction, number) for number in range(1, last + 1))):
        changed = {each.period: each for each in after.periods or ()}
        replaced = [each for number, each in periods.items() if number in changed or not changed]
        periods = periods | changed if before and before.run == after.run else changed
        yield Step(before and before.model_copy(update={"periods": replaced}), after), periods
        before = after


def find_settlement(tx: Transaction, auction: str, version: int | None = None) -> AuctionSettled | None:
    """Reads a settlement as `find_version` does, but with all of a day's periods as they then were."""
    settled = find_version(tx, auction, version)
    if settled is None or settled.periods is None:
        return settled
    _, periods = deque(_replay(tx, auction, settled.version), maxlen=1)[0]
    return settled.model_copy(update={"periods": [periods[number] for number in sorted(periods)]})


def find_steps(tx: Transaction, auction: str, wanted: Set[int]) -> dict[int, Step]:
    """Finds what each of these versions replaced."""
    found = {version: after for version in wanted if (after := find_version(tx, auction, version))}
    if all(each.periods is None for each in found.values()):
        return {n: Step(find_settlement(tx, auction, n - 1), after) for n, after in found.items()}
    steps = (step for step, _ in _replay(tx, auction, max(found)))
    return {step.after.version: step for step in steps if step.after.version in found}


def periods_of(settled: AuctionSettled) -> list[SettledPeriod]:
    if settled.periods is not None:
        return settled.periods
    whole = SettledPeriod.model_construct(
        period=1, state=settled.state, meters=settled.meters, realisations=settled.realisations
    )
    return [whole]


def meters_used(settled: AuctionSettled, owner: str) -> list[str]:
    return sorted({meter for period in periods_of(settled) for meter in period.meters.get(owner, ())})


def visible_realisations(settled: AuctionSettled, viewer: str | None) -> list[Realisation]:
    """Keeps what a participant may see: its own meters and calls, the prices, and the output being sold."""
    if viewer is None:
        return [each for period in periods_of(settled) for each in period.realisations]
    visible = []
    for period in periods_of(settled):
        owners = (viewer, settled.auction.auctioneer)
        meters = {meter_series(meter) for owner in owners for meter in period.meters.get(owner, ())}
        visible += [
            each.model_copy(update={"called_mwh": {viewer: each.called_mwh.get(viewer, ZERO)}})
            if each.called_mwh is not None
            else each
            for each in period.realisations
            if each.series in meters or not each.series.startswith("meter:")
        ]
    return visible
