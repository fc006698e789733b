"""One meter's or one price's values, as every format gives them, and the checks that all formats share."""

from array import array
from collections.abc import Iterable, MutableSequence, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from itertools import islice
from operator import le
from typing import Literal, TypeVar

from twosettle.core.limits import MAX_PERIOD_DAYS
from twosettle.errors import Refusal
from twosettle.formats.clock import moment_text
from twosettle.formats.faults import at_line, listed, shown
from twosettle.formats.options import ReadOptions

T = TypeVar("T")


def row_numbers(numbers: Iterable[int] = ()) -> MutableSequence[int]:
    """In a tenth of the memory of a list."""
    return array("I", numbers)


@dataclass
class Series:
    """Parallel lists, which take far less memory than an object a reading. A value of None is missing."""

    name: str
    labels: dict[str, str] = field(default_factory=dict)
    """What `--where` can select it by, besides its name."""
    lines: MutableSequence[int] = field(default_factory=row_numbers)
    starts: list[int] = field(default_factory=list)
    ends: list[int] = field(default_factory=list)
    values: list[Decimal | None] = field(default_factory=list)
    estimated: list[bool] = field(default_factory=list)
    node: str | None = None
    written_as: Literal["energy", "power"] | None = None
    """None where a standard vouches that the values are of intervals."""
    are_totals: bool = False
    stamped: str | None = None
    """Where rows reach to the next, whether the time written is the `start` or the `end`."""

    def add(self, line: int, start: int, end: int, value: Decimal | None, estimated: bool = False) -> None:
        self.lines.append(line)
        self.starts.append(start)
        self.ends.append(end)
        self.values.append(value)
        self.estimated.append(estimated)

    def take(self, rows: Sequence[int]) -> "Series":
        def taken(items: Sequence[T]) -> list[T]:
            return [items[row] for row in rows]

        found = replace(self, lines=taken(self.lines), starts=taken(self.starts), ends=taken(self.ends))
        found.values, found.estimated = taken(self.values), taken(self.estimated)
        return found


def check_length(start: int, end: int, line: int = 0) -> None:
    if not 0 < end - start <= MAX_PERIOD_DAYS * 86400:
        fault = "does not end after it starts" if end <= start else f"is over {MAX_PERIOD_DAYS} days long"
        reason = f"the interval from {moment_text(start)} to {moment_text(end)} {fault}"
        raise at_line(line, "invalid_interval", reason)


def selected(found: list[Series], filters: dict[str, set[str]]) -> list[Series]:
    for key, allowed in filters.items():
        values = [{"meter": each.name, **each.labels}.get(key) for each in found]
        if found and None in values:
            keys = listed(["meter", *found[0].labels])
            raise Refusal("unknown_column", f"--where cannot select by {shown(key)} here, only by {keys}")
        found = [each for each, value in zip(found, values, strict=True) if str(value).casefold() in allowed]
        if values and not found:
            raise Refusal("no_rows", f"--where matches nothing: {shown(key)} is {listed(map(str, values))}")
    return found


def joined(parts: Iterable[Series]) -> list[Series]:
    """One series for each name."""
    by_name: dict[str, list[Series]] = {}
    for part in parts:
        by_name.setdefault(part.name, []).append(part)
    return [each[0] if len(each) == 1 else _concatenated(each) for each in by_name.values()]


def _concatenated(parts: list[Series]) -> Series:
    whole = parts[0].take([])
    for part in parts:
        whole.lines += part.lines
        whole.starts += part.starts
        whole.ends += part.ends
        whole.values += part.values
        whole.estimated += part.estimated
    return whole


def tidied(series: Series, options: ReadOptions, lengths_may_overlap: bool) -> Series:
    """In time order. A repeat is taken once, an actual value replaces an estimate, and others conflict."""
    starts, ends = series.starts, series.ends
    if options.interval_minutes is None and all(map(le, ends, islice(starts, 1, None))):
        return series
    rows: list[int] = []
    last_of_length: dict[int, int] = {}
    wanted = options.interval_minutes
    for row in sorted(range(len(starts)), key=lambda row: (starts[row], ends[row], series.estimated[row])):
        length = ends[row] - starts[row]
        if wanted and length != wanted * 60:
            continue
        other = last_of_length.get(length if lengths_may_overlap else 0)
        if other is not None and ends[other] > starts[row]:
            if _is_repeat(series, other, row):
                continue
            raise _overlap(series, other, row)
        last_of_length[length if lengths_may_overlap else 0] = row
        rows.append(row)
    return series.take(rows)


def _is_repeat(series: Series, first: int, second: int) -> bool:
    if (series.starts[first], series.ends[first]) != (series.starts[second], series.ends[second]):
        return False
    return series.values[first] == series.values[second] or series.estimated[second] > series.estimated[first]


def _overlap(series: Series, first: int, second: int) -> Refusal:
    minutes = [f"{(series.ends[row] - series.starts[row]) / 60:g}" for row in (first, second)]
    other = f" (the other is on line {series.lines[first]})" if series.lines[first] else ""
    what = f"{shown(series.name)} has two values at {moment_text(series.starts[second])}{other}"
    if minutes[0] != minutes[1]:
        reason = f"{what}, of {minutes[0]} and {minutes[1]} minutes: choose one with --interval-minutes"
        return at_line(series.lines[second], "mixed_series", reason)
    reason = (
        f"{what}, {series.values[first]} and {series.values[second]}: remove the wrong one, "
        "or tell them apart with --where, --meter-column, --section or --member"
    )
    return at_line(series.lines[second], "conflicting_values", reason)
