"""Finds the length of rows that give only one time, from the spacing of those times."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from twosettle.errors import Refusal
from twosettle.formats.account import warn
from twosettle.formats.clock import moment_text
from twosettle.formats.faults import shown
from twosettle.formats.questions import ask, choice, pick
from twosettle.formats.series import Series, check_lengths
from twosettle.formats.sheets.cells import Array, first_of
from twosettle.formats.times import HOUR

_USUAL_SECONDS = np.array([1, 2, 5, 10, 15, 20, 30, 60, 120, 180, 240, 300, 600, 900, 1200, 1800, HOUR])


def ask_length(cause: str, line: int, may_vary: bool = False) -> Refusal:
    choices = pick("interval_minutes", {minutes: f"{minutes} minutes" for minutes in (15, 30, 60, 5)})
    if may_vary:
        choices.append(choice("Each reaches to the next, as their lengths vary", until_next=True))
    return ask("ambiguous_interval", cause, choices, "How many minutes does a row last?", line, takes="text")


def ask_side(cause: str, line: int) -> Refusal:
    choices = pick("stamps", {"end": "The end", "start": "The start"})
    return ask("ambiguous_stamps", cause, choices, "Is a row's time its interval's start or end?", line)


def distinct_times(instants: Array) -> Array:
    times = np.sort(instants)
    return np.asarray(times[np.diff(times, prepend=-1) > 0])


def nearest_step(seconds: Any) -> int:
    return int(_USUAL_SECONDS[abs(_USUAL_SECONDS - seconds).argmin()])


def on_the_clock(instants: Array, lines: Array, seconds: int | None, off_clock: str | None) -> Array:
    """Intervals start at whole steps of the clock. Every zone's offset is a whole number of quarter-hours."""
    if not seconds:
        gaps = np.diff(distinct_times(instants))
        seconds = nearest_step(np.median(gaps)) if len(gaps) else 60
    step = math.gcd(seconds, 900)
    if not off_clock and (row := first_of(instants % step > 0)) is not None:
        cause = f"the time is {instants[row] % step} s past a step of the clock"
        choices = pick("off_clock", {"round": "Round them to the nearest step", "keep": "Keep them"})
        raise ask("invalid_interval", cause, choices, "What is to be done with such times?", lines[row])
    step = step if HOUR % seconds else seconds
    return np.asarray((instants + step // 2) // step * step) if off_clock == "round" else instants


def usual_step(instants: Array, lines: Array) -> int | None:
    """Returns the seconds between rows, where any longer gap is plainly missing rows. One row has none."""
    times = distinct_times(instants)
    if not len(gaps := np.diff(times)):
        return None
    step = int(gaps.min())
    # A longer gap that goes on, or that leaves rows alone on the hour, looks like longer rows.
    twice = np.append(gaps[1:] == gaps[:-1], False)
    is_on_the_hour = (gaps > 2 * step) & (gaps <= HOUR) & (times[:-1] % gaps == 0)
    goes_on = twice & (np.append(twice[1:], False) | is_on_the_hour)
    is_usual = 2 * (gaps == step).sum() >= len(gaps)
    is_unclear = (gaps > step) & ((gaps % step > 0) | goes_on | (not is_usual))
    if (place := 0 if HOUR % step else first_of(is_unclear)) is not None:
        other = "" if gaps[place] == step else f" in places but {gaps[place] / 60:g}"
        cause = f"rows are {step / 60:g} minutes apart{other} at {moment_text(times[place])}"
        raise ask_length(cause, lines[(instants == times[place]).argmax()], may_vary=True)
    return step


def check_not_coarser(series: Series) -> None:
    """An hourly column in a quarter-hourly table must not pass for quarter-hours with gaps."""
    filled = series.filled()
    if 2 < len(filled) < len(series) and len(gaps := np.diff(distinct_times(filled.starts))):
        step, length = gaps.min(), filled.ends[0] - filled.starts[0]
        if length < step <= HOUR and not (gaps % step).any():
            cause = f"{shown(series.name)} has a value every {step / 60:g} minutes, and not {length / 60:g}"
            raise ask_length(cause, filled.lines[1])


def until_next(series: Series) -> Series:
    """Lets each row reach to its neighbour, which may be in another file of an archive."""
    if len(times := distinct_times(series.starts)) < 2:
        raise ask_length("there is no next row", series.lines[0])
    way = -1 if series.open_side == "end" else 1
    steps = np.diff(times)[::way]
    # A step that is far longer than both its neighbours, or is hours among minutes, is missing rows.
    sides = np.pad(steps, 1, "reflect") if len(steps) > 1 else np.repeat(steps, 3)
    shorter, longer = np.sort([sides[:-2], sides[2:]], axis=0)
    is_gap = (steps > 1.8 * longer) | ((steps > HOUR) & (np.median(steps) <= HOUR))
    # One hour may be all that there is of the hourly rows at the file's start.
    is_gap[0] &= steps[0] != HOUR
    for place in np.flatnonzero(is_gap)[:20]:
        warn(f"rows are missing beside {moment_text(times[::way][place])}, which gives no value there")
    steps = np.where(is_gap, np.where(shorter > HOUR, int(np.median(steps)), shorter), steps)
    lengths = np.append(steps, steps[-1])[::way][np.searchsorted(times, series.starts)]
    starts = series.starts - lengths if way < 0 else series.starts
    check_lengths(starts, starts + lengths, series.lines)
    is_power = series.written_as == "power"
    amounts = (series.amounts * lengths + HOUR // 2) // HOUR if is_power else series.amounts
    return replace(series, starts=starts, ends=starts + lengths, amounts=amounts, open_side=None)
