"""Stores strips, and finds them by time without reading more of a series than is near the times asked for."""

import struct
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import timedelta

from sqlalchemy import bindparam, delete, select

from twosettle.processors.metering import tables
from twosettle.processors.metering.spans import Span, merged, overlapping
from twosettle.processors.metering.strips import SECOND, Strip, joined
from twosettle.runtime.transaction import AnyRow, Transaction

READINGS_IN_ROW = 100
"""A day of quarter-hours fits, and PostgreSQL still keeps the row in one piece."""
_NEAR = timedelta(hours=12)


def read_strip(row: AnyRow) -> Strip:
    start, end, packed, *rest = row
    return Strip(start, end, struct.unpack_from(f"<{len(packed) // 8}q", packed), *rest)


def add_strips(tx: Transaction, strips: Iterable[Strip]) -> None:
    """Stores new readings in as few rows as they allow, and notes the length of each series' longest row."""
    parts = [part for strip in joined(strips) for part in strip.parts(READINGS_IN_ROW)]
    rows = [
        (start, end, struct.pack(f"<{len(values)}q", *values), *rest) for start, end, values, *rest in parts
    ]
    tx.append(tables.strips, rows)
    # Sorted, so that each series is left with its longest.
    added = dict(sorted({(part.series, len(part.values) * part.seconds) for part in parts}))
    known = longest_seconds(tx, added)
    longer = [
        {"series": series, "longest_seconds": seconds}
        for series, seconds in added.items()
        if seconds > known.get(series, 0)
    ]
    tx.upsert(tables.series, longer)


def remove_strips(tx: Transaction, strips: Sequence[Strip]) -> None:
    if strips:
        key = tables.strips.primary_key
        removal = delete(tables.strips).where(*(column == bindparam(column.name) for column in key))
        tx.write(removal, [{column.name: getattr(strip, column.name) for column in key} for strip in strips])


def spans_by_series(strips: Iterable[Strip]) -> dict[str, list[Span]]:
    """Gives the stretches of time that the strips cover."""
    spans = defaultdict(list)
    for strip in strips:
        spans[strip.series].append((strip.start, strip.end))
    return {series: merged(each) for series, each in spans.items()}


def windows(spans: Mapping[str, Sequence[Span]]) -> Iterator[tuple[Span, dict[str, list[Span]]]]:
    """Groups the series' spans into stretches of time that one query each can cover."""
    tidy = {series: merged(each) for series, each in spans.items()}
    padded = merged([Span(start, end + _NEAR) for each in tidy.values() for start, end in each])
    for start, padded_end in padded:
        end = padded_end - _NEAR
        inside = ((series, each[overlapping(each, start, end)]) for series, each in tidy.items())
        yield Span(start, end), {series: each for series, each in inside if each}


def longest_seconds(tx: Transaction, series: Iterable[str] | None = None) -> dict[str, int]:
    query = select(tables.series)
    rows = tx.rows(query) if series is None else tx.rows_in(query, tables.series.c.series, series)
    return {row.series: row.longest_seconds for row in rows}


def strips_overlapping(tx: Transaction, series: Iterable[str], span: Span) -> list[Strip]:
    """Finds the stored strips of these series that overlap a span, whole."""
    if not (longest := longest_seconds(tx, series)):
        return []
    column, latest = tables.strips.c, span.end + max(longest.values()) * SECOND
    query = select(tables.strips).where(column.end > span.start, column.end < latest, column.start < span.end)
    rows = tx.rows_in(query.order_by(*tables.strips.primary_key), column.series, longest)
    return list(map(read_strip, tx.keeping_locks(rows)))
