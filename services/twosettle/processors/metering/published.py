"""Remembers the sequence and the digest of each realisation, so that only a change is published again."""

import hashlib
import struct
from collections import defaultdict
from collections.abc import Collection, Iterator
from datetime import UTC, datetime

from sqlalchemy import select

from twosettle.events.readings import Realised
from twosettle.processors.metering import tables
from twosettle.processors.metering.spans import Span
from twosettle.runtime.transaction import Transaction

DAY_SECONDS = 86_400
_ENTRY = struct.Struct("<III8s")
"""A period's seconds from midnight, its length, its sequence and its digest."""


def _digest(realised: Realised) -> bytes:
    content = f"{realised.value}\n{realised.problem}\n{realised.readings}"
    if realised.withdrawn:
        content += "\nwithdrawn"
    if realised.partly_replaced:
        content += "\npartly replaced"
    return hashlib.sha256(content.encode()).digest()[:8]


def moment(seconds: int) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)


class Published:
    """What was published for the UTC days on which a span lies. Times are seconds from 1970."""

    def __init__(self, tx: Transaction, span: Span, series: Collection[str] | None = None) -> None:
        self._tx, column = tx, tables.published.c
        first, end = int(span.start.timestamp()), int(span.end.timestamp())
        # The days are listed, so that the key is probed for each day and series and no range is scanned.
        days = map(moment, range(first - first % DAY_SECONDS, end, DAY_SECONDS))
        query = select(tables.published)
        if series is not None:
            query = query.where(tx.among(column.series, series))
        self._days: dict[tuple[str, int], dict[tuple[int, int], tuple[int, bytes]]] = defaultdict(dict)
        for day, name, periods in tx.rows_in(query, column.day, days):
            self._days[name, int(day.timestamp())] = {
                (offset, seconds): (sequence, digest)
                for offset, seconds, sequence, digest in _ENTRY.iter_unpack(periods)
            }
        self._changed: set[tuple[str, int]] = set()

    def sequences(self) -> Iterator[tuple[str, Span, int]]:
        """Yields each series and period, with its latest sequence."""
        for (series, day), periods in self._days.items():
            for (offset, seconds), (sequence, _) in periods.items():
                yield series, Span(moment(day + offset), moment(day + offset + seconds)), sequence

    def forget(self, series: str, period: Span) -> None:
        """Drops a realisation's digest, so that it counts as changed."""
        start = int(period.start.timestamp())
        offset = start % DAY_SECONDS
        periods = self._days[day := (series, start - offset)]
        periods[offset, period.seconds] = (periods[offset, period.seconds][0], b"")
        self._changed.add(day)

    def numbered(self, series: str, start: int, seconds: int, realised: Realised) -> Realised | None:
        """Gives a realisation its next sequence, unless it is the one last published."""
        offset = start % DAY_SECONDS
        periods = self._days[day := (series, start - offset)]
        sequence, before = periods.get((offset, seconds), (0, None))
        if (digest := _digest(realised)) == before:
            return None
        periods[offset, seconds] = (sequence + 1, digest)
        self._changed.add(day)
        return Realised(sequence + 1, *realised[1:])

    def save(self) -> None:
        rows = [
            {
                "day": moment(day),
                "series": series,
                "periods": b"".join(
                    [_ENTRY.pack(*period, *last) for period, last in self._days[series, day].items()]
                ),
            }
            for series, day in sorted(self._changed)
        ]
        self._tx.upsert(tables.published, rows)
