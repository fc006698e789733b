"""Finds stored readings by time, without reading more of a series than is near the times asked for."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import timedelta

from sqlalchemy import select

from twosettle.processors.metering import tables
from twosettle.processors.metering.reading import Reading
from twosettle.processors.metering.spans import Span, merged, touches
from twosettle.runtime.transaction import Transaction

_NEAR = timedelta(hours=12)


def windows(spans: Mapping[str, Sequence[Span]]) -> Iterator[tuple[Span, dict[str, list[Span]]]]:
    """Groups the series' spans into stretches of time that one query each can cover."""
    tidy = {series: merged(each) for series, each in spans.items()}
    padded = merged([Span(start, end + _NEAR) for each in tidy.values() for start, end in each])
    for start, padded_end in padded:
        end = padded_end - _NEAR
        yield Span(start, end), {series: each for series, each in tidy.items() if touches(each, start, end)}


def longest_seconds(tx: Transaction, series: Iterable[str] | None = None) -> dict[str, int]:
    query = select(tables.series)
    rows = tx.rows(query) if series is None else tx.rows_in(query, tables.series.c.series, series)
    return {row.series: row.longest_seconds for row in rows}


def readings_overlapping(tx: Transaction, series: Iterable[str], span: Span) -> dict[str, list[Reading]]:
    """Finds each series' readings that overlap a span, in order of time."""
    found = defaultdict(list)
    if longest := longest_seconds(tx, series):
        column = tables.readings.c
        earliest = span.start - timedelta(seconds=max(longest.values()))
        query = select(tables.readings).where(
            column.start > earliest, column.start < span.end, column.end > span.start
        )
        for row in tx.keeping_locks(tx.rows_in(query.order_by(column.start), column.series, longest)):
            reading = Reading._make(row)
            found[reading.series].append(reading)
    return found
