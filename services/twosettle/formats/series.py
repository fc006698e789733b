"""One meter's or one price's values as columns, as every format gives them, and the checks that all share."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any

import numpy as np

from twosettle.core.limits import MAX_PERIOD_DAYS
from twosettle.errors import Refusal
from twosettle.formats.clock import moment_text
from twosettle.formats.faults import at_line, listed, shown
from twosettle.formats.numbers import amount_of, decimal_of
from twosettle.formats.options import Direction, PriceKind
from twosettle.formats.questions import Choice, ask, choice, pick
from twosettle.formats.sheets.cells import Array, first_of, grouped

QUALITIES = ("missing", "estimated", "actual", "substitute")
MISSING, ESTIMATED, ACTUAL, SUBSTITUTE = range(4)
_COLUMNS = ("lines", "starts", "ends", "amounts", "qualities", "ranks")


@dataclass(frozen=True, eq=False)
class Series:
    name: str
    lines: Array
    starts: Array
    """Seconds from 1970 in UTC, as `ends` are."""
    ends: Array
    amounts: Array
    """Whole numbers of 10⁻¹⁵ MWh, or of the currency per MWh."""
    qualities: Array
    """Places in `QUALITIES`."""
    ranks: Array
    """Of two values for one interval, the one of higher rank stands."""
    labels: dict[str, str] = field(default_factory=dict)
    """What `--where` can select it by, besides its name."""
    direction: Direction | None = None
    node: str | None = None
    kind: PriceKind | None = None
    written_as: str | None = None
    """`energy`, `power` or `totals`. None where a standard vouches that the values are of intervals."""
    open_side: str | None = None
    """For rows that reach to the next, whether the time written is the `start` or the `end`."""

    @classmethod
    def of(cls, name: str, rows: Sequence[tuple[int, int, Decimal, int]], **about: Any) -> "Series":
        """Makes a series from rows of a start, an end, a value and a quality."""
        starts, ends, qualities = (np.array([row[place] for row in rows], np.int64) for place in (0, 1, 3))
        amounts = np.array([amount_of(row[2]) for row in rows], object)
        return cls(name, np.zeros_like(starts), starts, ends, amounts, qualities, qualities, **about)

    def __len__(self) -> int:
        return len(self.starts)

    def take(self, rows: Array | slice) -> "Series":
        return replace(self, **{name: getattr(self, name)[rows] for name in _COLUMNS})

    def parts(self, rows: int = 20_000) -> Iterator["Series"]:
        """Yields it a stretch at a time, so that writing it takes little memory."""
        return (self.take(slice(first, first + rows)) for first in range(0, len(self), rows))

    def filled(self) -> "Series":
        return self if self.qualities.all() else self.take(self.qualities != MISSING)


def check_lengths(starts: Array | int, ends: Array | int, lines: Array | int = 0) -> None:
    starts, ends, lines = np.broadcast_arrays(np.atleast_1d(starts), ends, lines)
    if (row := first_of((ends <= starts) | (ends - starts > MAX_PERIOD_DAYS * 86400))) is not None:
        span = f"the interval from {moment_text(starts[row])} to {moment_text(ends[row])}"
        fault = (
            f"is over {MAX_PERIOD_DAYS} days long"
            if ends[row] > starts[row]
            else "does not end after it starts"
        )
        raise at_line(lines[row], "invalid_interval", f"{span} {fault}")


def where_choices(name: str, values: Iterable[str]) -> list[Choice]:
    names = [value for value in dict.fromkeys(values) if len(value) < 200][:30]
    return [choice(f"Only {value or 'the empty cells'}", where=f"{name}={value}") for value in names]


def selected(labels: Sequence[dict[str, str]], filters: dict[str, set[str]]) -> list[int]:
    """Returns the places of the things whose labels pass `--where`."""
    places = list(range(len(labels)))
    for name, allowed in filters.items() if labels else ():
        if name not in labels[0]:
            reason = f"it cannot select by {shown(name)} here, only by {listed(labels[0])}"
            raise Refusal("unknown_column", reason, "--where")
        values = [labels[place][name] for place in places]
        if not (places := [place for place in places if labels[place][name].casefold() in allowed]):
            raise Refusal("no_rows", f"it matches nothing: {shown(name)} is {listed(values)}", "--where")
    return places


def check_one_of_each(labels: Sequence[dict[str, str]], names: Iterable[str], what: str) -> None:
    for name in names:
        if len(values := sorted({each.get(name, "") for each in labels})) > 1:
            cause = f"it has {what} for each {name} of {listed(values)}"
            raise ask("mixed_series", cause, where_choices(name, values))


def joined(parts: Iterable[Series]) -> list[Series]:
    """Returns one series for each name and direction."""
    alike: dict[tuple[str, str | None], list[Series]] = {}
    for part in parts:
        alike.setdefault((part.name, part.direction), []).append(part)
    return list(map(_concatenated, alike.values()))


def _concatenated(parts: list[Series]) -> Series:
    columns: Any = {name: np.concatenate([getattr(each, name) for each in parts]) for name in _COLUMNS}
    return replace(parts[0], **columns)


def tidied(series: Series, minutes: int | None, lengths_may_overlap: bool = False) -> Series:
    """Puts the rows in time order, each interval once. With `minutes`, keeps only rows of that length."""
    if minutes:
        series = series.take(series.ends - series.starts == minutes * 60)
    if (series.ends[:-1] <= series.starts[1:]).all():
        return series
    series = series.take(np.lexsort((-series.ranks, series.ends, series.starts)))
    is_first = np.append(True, (np.diff(series.starts) != 0) | (np.diff(series.ends) != 0))
    firsts = np.flatnonzero(is_first)[np.cumsum(is_first) - 1]
    conflicts = (series.ranks == series.ranks[firsts]) & (series.amounts != series.amounts[firsts])
    if (row := first_of(conflicts)) is not None:
        raise _overlap(series, firsts[row], row)
    series = series.take(is_first)
    lengths = series.ends - series.starts
    for rows in grouped(lengths).rows() if lengths_may_overlap else [np.arange(len(series))]:
        if (place := first_of(series.ends[rows[:-1]] > series.starts[rows[1:]])) is not None:
            raise _overlap(series, rows[place], rows[place + 1])
    return series


def _overlap(series: Series, first: int, second: int) -> Refusal:
    other = f" (the other is on line {series.lines[first]})" if series.lines[first] else ""
    what = f"{shown(series.name)} has two values at {moment_text(series.starts[second])}{other}"
    lengths = [int(series.ends[row] - series.starts[row]) for row in (first, second)]
    if lengths[0] != lengths[1] and not any(length % 60 for length in lengths):
        cause = f"{what}, of {lengths[0] // 60} and {lengths[1] // 60} minutes"
        choices = pick("interval_minutes", {length // 60: f"{length // 60} minutes" for length in lengths})
        return ask("mixed_series", cause, choices, line=series.lines[second])
    values = " and ".join(f"{decimal_of(series.amounts[row]):f}" for row in (first, second))
    return at_line(series.lines[second], "conflicting_values", f"{what}, {values}: remove the wrong one")
