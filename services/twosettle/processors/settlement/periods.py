"""Keeps the state of each period, and makes an auction's next version when settling it anew changes that."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Iterable, Mapping
from datetime import datetime
from fractions import Fraction
from functools import partial
from typing import NamedTuple

from sqlalchemy import select

from twosettle.events.auctions import AuctionSettled, SettledPeriod
from twosettle.events.readings import Realisation
from twosettle.mechanisms.stages import Amount, Delivery
from twosettle.processors.settlement import tables
from twosettle.processors.settlement.doubts import IN_DOUBT, Doubts
from twosettle.processors.settlement.meters import MeterFinder, Pinned
from twosettle.processors.settlement.payments import (
    Plan,
    PlannedPeriod,
    Settled,
    State,
    held_up,
    metered_totals,
    totals,
)
from twosettle.registry.terms import HOUR
from twosettle.runtime.transaction import Transaction

REASONS_SHOWN = 20


def shortened(reasons: list[str]) -> list[str]:
    if len(reasons) <= REASONS_SHOWN:
        return reasons
    return [*reasons[:REASONS_SHOWN], f"{len(reasons) - REASONS_SHOWN:,} more"]


def _written(amount: Amount | None) -> float | str | None:
    """Writes an amount for JSON, unrounded. A payment is rounded only once its periods are added up."""
    return amount if amount is None or isinstance(amount, float) else str(amount)


def _read(written: float | str) -> Amount:
    return Fraction(written) if isinstance(written, str) else written


class PeriodState(NamedTuple):
    """A row of `periods`. `waiting_for`, `meters`, `amounts`, `directions` and `metered` are JSON."""

    auction: str
    number: int
    start: datetime
    end: datetime
    state: State
    waiting_for: str
    meters: str
    reassignment: int
    inputs_digest: str | None
    """None while nothing is paid."""
    amounts: str | None
    """With null for one whose payment was taken back. None in a row from before this column was kept."""
    directions: str = "{}"
    metered: str = "{}"
    """Each participant's Wh, where there is a fee on them."""

    @classmethod
    def fresh(cls, auction: str, period: PlannedPeriod) -> "PeriodState":
        return cls(auction, *period, "waiting", "[]", "{}", 0, None, "{}")

    @property
    def pinned(self) -> Pinned:
        return Pinned(json.loads(self.meters), json.loads(self.directions), self.reassignment)

    @property
    def deliveries(self) -> dict[str, Delivery]:
        return {
            name: Delivery(_read(each[0]), None if each[1] is None else _read(each[1]))
            for name, each in json.loads(self.amounts or "{}").items()
            if each
        }

    def after(self, settled: Settled, last_reassignment: int) -> "PeriodState":
        """Gives the row after a new settlement. Once nothing is missing, it pins the meters."""
        inputs = repr([(each.series, each.sequence) for each in settled.inputs.used])
        pays = settled.state != "waiting" or settled.deliveries
        amounts = {name: list(map(_written, each)) for name, each in settled.deliveries.items()}
        row = self._replace(
            state=settled.state,
            waiting_for=json.dumps(shortened(settled.inputs.waiting_for)),
            inputs_digest=hashlib.sha256(inputs.encode()).hexdigest() if pays else None,
            amounts=json.dumps(dict.fromkeys(json.loads(self.amounts or "{}")) | amounts),
        )
        if settled.state == "waiting":
            return row
        meters, directions = json.dumps(settled.inputs.meters), json.dumps(settled.inputs.directions)
        return row._replace(meters=meters, directions=directions, reassignment=last_reassignment)

    def differs_from(self, before: "PeriodState") -> bool:
        """Says whether what was paid, or on which inputs, has changed.

        The same readings can pay otherwise where a meter changed hands.
        """
        if (self.inputs_digest, self.state, self.metered) != (
            before.inputs_digest,
            before.state,
            before.metered,
        ):
            return True
        if before.amounts is None:
            return self.pinned.meters != before.pinned.meters
        return self.amounts != before.amounts

    def revises(self, before: "PeriodState") -> set[str]:
        """Finds those whose earlier amounts have changed. A first payment revises nothing."""
        now = json.loads(self.amounts or "{}")
        return {name for name, each in json.loads(before.amounts or "{}").items() if now[name] != each}


