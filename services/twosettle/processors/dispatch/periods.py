"""Brings one auction's instructions up to date: it decides at which moments the rule is applied.

Samples that come together give one instruction, at the latest one's time, since a buyer could follow none
before it. Time before the award is different. Nobody was following then, so it is replayed sample by sample.
"""

import logging
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime, timedelta

from pydantic import TypeAdapter
from sqlalchemy import bindparam, select

from twosettle.core.money import MICRO
from twosettle.events.telemetry import Instruction
from twosettle.mechanisms.interface import LiveAward
from twosettle.processors.dispatch import tables
from twosettle.processors.dispatch.awards import Award, live_award
from twosettle.processors.dispatch.rule import HOUR, STALE_AFTER, Feed, RunningPeriod
from twosettle.processors.dispatch.samples import Sample, stored_samples
from twosettle.registry.meters import meters_of
from twosettle.runtime.columns import to_microseconds
from twosettle.runtime.faults import is_record_fault
from twosettle.runtime.transaction import Transaction

log = logging.getLogger(__name__)
LATE_AFTER = timedelta(minutes=1)
"""A revision that has been due for longer, as after downtime, counts from when it is made."""
QUIET_GRACE = timedelta(seconds=5)
"""A feed has this long to send its next sample, even if its last one is already too old."""
RETRY_AFTER = timedelta(minutes=1)
STATE = TypeAdapter(RunningPeriod)
_STORED = select(tables.periods).where(tables.periods.c.auction == bindparam("auction"))


def set_due(tx: Transaction, moments: Mapping[str, datetime | None]) -> None:
    """Say when each of these auctions is to be revised, from all of its stored samples."""
    rows = [{"auction": auction, "due_at": at, "lacks_samples": True} for auction, at in moments.items()]
    tx.upsert(tables.periods, rows)


def _empty_feeds(tx: Transaction, award: Award, live: LiveAward) -> dict[str, Feed]:
    """Make a feed for each meter that settlement will count. A plant's meters share its median equally."""
    feeds, hours = {}, (award.end - award.start) / HOUR
    for plant, owned in meters_of(tx, live.median_mwh).items():
        counted = [meter for meter in owned if meter.counts_for(plant, award.market, award.start)]
        exports = [meter.id for meter in counted if meter.direction != "import"] or [f"no meter of {plant}"]
        for meter in exports:
            feeds[meter] = Feed(plant, live.median_mwh[plant] / hours / len(exports))
        feeds |= {meter.id: Feed(plant, 0.0, is_import=True) for meter in counted if meter.id not in exports}
    return feeds


def _layout(feeds: Mapping[str, Feed]) -> set[tuple[str, str, bool]]:
    return {(meter, feed.plant, feed.is_import) for meter, feed in feeds.items()}


def _row(sent: Instruction, kept_from: datetime) -> tuple[object, ...]:
    watts = round(sent.mw * MICRO)
    return sent.auction, sent.participant, sent.sequence, sent.side, watts, sent.at, sent.stale, kept_from


class _Revision:
    """Loads one period, applies the rule to it, and saves it."""

    def __init__(self, tx: Transaction, award: Award) -> None:
        self._tx, self._award, self._now = tx, award, tx.now()
        self._live = live_award(tx, award)
        self._period = RunningPeriod(award.start, award.end)
        self._due_at: datetime | None = None
        self._lacks_samples = True
        # The sequence is also a time, so that a restored store gives out none that a reader has seen.
        self._sequence = to_microseconds(self._now)
        for row in tx.rows(_STORED, auction=award.auction):
            self._lacks_samples, self._sequence = row.lacks_samples, max(row.sequence, self._sequence)
            if row.state:
                self._period = STATE.validate_json(row.state)
            if row.due_at and row.due_at <= self._now:
                self._due_at = row.due_at

    def _samples_to_add(self, new: Sequence[Sample]) -> list[Sample]:
        """Return the new samples. If the period may have missed any, start its feeds again and return all."""
        period, feeds = self._period, _empty_feeds(self._tx, self._award, self._live)
        if self._lacks_samples or _layout(feeds) != _layout(period.feeds):
            period.feeds, new = feeds, stored_samples(self._tx, feeds, self._award)
        return sorted((each for each in new if each.meter in feeds), key=lambda each: each.at)

    def _moments(self, samples: Sequence[Sample]) -> list[datetime]:
        """List the moments at which to apply the rule. The last gives the present instructions."""
        award, revised_at = self._award, self._period.revised_at
        first = revised_at or award.start
        times = [each.at for each in samples if each.at >= first]
        if award.is_replay and not (times or revised_at):
            return []
        present = max(first, self._due_at or first, *times)
        if present >= award.awarded_at and self._now - present > (
            LATE_AFTER if self._due_at else STALE_AFTER
        ):
            present = self._now
        replayed = {at for at in (times if revised_at else [award.start, *times]) if at < award.awarded_at}
        return sorted({*replayed, present})

    def _instructions_at(self, moment: datetime) -> Iterator[Instruction]:
        self._sequence += 1
        for name in self._period.revise(moment, self._live.dues):
            party = self._period.parties[name]
            yield Instruction(
                auction=self._award.auction,
                market=self._award.market,
                participant=name,
                side="sell" if party.is_supplier else "buy",
                mw=round(party.mw or 0.0, 6),
                at=moment,
                until=self._award.end,
                stale=party.stale,
                sequence=self._sequence,
            )

    def apply(self, new: Sequence[Sample]) -> list[Instruction]:
        """Add the samples, and return every instruction that follows, in order."""
        period, samples = self._period, self._samples_to_add(new)
        if not (samples or self._due_at):
            return []
        period.set_awards(self._live.most_mwh, self._live.suppliers)
        instructions: list[Instruction] = []
        added = 0
        for moment in self._tx.keeping_locks(self._moments(samples)):
            while added < len(samples) and (sample := samples[added]).at <= moment:
                period.add_sample(sample.meter, sample.at, sample.watts / MICRO, sample.is_mean)
                added += 1
            instructions += self._instructions_at(moment)
        if period.revised_at:
            self._save(instructions)
        return instructions

    def _goes_stale_at(self) -> datetime | None:
        """Return when the next feed will count as quiet, if no more samples come."""
        period = self._period
        assert period.revised_at
        last_heard = [
            feed.at for feed in period.feeds.values() if feed.at and feed.is_fresh(period.revised_at)
        ]
        if self._award.is_replay or not last_heard:
            return None
        return max(min(last_heard) + STALE_AFTER, self._now) + QUIET_GRACE

    def _save(self, instructions: Sequence[Instruction]) -> None:
        row = {
            "auction": self._award.auction,
            "due_at": self._goes_stale_at(),
            "lacks_samples": False,
            "sequence": self._sequence,
            "state": STATE.dump_json(self._period).decode(),
        }
        self._tx.upsert(tables.periods, [row])
        kept_from = max(self._award.end, self._now)
        self._tx.append(tables.instructions, [_row(each, kept_from) for each in instructions])


def revise(tx: Transaction, award: Award, new: Sequence[Sample] = ()) -> list[Instruction]:
    """Revise a period that is running or is replayed, and return the instructions to send."""
    try:
        instructions = _Revision(tx, award).apply(new)
    except Exception as error:
        # A second stage that fails leaves the last instructions standing, and stops no other auction.
        if not is_record_fault(error):
            raise
        log.exception("could not work out the instructions of %s, and will try again", award.auction)
        set_due(tx, {award.auction: tx.now() + RETRY_AFTER})
        return []
    if award.is_replay:
        return instructions
    return list({each.participant: each for each in instructions}.values())
