"""A meter's register is a running total. Tells one from energy by interval, and takes its differences."""

from collections import Counter
from decimal import Decimal
from itertools import pairwise
from statistics import median_low

from twosettle.core.limits import MAX_PERIOD_DAYS
from twosettle.errors import Refusal
from twosettle.formats.account import note, warn
from twosettle.formats.clock import moment_text
from twosettle.formats.faults import at_line, shown
from twosettle.formats.series import Series
from twosettle.formats.units import EXACT, shortest

_LONGEST_DIP = 200
_LEAST_TOTAL_MWH = Decimal("0.01")
_ADVICE = "give --register to read the differences, or --no-register if each is an interval's energy"


def check_falls(series: Series) -> None:
    """For values that the file calls totals. A register that stands still looks like a steady load."""
    rows = sorted(range(len(series.starts)), key=series.starts.__getitem__)
    values = [value for row in rows if (value := series.values[row]) is not None]
    if len(values) > 2 and values[-1] > _LEAST_TOTAL_MWH and values == sorted(values):
        what = f"the values of {shown(series.name)} never fall, and the file's words suggest running totals"
        raise at_line(series.lines[0], "cumulative_values", f"{what}: {_ADVICE}")


def check_is_no_register(series: Series) -> None:
    """Energy by interval falls about as often as it rises, and is not far greater than its changes."""
    values = [value for value in series.values[:2_000] if value is not None]
    rises = [later - earlier for earlier, later in pairwise(values) if later > earlier]
    falls = [(earlier, later) for earlier, later in pairwise(values) if later < earlier]
    # A register only falls when it starts again, or by a slip.
    resets = sum(2 * later < earlier for earlier, later in falls)
    if len(values) > 2 and not rises and not falls and len(values[0].normalize(EXACT).as_tuple().digits) > 4:
        warn(f"{shown(series.name)} has one value throughout: if it is a register's total, give --register")
    if not rises or min(values) < 0 or 5 * resets > len(rises) or 50 * (len(falls) - resets) > len(rises):
        return
    level = max(values) / median_low(rises)
    # An even ramp is how made-up data looks, and how no load does.
    is_uneven = len(set(rises)) > 2
    hours = (series.ends[len(values) - 1] - series.starts[0]) / 3600
    what = f"the values of {shown(series.name)} only rise, and look like a register's running totals"
    is_long = len(rises) >= 7 and (level > 200 or (len(rises) >= 20 and hours > 8))
    if level > (2_000 if len(rises) > 1 else 20_000) or (is_uneven and (level > 400 or is_long)):
        raise at_line(series.lines[0], "cumulative_values", f"{what}: {_ADVICE}")
    if len(rises) >= 5 and not falls:
        warn(f"{what}: if they are, give --register")


def _without_dips(values: list[Decimal], usual: Decimal) -> list[int]:
    """A logger that loses the meter writes 0 or an old total, and then jumps back."""
    kept, row = [0], 1
    while row < len(values):
        level = values[kept[-1]]
        if values[row] < level:
            ahead = range(row + 1, min(row + _LONGEST_DIP, len(values)))
            back = next((each for each in ahead if values[each] >= level), None)
            if back and (back == row + 1 or values[back] - values[back - 1] > max(5 * usual, level / 2)):
                row = back
        kept.append(row)
        row += 1
    return kept


def differences(totals: Series) -> Series:
    """`totals` are in time order, each at its start. Energy is never moved from one interval to another."""
    name, times = shown(totals.name), totals.starts
    values = [value for value in totals.values if value is not None]
    steps = [EXACT.subtract(later, earlier) for earlier, later in pairwise(values)]
    if sum(step < 0 for step in steps) > max(1, len(steps) // 4):
        raise Refusal(
            "invalid_option", f"the values of {name} often fall, so it is no register: drop --register"
        )
    rises = sorted(step for step in steps if step > 0) or [Decimal(0)]
    # A new meter may begin at any total, so a leap is no more energy than a fall is.
    leap = 1_000 * rises[len(rises) * 3 // 4 - 1] if len(rises) > 3 else None
    usual = min(Counter(later - earlier for earlier, later in pairwise(times)).most_common(1) or [(1, 0)])[0]
    found = Series(totals.name, totals.labels)
    for first, last in pairwise(_without_dips(values, median_low(rises))):
        start, end, mwh = times[first], times[last], EXACT.subtract(values[last], values[first])
        span = f"from {moment_text(start)} to {moment_text(end)}"
        if mwh < 0 or (leap and mwh * usual > leap * (end - start)):
            warn(f"the register of {name} {'falls' if mwh < 0 else 'leaps'} {span}, which has no reading")
        elif end - start > MAX_PERIOD_DAYS * 86400:
            warn(f"{name} has no total {span}, which has no reading")
        else:
            if end - start > 1.5 * usual:
                warn(f"{name} lacks totals {span}, which is one long reading")
            is_estimate = totals.estimated[first] or totals.estimated[last]
            found.add(totals.lines[last], start, end, shortest(mwh), is_estimate)
    note("register", "each reading is the rise from one running total to the next")
    return found
