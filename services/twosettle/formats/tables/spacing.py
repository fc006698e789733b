"""The length of rows that give only one time, from the spacing of those times."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from twosettle.errors import Refusal
from twosettle.formats.account import note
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


def titled_step(instants: Sequence[int], seconds: int, line: int) -> int:
    """The length that a title gives, if the rows bear it out."""
    gaps = {later - earlier for earlier, later in pairwise(sorted(set(instants)))}
    if any(gap % seconds for gap in gaps) or (len(instants) > 2 and gaps and min(gaps) != seconds):
        raise doubt(line, f"a title says {seconds / 60:g} minutes, and rows are {min(gaps) / 60:g} apart")
    note("length", f"{seconds / 60:g} minutes, as a title says")
    return seconds
