"""Stores each version of a reading once. A version never changes: a correction is a higher version."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from operator import attrgetter, eq
from typing import Literal, NamedTuple

from sqlalchemy import select

from twosettle.core.money import micros_text
from twosettle.errors import Refusal
from twosettle.events.readings import Realisation, SubmitStrip, is_meter_series
from twosettle.events.receipts import ItemReceipt, place_in_strip
from twosettle.processors.metering import tables
from twosettle.processors.metering.checks import Calls, Checked, Refused
from twosettle.processors.metering.history import add_strips, spans_by_series, strips_overlapping, windows
from twosettle.processors.metering.spans import covers, merged
from twosettle.processors.metering.strips import Reading, Strip, pieces, readings_during
from twosettle.processors.metering.timeline import Timeline
from twosettle.processors.metering.trades import TradeVersions
from twosettle.registry.messages import Message
from twosettle.registry.receipts import Verdict, refused
from twosettle.runtime.transaction import Transaction

HIGHEST_VERSION = 2**53 - 1


class _Outcome(NamedTuple):
    """What became of one item, or of some consecutive `values` of a strip. The reason is the first one's."""

    status: Literal["accepted", "unchanged", "held", "outranked", "refused"]
    reason: str | None = None
    replaces: bool = False
    longer: Sequence[Reading] = ()
    """The readings that a shorter one now outranks in part."""
    replaces_shorter: bool = False
    refusal: Refusal | None = None
    values: int = 1

    @property
    def code(self) -> str | None:
        """Names the cause of an outcome that the receipt lists."""
        if self.refusal:
            return self.refusal.code
        return {"held": "implausible", "outranked": "outranked"}.get(self.status)


def _conflict(version: int, stored: str) -> _Outcome:
    advice = (
        f"send version {version + 1} or higher to correct it"
        if version < HIGHEST_VERSION
        else "there is no higher one, but an operator can overrule or strike a reading"
    )
    reason = f"version {version} is stored {stored}: {advice}"
    return _Outcome("refused", refusal=Refusal("version_conflict", reason, "version"))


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


def _against_rivals(reading: Reading, rivals: Sequence[Reading]) -> _Outcome:
    """Judges a new reading that overlaps others. Of two of one rank, nothing says which is right."""
    rank = reading.rank
    higher = [each for each in rivals if each.rank > rank]
    if covers((each.span for each in higher), reading.start, reading.end):
        return _Outcome("outranked", _why_outranked(reading, higher[0]))
    for rival in rivals:
        if rival.rank == rank:
            stored = f"as {micros_text(rival.value)} for {rival.span}, which overlaps this"
            return _conflict(reading.version, stored)
    lower = [each for each in rivals if each.rank < rank]
    longer = [each for each in lower if each.start < reading.start or reading.end < each.end]
    if higher:
        longer.append(reading)
    is_coarser = is_meter_series(reading.series) and any(each.seconds < reading.seconds for each in lower)
    return _Outcome("accepted", replaces=bool(lower), longer=longer, replaces_shorter=is_coarser)


def _against_twin(strip: Strip, twin: Strip) -> Iterator[_Outcome]:
    """Judges readings whose very versions are stored already."""
    first = 0
    for is_same, alike in groupby(map(eq, strip.values, twin.values)):
        stored, count = twin.values[first], len(list(alike))
        outcome = _Outcome("unchanged") if is_same else _conflict(strip.version, f"as {micros_text(stored)}")
        yield outcome._replace(values=count)
        first += count


def _listed(place: str, is_strip: bool, outcomes: Iterable[_Outcome]) -> Iterator[ItemReceipt]:
    """Lists what was held, outranked or refused of one item. Neighbours with one code share a line."""
    first = 0
    for code, group in groupby(outcomes, attrgetter("code")):
        alike = list(group)
        values = range(first, first := first + sum(each.values for each in alike))
        if code:
            name, outcome = place_in_strip(place, values) if is_strip else place, alike[0]
            if outcome.refusal:
                yield refused(name, outcome.refusal)
            else:
                yield ItemReceipt(item=name, status=outcome.status, code=code, reason=outcome.reason)


