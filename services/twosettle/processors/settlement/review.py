"""Settles some of an auction's periods anew, and makes its next version if that changes anything."""

import json
from collections.abc import Mapping
from datetime import datetime
from functools import partial
from typing import NamedTuple

from twosettle.events.auctions import AuctionSettled, SettledPeriod
from twosettle.events.readings import Realisation
from twosettle.processors.settlement.doubts import IN_DOUBT, Doubts
from twosettle.processors.settlement.meters import MeterFinder
from twosettle.processors.settlement.payments import Plan, Settled, State, held_up, totals
from twosettle.processors.settlement.periods import PeriodState, shortened
from twosettle.registry.terms import HOUR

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
        meters=parts[0].meters if is_whole else {},
        realisations=parts[0].realisations if is_whole else [],
        periods=None if is_whole else parts,
        corrected=corrected,
    )
    return Review(state, _waiting_for(after), rows, event)
