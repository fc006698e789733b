"""Adds a series' readings up to periods. A gap or an overlap is reported, never guessed away."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from itertools import groupby, repeat
from operator import attrgetter
from typing import Literal, NamedTuple

from twosettle.core.money import divided_half_even, micros_text
from twosettle.events.readings import Direction, Realisation, Realisations, Realised, is_meter_series
from twosettle.processors.metering.counting import counted_in
from twosettle.processors.metering.history import strips_overlapping
from twosettle.processors.metering.spans import Span, by_end, by_start, merged, overlapping
from twosettle.processors.metering.strips import ID_BYTES, SECOND, Reading, Strip, in_order, pieces, power_w
from twosettle.runtime.transaction import Transaction


class _Column(NamedTuple):
    """A reading that counts in one period, with those that have its place in the periods that follow."""

    first: Reading
    values: Sequence[int]
    ids: Sequence[str]


def _column(first: Reading, strip: Strip, period: Span, periods: int) -> _Column:
    place, step = strip.place_of(first.start), max(period.seconds // strip.seconds, 1)
    stop = place + periods * step
    ids = [
        strip.ids[at : at + ID_BYTES].hex()
        for at in range(place * ID_BYTES, stop * ID_BYTES, step * ID_BYTES)
    ]
    return _Column(first, strip.values[place:stop:step], ids)


def _sums(columns: Sequence[_Column], weights: Iterable[int]) -> Iterator[int]:
    weighted = [map(weight.__mul__, each.values) for each, weight in zip(columns, weights, strict=True)]
    return map(sum, zip(*weighted, strict=True))


def _energies(columns: Sequence[_Column]) -> tuple[Iterator[int], Direction | None]:
    """Adds up each period's Wh, and names the direction in which they count."""
    directions = {each.first.direction for each in columns}
    signs = [-1 if each.first.direction == "import" else 1 for each in columns]
    if directions == {""}:
        return _sums(columns, signs), None
    if directions - {"net"} == {"import"}:
        return _sums(columns, [-sign for sign in signs]), "import"
    return _sums(columns, signs), "export" if directions - {"net"} == {"export"} else "net"


def _peaks_w(columns: Sequence[_Column], periods: int) -> Iterator[int]:
    """Gives each period's greatest power among the readings that no operator has accepted."""
    powers = [
        [power_w(wh, each.first.seconds) for wh in each.values]
        for each in columns
        if each.first.held_for is None
    ]
    return map(max, zip([0] * periods, *powers, strict=True))


def _mean_prices(period: Span, columns: Sequence[_Column]) -> Iterator[int]:
    seconds = [
        Span(max(first.start, period.start), min(first.end, period.end)).seconds for first, *_ in columns
    ]
    return map(divided_half_even, _sums(columns, seconds), repeat(period.seconds))


def _realise_alike(span: Span, seconds: int, strips: Sequence[Strip]) -> list[Realised]:
    """Realises consecutive periods that all overlap these strips as the first does."""
    period, periods = Span(span.start, span.start + seconds * SECOND), span.seconds // seconds
    source = {reading: strip for strip in strips for reading in strip.during(*period).parts(1)}
    counted = counted_in(period, sorted(source, key=in_order))
    if counted.problem:
        if periods > 1:
            # Each problem names its own times.
            starts = (span.start + number * seconds * SECOND for number in range(periods))
            return [_realise_alike(Span(at, at + seconds * SECOND), seconds, strips)[0] for at in starts]
        is_withdrawn = all(strip.state == "struck" for strip in strips)
        return [Realised(0, None, [], problem=counted.problem, withdrawn=is_withdrawn)]
    columns = [_column(reading, source[reading], period, periods) for reading in counted.readings]
    if is_meter_series(strips[0].series):
        (values, direction), peaks_w = _energies(columns), _peaks_w(columns, periods)
    else:
        values, direction, peaks_w = _mean_prices(period, columns), None, repeat(0, periods)
    is_estimate = any(reading.quality == "estimated" for reading in counted.readings)
    quality: Literal["actual", "estimated"] = "estimated" if is_estimate else "actual"
    is_early = any(reading.early for reading in counted.readings)
    ids = zip(*(each.ids for each in columns), strict=True)
    return [
        Realised(
            0, micros_text(value), list(own), peak_w, direction, quality, is_early, counted.partly_replaced
        )
        for value, own, peak_w in zip(values, ids, peaks_w, strict=True)
    ]


def realise(series: str, period: Span, readings: Sequence[Reading]) -> Realisation:
    """Realises one period from these readings alone, which all overlap it."""
    (realised,) = _realise_alike(period, period.seconds, readings)
    return Realisations(*period, {series: realised})[series]


class RealisedStretch(NamedTuple):
    """What one series came to in consecutive periods of `seconds`. None of them has its sequence yet."""

    series: str
    start: datetime
    seconds: int
    realised: Sequence[Realised]


def _grids(periods: Iterable[Span]) -> list[tuple[int, list[Span]]]:
    """Sorts periods into those of one length and phase, and joins the ones that follow each other."""
    alike = defaultdict(list)
    for period in periods:
        seconds = period.seconds
        alike[seconds, period.start.timestamp() % seconds].append(period)
    return [(seconds, merged(each)) for (seconds, _), each in alike.items()]


def _periods_touched(grid: Sequence[Span], seconds: int, touched: Iterable[Span]) -> list[Span]:
    length = seconds * SECOND
    return merged(
        (max(first, start - (start - first) % length), min(last, end + (first - end) % length))
        for start, end in touched
        for first, last in grid[overlapping(grid, start, end)]
    )


def realise_stored(
    tx: Transaction, periods: Sequence[Span], touched: Mapping[str, Sequence[Span]]
) -> Iterator[RealisedStretch]:
    """Adds up energy, or takes a price's mean over time, in the periods that a series' `touched` overlap.

    A period with no reading at all is left out.
    """
    grids, whole = _grids(periods), Span(min(map(by_start, periods)), max(map(by_end, periods)))
    for series, group in groupby(strips_overlapping(tx, touched, whole), attrgetter("series")):
        stored = list(group)
        for seconds, grid in grids:
            wanted = _periods_touched(grid, seconds, touched[series])
            for span, strips in tx.keeping_locks(pieces(wanted, seconds, stored)):
                if strips:
                    yield RealisedStretch(series, span.start, seconds, _realise_alike(span, seconds, strips))
