"""The length of rows that each reach to the next, as `--until-next` asks."""

from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from itertools import accumulate, groupby, pairwise
from statistics import median_low

from twosettle.formats.account import warn
from twosettle.formats.clock import moment_text
from twosettle.formats.faults import at_line
from twosettle.formats.series import Series
from twosettle.formats.stamps import HOUR
from twosettle.formats.units import EXACT, UNITS, to_mwh


def _usual(steps: list[int]) -> list[int]:
    """Each step, where it is one of a run and so plainly a length of rows, and otherwise 0."""
    runs = [list(run) for _, run in groupby(steps)]
    return [step if len(run) > (1 if step <= HOUR else 2) else 0 for run in runs for step in run]


def _latest(last: int, step: int) -> int:
    return step or last


def _without_gaps(times: list[int], steps: list[int]) -> list[int]:
    """A lone step that is far longer than the rows on both sides is missing rows, and no long row."""
    usual, middle = _usual(steps), median_low(steps)
    is_regular = 2 * sum(map(bool, usual)) >= len(steps)
    before = accumulate(usual, _latest)
    after = list(accumulate(reversed(usual), _latest))[::-1]
    lengths = []
    for time, step, earlier, later in zip(times, steps, before, after, strict=False):
        near = (earlier or later or middle) if is_regular else middle
        most = 1.5 * max(earlier, later) if is_regular else max(4 * middle, HOUR)
        # One hour may be all that there is of the hourly rows at the file's edge.
        is_first_hour = step == HOUR and time % HOUR == 0 and time == min(times[0], times[-1])
        if is_gap := step > most and not is_first_hour:
            warn(f"rows are missing beside {moment_text(time)}: that row lasts {near / 60:g} minutes")
        lengths.append(near if is_gap else step)
    return lengths


def lengths_until_next(instants: Sequence[int], are_ends: bool, line: int) -> list[int]:
    """Each row reaches to its neighbour, and the outermost is as long as the one beside it."""
    times = sorted(set(instants), reverse=are_ends)
    steps = [abs(later - earlier) for earlier, later in pairwise(times)]
    if not steps:
        raise at_line(line, "ambiguous_interval", "there is no next row: give --interval-minutes")
    steps = _without_gaps(times, steps)
    lengths = dict(zip(times, [*steps, steps[-1]], strict=True))
    return [lengths[instant] for instant in instants]


def across_files(series: Series) -> Series:
    """The row at the edge of one file of an archive has its neighbour in another."""
    are_ends = series.stamped == "end"
    times = series.ends if are_ends else series.starts
    lengths = lengths_until_next(times, are_ends, series.lines[0])
    others = [
        time - length if are_ends else time + length for time, length in zip(times, lengths, strict=True)
    ]
    values = list(series.values)
    for row, (value, length) in enumerate(zip(series.values, lengths, strict=True)):
        if (
            value
            and series.written_as == "power"
            and length != (old := series.ends[row] - series.starts[row])
        ):
            power = EXACT.divide(EXACT.multiply(value, HOUR), old).quantize(Decimal("1e-11"), context=EXACT)
            values[row] = to_mwh(power, UNITS["mw"], length)
    return replace(
        series, starts=others if are_ends else times, ends=times if are_ends else others, values=values
    )
