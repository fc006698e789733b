"""Stores each version of a reading once. A version never changes: a correction is a higher version."""

import json
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from itertools import chain
from operator import attrgetter
from typing import Literal, NamedTuple

from sqlalchemy import select

from twosettle.core.money import micros_text
from twosettle.errors import Refusal
from twosettle.events.readings import Realisation, is_meter_series
from twosettle.events.receipts import ItemReceipt
from twosettle.processors.metering import tables
from twosettle.processors.metering.checks import Calls
from twosettle.processors.metering.history import longest_seconds, readings_overlapping, windows
from twosettle.processors.metering.reading import Reading
from twosettle.processors.metering.spans import Span, covers, merged
from twosettle.processors.metering.trades import CheckedTrade, TradeVersions
from twosettle.registry.messages import Message
from twosettle.registry.receipts import Verdict, refused
from twosettle.runtime.transaction import Transaction

HIGHEST_VERSION = 2**53 - 1
_start = attrgetter("start")


def spans_by_series(readings: Sequence[Reading]) -> dict[str, list[Span]]:
    """Gives the stretches of time that the readings cover."""
    spans = defaultdict(list)
    for reading in readings:
        spans[reading.series].append((reading.start, reading.end))
    return {series: merged(each) for series, each in spans.items()}


def _conflict(version: int, stored: str) -> Refusal:
    advice = (
        f"send version {version + 1} or higher to correct it"
        if version < HIGHEST_VERSION
        else "there is no higher one, but an operator can overrule or strike a reading"
    )
    return Refusal("version_conflict", f"version {version} is stored {stored}: {advice}", "version")


def _higher_version(version: int) -> str:
    return f"version {version} counts instead: send version {version + 1} or higher to replace it"


def _why_outranked(reading: Reading, winner: Reading) -> str:
    if reading.early and not winner.early:
        return f"the reading {winner.id} counts instead, since it was sent after its interval ended"
    if winner.overrules and not reading.overrules:
        return f"the reading {winner.id} counts instead, since an operator overruled with it"
    if reading.quality == "estimated" and winner.quality != "estimated":
        return f"the reading {winner.id} counts instead, since an estimate never replaces a final value"
    return _higher_version(winner.version)


class _Timeline:
    """One series' accepted readings, the highest in rank for each interval, found by time."""

    def __init__(self) -> None:
        self._by_shape: dict[tuple[timedelta, str], list[Reading]] = defaultdict(list)
        """Those of one length and direction, in order of time."""
        self._end = datetime.min.replace(tzinfo=UTC)

    def add(self, reading: Reading) -> None:
        alike = self._by_shape[reading.end - reading.start, reading.direction]
        if reading.end > self._end:
            self._end = reading.end
            alike.append(reading)
            return
        place = bisect_left(alike, reading.start, key=_start)
        if place == len(alike) or alike[place].start != reading.start:
            alike.insert(place, reading)
        elif reading.rank > alike[place].rank:
            alike[place] = reading

    def rivals(self, reading: Reading) -> list[Reading]:
        if reading.start >= self._end:
            return []
        found = []
        for (length, _), alike in self._by_shape.items():
            first = bisect_right(alike, reading.start - length, key=_start)
            found += alike[first : bisect_left(alike, reading.end, key=_start)]
        return [each for each in found if each.competes_with(reading)]

    def is_outranked(self, reading: Reading) -> bool:
        """Says whether readings of a higher rank cover all of its interval."""
        higher = (each.span for each in self.rivals(reading) if each.rank > reading.rank)
        return covers(higher, reading.start, reading.end)


class _Outcome(NamedTuple):
    """What became of one item. `longer` are the readings that a shorter one now outranks in part."""

    status: Literal["accepted", "unchanged", "held", "outranked"]
    reason: str | None = None
    replaces: bool = False
    longer: Sequence[Reading] = ()
    replaces_shorter: bool = False


_NEW, _UNCHANGED = _Outcome("accepted"), _Outcome("unchanged")


def _against_rivals(reading: Reading, rivals: Sequence[Reading]) -> _Outcome:
    """Judges a new reading that overlaps others. Of two of one rank, nothing says which is right."""
    rank = reading.rank
    higher = [each for each in rivals if each.rank > rank]
    if covers((each.span for each in higher), reading.start, reading.end):
        return _Outcome("outranked", _why_outranked(reading, higher[0]))
    for rival in rivals:
        if rival.rank == rank:
            raise _conflict(
                reading.version, f"as {micros_text(rival.value)} for {rival.span}, which overlaps this"
            )
    lower = [each for each in rivals if each.rank < rank]
    longer = [each for each in lower if each.start < reading.start or reading.end < each.end]
    if higher:
        longer.append(reading)
    is_coarser = is_meter_series(reading.series) and any(
        each.span.seconds < reading.span.seconds for each in lower
    )
    return _Outcome("accepted", replaces=bool(lower), longer=longer, replaces_shorter=is_coarser)