def find_periods(tx: Transaction, auctions: Iterable[str]) -> Mapping[str, dict[int, PeriodState]]:
    found: dict[str, dict[int, PeriodState]] = defaultdict(dict)
    query = select(tables.periods).order_by(tables.periods.c.number)
    for row in tx.rows_in(query, tables.periods.c.auction, auctions):
        found[row.auction][row.number] = PeriodState(*row)
    return found


Realised = Mapping[tuple[datetime, datetime], Mapping[str, Realisation]]
"""By a period's start and end, then by series."""
_LEAST_FINAL_FIRST: tuple[State, ...] = ("waiting", "provisional", "settled")


class Review(NamedTuple):
    state: State
    waiting_for: list[str]
    periods: list[PeriodState]
    """The rows to write."""
    event: AuctionSettled | None


def _published(number: int, settled: Settled) -> SettledPeriod:
    meters = {owner: each for owner, each in settled.inputs.meters.items() if each}
    return SettledPeriod(period=number, state=settled.state, meters=meters, realisations=settled.inputs.used)


def _waiting_for(periods: Mapping[int, PeriodState]) -> list[str]:
    if len(periods) == 1:
        return list(json.loads(periods[1].waiting_for))
    reasons = ((number, each) for number, row in periods.items() for each in json.loads(row.waiting_for))
    return shortened([f"period {number}, {reason}" for number, reason in reasons])


def review(
    plan: Plan,
    version: int,
    before: Mapping[int, PeriodState],
    realised: Realised,
    finder: MeterFinder,
    doubts: Doubts,
    *,
    is_rerun: bool,
) -> Review:
    """Settles the periods that `realised` has. A rerun gets its `version` even if nothing can be paid yet."""
    after, settled, doubted = dict(before), {}, set()
    for number, row in before.items():
        if (known := realised.get((row.start, row.end))) is None:
            continue
        meters_of = partial(finder.find, plan.auction.market, row.start, row.pinned)
        settled[number], paid = plan.settle(number, known, meters_of), row.deliveries
        if doubts.check(plan, settled[number].inputs, (row.end - row.start) / HOUR, paid):
            # Nothing changes hands. Once metering has held the reading, the period is settled without it.
            doubted.add(number)
            settled[number] = held_up([IN_DOUBT])._replace(deliveries=paid)
            after[number] = row._replace(state="waiting", waiting_for=json.dumps([IN_DOUBT]))
        else:
            after[number] = row.after(settled[number], finder.last_reassignment)
            if plan.auction.fee_per_metered_mwh:
                after[number] = after[number]._replace(metered=json.dumps(settled[number].metered_wh()))
    state = min((row.state for row in after.values()), key=_LEAST_FINAL_FIRST.index)
    rows = [after[number] for number in settled if after[number] != before[number]]
    changed = [
        number
        for number in settled
        if is_rerun or (number not in doubted and after[number].differs_from(before[number]))
    ]
    if not changed:
        return Review(state, _waiting_for(after), rows, None)
    corrected = None
    if not is_rerun and all(before[number].amounts for number in changed):
        corrected = sorted({name for number in changed for name in after[number].revises(before[number])})
    parts = [_published(number, settled[number]) for number in changed]
    is_whole = len(before) == 1
    amounts = totals(settled.get(number, row).deliveries for number, row in after.items())
    event = AuctionSettled(
        auction=plan.auction,
        run=plan.run,
        version=version,
        state=state,
        real_time=amounts.real_time,
        delivered_mwh=amounts.delivered_mwh,
        metered_mwh=metered_totals(json.loads(row.metered) for row in after.values()) or None,
        meters=parts[0].meters if is_whole else {},
        realisations=parts[0].realisations if is_whole else [],
        periods=None if is_whole else parts,
        corrected=corrected,
    )
    return Review(state, _waiting_for(after), rows, event)