class Versions:
    """Judges one batch's items against what is stored. Hold the locks of their series."""

    def __init__(self, tx: Transaction, offered: Sequence[Strip], trades: TradeVersions) -> None:
        self._tx, self._trades = tx, trades
        self._timelines: dict[str, Timeline] = defaultdict(Timeline)
        for window, series in windows(spans_by_series(offered)):
            stored = strips_overlapping(tx, series, window)
            # To tell whether a longer reading is now corrected in full, all that lies within it is needed.
            (whole,) = merged([window, *(each.during(*window).span for each in stored)])
            if whole != window:
                stored = strips_overlapping(tx, series, whole)
            for strip in stored:
                self._timelines[strip.series].add(strip)
        self.added: list[Strip] = []
        self.called: list[Realisation] = []

    def judge(self, checked: Sequence[Sequence[Checked]], message: Message) -> Verdict:
        """Takes in one message's items, and says what became of each."""
        counts: Counter[str] = Counter()
        listed: list[ItemReceipt] = []
        overlapping: list[_Outcome] = []
        first_added = len(self.added)
        for (place, item), parts in zip(message.items, checked, strict=True):
            outcomes = [each for part in self._tx.keeping_locks(parts) for each in self._add(part, message)]
            for outcome in outcomes:
                counts[outcome.status] += outcome.values
                if outcome.replaces or outcome.longer:
                    overlapping.append(outcome)
            if any(each.code for each in outcomes):
                listed += _listed(place, isinstance(item, SubmitStrip), outcomes)
        notes = list(self._notes(self.added[first_added:], overlapping))
        replaced = sum(each.values for each in overlapping if each.replaces)
        return Verdict(dict(counts), listed, notes or None, replaced or None)

    def _notes(self, added: Sequence[Strip], overlapping: Sequence[_Outcome]) -> Iterator[str]:
        if early := sum(len(strip.values) for strip in added if strip.early):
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
        if coarser := sum(each.values for each in overlapping if each.replaces_shorter):
            yield (
                f"Longer than the readings that they replace: {coarser:,}. "
                "In a market whose periods are shorter than these, the earlier readings still count."
            )

    def _add(self, part: Checked, message: Message) -> Iterable[_Outcome]:
        if isinstance(part, Strip):
            return self._add_strip(part)
        if isinstance(part, Refused):
            return [_Outcome("refused", refusal=part.refusal, values=part.values)]
        if isinstance(part, Calls):
            return [self._add_calls(part, message)]
        try:
            return [_Outcome(*self._trades.add(part))]
        except Refusal as refusal:
            return [_Outcome("refused", refusal=refusal)]

    def _add_strip(self, strip: Strip) -> Iterator[_Outcome]:
        timeline = self._timelines[strip.series]
        for span, twins in pieces([strip.span], strip.seconds, timeline.twins(strip)):
            if twins:
                yield from _against_twin(strip.during(*span), twins[0].during(*span))
                continue
            for piece, rivals in pieces([span], strip.seconds, timeline.rivals(strip.during(*span))):
                yield from self._add_alike(strip.during(*piece), rivals)

    def _add_alike(self, strip: Strip, rivals: Sequence[Strip]) -> Iterator[_Outcome]:
        """Judges new readings that all overlap their rivals as the first does."""
        outcome = _Outcome("accepted")
        if rivals:
            first = strip.part(0, 1)
            outcome = _against_rivals(first, readings_during(rivals, first.start, first.end))
        if outcome.longer and len(strip.values) > 1:
            # The receipt's notes tell which of those are left corrected in part, so each is needed.
            for reading in strip.parts(1):
                yield from self._add_alike(reading, rivals)
            return
        if not outcome.refusal:
            self._timelines[strip.series].add(strip)
            self.added.append(strip)
            if strip.held_for:
                outcome = _Outcome("held", strip.held_for)
        yield outcome._replace(values=len(strip.values))

    def _add_calls(self, calls: Calls, message: Message) -> _Outcome:
        column, version = tables.calls.c, calls.realisation.sequence
        text = json.dumps(calls.realisation.called_mwh)
        query = select(column.version, column.called_mwh).where(column.auction == calls.auction)
        stored = {row.version: row.called_mwh for row in self._tx.rows(query)}
        if version in stored:
            if stored[version] != text:
                return _conflict(version, f"as {stored[version]}")
            return _Outcome("unchanged")
        row = (calls.auction, version, text, message.key.holder, message.record.appended_at)
        self._tx.append(tables.calls, [row])
        self.called.append(calls.realisation)
        if (highest := max(stored, default=0)) > version:
            return _Outcome("outranked", _higher_version(highest))
        return _Outcome("accepted", replaces=bool(stored))

    def save(self) -> None:
        self._trades.save()
        add_strips(self._tx, self.added)
