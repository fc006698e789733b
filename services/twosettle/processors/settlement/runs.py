"""Takes in awards and cancellations. The highest run of an auction counts, in whatever order they come."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from sqlalchemy import delete, select

from twosettle.events.auctions import AuctionCleared, AuctionSettled, AuctionVoided
from twosettle.events.event import Event
from twosettle.processors.settlement import tables
from twosettle.processors.settlement.payments import Plan, PlannedPeriod
from twosettle.processors.settlement.periods import PeriodState, find_periods
from twosettle.runtime.transaction import Transaction


class AwardedRun(NamedTuple):
    """An award or a cancellation. A void run has no plan."""

    event: AuctionCleared | AuctionVoided
    plan: Plan | None

    @property
    def periods(self) -> Sequence[PlannedPeriod]:
        return self.plan.periods if self.plan else []


def highest_runs(tx: Transaction, events: Iterable[Event | None]) -> dict[str, AwardedRun]:
    """Picks each auction's highest run."""
    awards = [event for event in events if isinstance(event, AuctionCleared | AuctionVoided)]
    highest = {event.auction.id: event for event in sorted(awards, key=lambda event: event.run)}
    return {
        auction: AwardedRun(event, Plan(tx, event) if isinstance(event, AuctionCleared) else None)
        for auction, event in highest.items()
    }


def add_runs(
    tx: Transaction, runs: dict[str, AwardedRun]
) -> tuple[dict[str, Plan], set[str], list[AuctionSettled]]:
    """Stores the runs that are higher than those known, in place of the earlier ones.

    Returns the new plans, the auctions whose run is a rerun, and an empty settlement for each void rerun.
    """
    known = {row.auction: row for row in tx.rows_in(select(tables.auctions), tables.auctions.c.auction, runs)}
    fresh = {name: run for name, run in runs.items() if name not in known or run.event.run > known[name].run}
    replaced = find_periods(tx, fresh.keys() & known.keys())
    for auction in fresh.keys() & known.keys():
        for table in (tables.periods, tables.plans):
            tx.write(delete(table).where(table.c.auction == auction))
    rows, periods, plans, emptied = [], [], [], []
    for auction, run in fresh.items():
        event, its_periods = run.event, run.periods
        version = known[auction].version if auction in known else 0
        if its_periods:
            plans.append((auction, event.model_dump_json()))
        elif event.run > 1:
            # A void first run has nothing to take back.
            version += 1
            emptied.append(_emptied(event, version))
        row = {"auction": auction, "start": event.auction.start, "end": event.auction.end, "run": event.run}
        rows.append(
            row | {"state": "waiting" if its_periods else "void", "version": version, "waiting_for": "[]"}
        )
        for period in its_periods:
            state = PeriodState.fresh(auction, period)
            # A rerun changes the award, and not whose meters count.
            if before := replaced[auction].get(period.number):
                state = state._replace(
                    meters=before.meters, directions=before.directions, reassignment=before.reassignment
                )
            periods.append(state)
    tx.upsert(tables.auctions, rows)
    tx.append(tables.periods, periods)
    tx.append(tables.plans, plans)
    reruns = {auction for auction, run in fresh.items() if run.event.run > 1}
    return {auction: run.plan for auction, run in fresh.items() if run.plan}, reruns, emptied


def _emptied(event: AuctionCleared | AuctionVoided, version: int) -> AuctionSettled:
    return AuctionSettled(
        auction=event.auction,
        run=event.run,
        version=version,
        state="settled",
        real_time={},
        delivered_mwh={},
        meters={},
        realisations=[],
    )
