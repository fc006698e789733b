"""A meter's register is a running total. This tells one from energy by interval, and takes its rises."""

from dataclasses import replace

import numpy as np

from twosettle.core.limits import MAX_PERIOD_DAYS
from twosettle.errors import Refusal
from twosettle.formats.account import note, warn
from twosettle.formats.clock import moment_text
from twosettle.formats.faults import shown
from twosettle.formats.numbers import ONE
from twosettle.formats.questions import ask, ask_whether, pick
from twosettle.formats.series import Series
from twosettle.formats.sheets.cells import Array
from twosettle.formats.times import DAY, HOUR

_LONGEST_DIP = 200


def ask_if_totals(cause: str, line: int = 0) -> Refusal:
    choices = {True: "Running totals, whose rises are the readings", False: "The energy of each interval"}
    return ask("cumulative_values", cause, pick("register", choices), "What are the values?", line)


def check_is_no_register(series: Series, is_called_so: bool) -> None:
    """Energy by interval falls about as often as it rises, and is not far greater than its changes."""
    rows = np.argsort(series.starts, kind="stable")[:2_000]
    values = series.amounts[rows]
    steps = np.diff(values)
    rises, falls = np.sort(steps[steps > 0]), (steps < 0).sum()
    # A register that stands still looks like a steady load, so only the file's words can show it.
    if is_called_so and len(values) > 2 and not falls and values[-1] > ONE // 100:
        cause = f"the values of {shown(series.name)} never fall, and the file's words suggest running totals"
        raise ask_if_totals(cause, series.lines[0])
    # A register only falls when it starts again, or by a slip.
    resets = (2 * values[1:] < values[:-1]).sum()
    if not len(rises) or values.min() < 0 or 5 * resets > len(rises) or 50 * (falls - resets) > len(rises):
        return
    level = values.max() / rises[(len(rises) - 1) // 2]
    # An even ramp is how made-up data looks, and how no load does.
    is_uneven = len(set(rises)) > 2
    hours = (series.ends[rows[-1]] - series.starts[rows[0]]) / HOUR
    is_long = len(rises) >= 7 and (level > 200 or (len(rises) >= 20 and hours > 8))
    if level > (2_000 if len(rises) > 1 else 20_000) or (is_uneven and (level > 400 or is_long)):
        cause = f"the values of {shown(series.name)} only rise, and look like a register's running totals"
        raise ask_if_totals(cause, series.lines[0])


def _without_dips(values: Array, usual_rise: int) -> Array:
    """A logger that loses the meter writes 0 or an old total, and then jumps back."""
    is_kept = np.ones(len(values), bool)
    for row in np.flatnonzero(values[1:] < values[:-1]) + 1:
        level = values[row - 1]
        for back in row + np.flatnonzero(values[row : row + _LONGEST_DIP] >= level)[:1]:
            if back == row + 1 or values[back] - values[back - 1] > max(5 * usual_rise, level // 2):
                is_kept[row:back] = False
    return is_kept


def differences(totals: Series) -> Series:
    """Turns totals in time order into readings. Energy is never moved from one interval to another."""
    name, steps = shown(totals.name), np.diff(totals.amounts)
    if (steps < 0).sum() > max(1, len(steps) // 4):
        cause = f"the values of {name} often fall, so they are no running totals"
        raise ask_whether("invalid_option", cause, "Is each the energy of an interval?", register=False)
    if not len(steps):
        return totals.take(slice(0))
    rises, usual_seconds = np.sort(steps[steps > 0]), np.median(np.diff(totals.starts))
    totals = totals.take(_without_dips(totals.amounts, rises[(len(rises) - 1) // 2] if len(rises) else 0))
    starts, ends, steps = totals.starts[:-1], totals.starts[1:], np.diff(totals.amounts)
    # A new meter may begin at any total, so a leap is no more energy than a fall is.
    leap = 1_000.0 * rises[len(rises) * 3 // 4 - 1] if len(rises) > 3 else np.inf
    is_leap = steps > leap * (ends - starts) / usual_seconds
    is_kept = (steps >= 0) & ~is_leap & (ends - starts <= MAX_PERIOD_DAYS * DAY)
    for row in np.flatnonzero(~is_kept | (ends - starts > 1.5 * usual_seconds))[:20]:
        fault = "falls" if steps[row] < 0 else "leaps" if is_leap[row] else "lacks totals"
        span = f"from {moment_text(starts[row])} to {moment_text(ends[row])}"
        gives = "one long" if is_kept[row] else "no"
        warn(f"the register of {name} {fault} {span}, which is {gives} reading")
    note("register", "each reading is the rise from one running total to the next")
    qualities = np.minimum(totals.qualities[:-1], totals.qualities[1:])
    found = replace(totals.take(slice(1, None)), starts=starts, ends=ends, amounts=steps, qualities=qualities)
    return found.take(is_kept)
