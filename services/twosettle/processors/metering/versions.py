"""Stores each version of a reading once. A version never changes: a correction is a higher version."""

import json
from collections import defaultdict
from collections.abc import Sequence

from sqlalchemy import select

from twosettle.core.money import micros_text
from twosettle.errors import Refusal
from twosettle.events.readings import Realisation
from twosettle.events.receipts import ItemReceipt
from twosettle.processors.metering import tables
from twosettle.processors.metering.checks import Calls
from twosettle.processors.metering.history import longest_seconds, readings_overlapping, windows
from twosettle.processors.metering.reading import Reading
from twosettle.processors.metering.spans import Span, merged
from twosettle.registry.messages import Message
from twosettle.registry.receipts import Verdict, refused
from twosettle.runtime.transaction import Transaction

HIGHEST_VERSION = 2**53 - 1


def spans_by_series(readings: Sequence[Reading]) -> dict[str, list[Span]]:
    """The stretches of time that they cover."""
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
    return Refusal("version_conflict", f"version {version} is stored as {stored}: {advice}", "version")


def _notes(early: int) -> list[str] | None:
    rule = "Each counts until any that is sent after its interval replaces it"
    return [f"Sent before their interval ended, and flagged as early: {early:,}. {rule}."] if early else None


class Versions:
    def __init__(self, tx: Transaction, offered: Sequence[Reading]) -> None:
        self._tx = tx
        self._values = {
            reading.key: reading.value
            for window, spans in windows(spans_by_series(offered))
            for readings in readings_overlapping(tx, spans, window).values()
            for reading in readings
        }
        self.added: list[Reading] = []
        self.called: list[Realisation] = []

    def judge(self, checked: Sequence[Reading | Calls | Refusal], message: Message) -> Verdict:
        counts: dict[str, int] = defaultdict(int)
        listed = []
        early = 0
        for (place, _), item in zip(message.items, checked, strict=True):
            try:
                if isinstance(item, Refusal):
                    raise item
                status = (
                    self._add_calls(item, message) if isinstance(item, Calls) else self._add_reading(item)
                )
            except Refusal as refusal:
                status = "refused"
                listed.append(refused(place, refusal))
            if status == "held" and isinstance(item, Reading):
                listed.append(
                    ItemReceipt(item=place, status="held", code="implausible", reason=item.held_for)
                )
            counts[status] += 1
            early += status != "refused" and isinstance(item, Reading) and item.early
        return Verdict(dict(counts), listed, _notes(early))

    def _add_reading(self, reading: Reading) -> str:
        if (stored := self._values.get(key := reading.key)) is None:
            self._values[key] = reading.value
            self.added.append(reading)
            return reading.state
        if stored != reading.value:
            raise _conflict(reading.version, micros_text(stored))
        return "unchanged"

    def _add_calls(self, calls: Calls, message: Message) -> str:
        column, version = tables.calls.c, calls.realisation.sequence
        text = json.dumps(calls.realisation.called_mwh)
        query = select(column.called_mwh).where(column.auction == calls.auction, column.version == version)
        if (stored := self._tx.scalar(query)) is None:
            row = (calls.auction, version, text, message.key.holder, message.record.appended_at)
            self._tx.append(tables.calls, [row])
            self.called.append(calls.realisation)
            return "accepted"
        if stored != text:
            raise _conflict(version, stored)
        return "unchanged"

    def save(self) -> None:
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