class Versions:
    """Judges one batch's items against what is stored. Hold the locks of their series."""

    def __init__(self, tx: Transaction, offered: Sequence[Reading], trades: TradeVersions) -> None:
        self._tx, self._trades = tx, trades
        self._values: dict[tuple[object, ...], int] = {}
        self._timelines: dict[str, _Timeline] = defaultdict(_Timeline)
        for window, spans in windows(spans_by_series(offered)):
            stored = list(chain.from_iterable(readings_overlapping(tx, spans, window).values()))
            # To tell whether a longer reading is now corrected in full, all that lies within it is needed.
            (whole,) = merged([window, *(each.span for each in stored)])
            if whole != window:
                stored = list(chain.from_iterable(readings_overlapping(tx, spans, whole).values()))
            for reading in stored:
                self._remember(reading)
        self.added: list[Reading] = []
        self.called: list[Realisation] = []

    def _remember(self, reading: Reading) -> None:
        self._values[reading.key] = reading.value
        if reading.state == "accepted":
            self._timelines[reading.series].add(reading)

    def judge(self, checked: Sequence[Reading | Calls | CheckedTrade | Refusal], message: Message) -> Verdict:
        """Takes in one message's items, and says what became of each."""
        counts: dict[str, int] = defaultdict(int)
        listed: list[ItemReceipt] = []
        overlapping: list[_Outcome] = []
        first_added = len(self.added)
        for (place, _), item in zip(message.items, checked, strict=True):
            try:
                if isinstance(item, Refusal):
                    raise item
                if isinstance(item, Reading):
                    outcome = self._add_reading(item)
                elif isinstance(item, Calls):
                    outcome = self._add_calls(item, message)
                else:
                    outcome = _Outcome(*self._trades.add(item))
            except Refusal as refusal:
                counts["refused"] += 1
                listed.append(refused(place, refusal))
                continue
            counts[outcome.status] += 1
            if outcome.reason:
                code = "implausible" if outcome.status == "held" else "outranked"
                listed.append(
                    ItemReceipt(item=place, status=outcome.status, code=code, reason=outcome.reason)
                )
            elif outcome.replaces or outcome.longer:
                overlapping.append(outcome)
        notes = list(self._notes(self.added[first_added:], overlapping))
        replaced = sum(each.replaces for each in overlapping)
        return Verdict(dict(counts), listed, notes or None, replaced or None)

    def _notes(self, added: Sequence[Reading], overlapping: Sequence[_Outcome]) -> Iterator[str]:
        if early := sum(reading.early for reading in added):
            yield (
                f"Sent before their interval ended, and flagged as early: {early:,}. "
                "Each counts as an estimate, until it is sent again after its interval."
            )
        longer = {reading for each in overlapping for reading in each.longer}
        if partial := [each for each in longer if not self._timelines[each.series].is_outranked(each)]:
            first = min(partial, key=attrgetter("series", "start", "end"))
            yield (
                f"Corrected only in part: {len(partial):,}, such as {first.series} from {first.span}. "
                "Where a period would be left with a gap, the longer reading counts until the rest is sent."
            )
        if coarser := sum(each.replaces_shorter for each in overlapping):
            yield (
                f"Longer than the readings that they replace: {coarser:,}. "
                "In a market whose periods are shorter than these, the earlier readings still count."
            )

    def _add_reading(self, reading: Reading) -> _Outcome:
        if (stored := self._values.get(reading.key)) is not None:
            if stored != reading.value:
                raise _conflict(reading.version, f"as {micros_text(stored)}")
            return _UNCHANGED
        rivals = self._timelines[reading.series].rivals(reading)
        outcome = _against_rivals(reading, rivals) if rivals else _NEW
        self._remember(reading)
        self.added.append(reading)
        return _Outcome("held", reading.held_for) if reading.held_for else outcome

    def _add_calls(self, calls: Calls, message: Message) -> _Outcome:
        column, version = tables.calls.c, calls.realisation.sequence
        text = json.dumps(calls.realisation.called_mwh)
        query = select(column.version, column.called_mwh).where(column.auction == calls.auction)
        stored = {row.version: row.called_mwh for row in self._tx.rows(query)}
        if version in stored:
            if stored[version] != text:
                raise _conflict(version, f"as {stored[version]}")
            return _UNCHANGED
        row = (calls.auction, version, text, message.key.holder, message.record.appended_at)
        self._tx.append(tables.calls, [row])
        self.called.append(calls.realisation)
        if (highest := max(stored, default=0)) > version:
            return _Outcome("outranked", _higher_version(highest))
        return _Outcome("accepted", replaces=bool(stored))

    def save(self) -> None:
        """Stores the new readings and trades, and the length of each series' longest."""
        self._trades.save()
        self._tx.append(tables.readings, self.added)
        # Sorted, so that each series is left with its longest.
        added = dict(sorted({(reading.series, reading.end - reading.start) for reading in self.added}))
        known = longest_seconds(self._tx, added)
        longer = [
            {"series": series, "longest_seconds": seconds}
            for series, length in added.items()
            if (seconds := round(length.total_seconds())) > known.get(series, 0)
        ]
        self._tx.upsert(tables.series, longer)
