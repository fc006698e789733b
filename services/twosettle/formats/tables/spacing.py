"""The length of rows that give only one time, from the spacing of those times."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from twosettle.errors import Refusal
from twosettle.formats.clock import moment_text
from twosettle.formats.faults import at_line
from twosettle.formats.stamps import HOUR


def doubt(line: int, cause: str) -> Refusal:
    options = "give --interval-minutes, or --until-next if rows differ in length and none is missing"
    return at_line(line, "ambiguous_interval", f"{cause}, so the length of a row is unclear: {options}")


def usual_step(instants: Sequence[int], lines: Sequence[int]) -> int | None:
    """The seconds between rows, where any longer gap is plainly missing rows. None for a single time."""
    times = sorted(set(instants))
    gaps = [later - earlier for earlier, later in pairwise(times)]
    if not gaps:
        return None
    counts = Counter(gaps)
    step = min(counts)

    def refusal(index: int, cause: str) -> Refusal:
        return doubt(lines[instants.index(times[index])], f"{cause} at {moment_text(times[index])}")

    if HOUR % step:
        raise refusal(gaps.index(step), f"rows are {step / 60:g} minutes apart")
    for index, gap in enumerate(gaps if len(counts) > 1 else ()):
        # A longer gap that goes on, or that leaves rows alone on the hour, looks like longer rows.
        again = gap <= HOUR and gaps[index : index + 2] == [gap, gap] and times[index] % gap == 0
        runs = gaps[index : index + 3] == [gap] * 3 or (again and gap > 2 * step)
        if gap != step and (gap % step or runs or counts[gap] > counts[step]):
            raise refusal(index, f"rows are {step / 60:g} minutes apart in places but {gap / 60:g}")
    return step


def lengths_until_next(instants: Sequence[int], are_ends: bool, line: int) -> list[int]:
    """Each row reaches to its neighbour, and the outermost is as long as the one beside it."""
    times = sorted(set(instants), reverse=are_ends)
    gaps = [abs(later - earlier) for earlier, later in pairwise(times)]
    if not gaps:
        raise at_line(line, "ambiguous_interval", "there is no next row: give --interval-minutes")
    lengths = dict(zip(times, [*gaps, gaps[-1]], strict=True))
    return [lengths[instant] for instant in instants]
