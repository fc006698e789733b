"""Tells the two passes of the repeated autumn hour apart, by a flag or by the order of the rows."""

from collections.abc import Sequence
from itertools import groupby

from twosettle.formats.account import warn
from twosettle.formats.clock import Choices, by_row_order
from twosettle.formats.faults import at_line, shown
from twosettle.formats.stamps import DAY
from twosettle.formats.tables import headers
from twosettle.formats.tables.table import Column


def settled(
    choices: list[Choices], rows: Sequence[int], stamp: Column, flag: Column | None, told: str | None
) -> list[int]:
    """One instant for each of a series' `rows`, given what each may mean."""
    instants = [each[0] for each in choices]
    days = {each[0] // DAY for each in choices if len(each) > 1}
    for day in sorted(days - {day + 1 for day in days}):
        near = [index for index, instant in enumerate(instants) if -1 <= instant // DAY - day <= 1]
        nearby = [choices[index] for index in near]
        flags = [flag.cells[rows[index]].casefold() for index in near] if flag else []
        found = (_by_flag(nearby, flags, flag.header) if flag else None) or by_row_order(nearby)
        found = found or _interleaved(nearby)
        if not found and told:
            found = [each[0] if told == "first" else each[-1] for each in nearby]
        if not found:
            row = next(rows[index] for index in near if len(choices[index]) > 1)
            reason = (
                f"{shown(stamp.cells[row])} comes twice as the clocks go back, and the row order does "
                "not show which is meant: add UTC offsets or a DSTFlag column, or, if the file has only one "
                "of the two hours, give --repeated-hour first or second"
            )
            raise at_line(stamp.lines[row], "ambiguous_hour", reason)
        for index, instant in zip(near, found, strict=True):
            instants[index] = instant
    return instants


def _interleaved(choices: list[Choices]) -> list[int] | None:
    """Rows sorted by their local time, in which each time of the repeated hour comes twice running."""
    runs = [(each, len(list(run))) for each, run in groupby(choices)]
    firsts = [each[0] for each, _ in runs]
    is_rising = firsts == sorted(firsts)
    if any(count != len(each) for each, count in runs) or len(runs) < 2:
        return None
    if not is_rising and firsts != sorted(firsts, reverse=True):
        return None
    first = "summer" if is_rising else "winter"
    warn(f"each time of the repeated autumn hour comes twice running, and the first was read as {first} time")
    return [instant for each, _ in runs for instant in sorted(each, reverse=not is_rising)]


def _by_flag(choices: list[Choices], flags: list[str], header: str) -> list[int] | None:
    """A flag marks summer time or the repeat. Either way the first pass is marked as the hours before."""
    change = min(each[0] for each in choices if len(each) > 1)
    flags = ["y" if flag in headers.YES else "n" if flag in headers.NO else flag for flag in flags]
    before = {flag for each, flag in zip(choices, flags, strict=True) if each[-1] < change}
    if not before and set(flags) <= {"y", "n"}:
        before = {"n" if headers.bare_key(header) in headers.REPEAT_FLAG else "y"}
    if len(before) != 1:
        return None
    instants = [each[0] if flag in before else each[-1] for each, flag in zip(choices, flags, strict=True)]
    doubled = [instant for each, instant in zip(choices, instants, strict=True) if len(each) > 1]
    return instants if len(set(doubled)) == len(doubled) else None
