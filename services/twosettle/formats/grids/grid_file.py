"""What a grid file holds, and how its branches become lines."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Literal, NamedTuple

from twosettle.errors import Refusal
from twosettle.formats.faults import listed
from twosettle.formats.questions import ask_whether
from twosettle.mechanisms.interface import Json
from twosettle.mechanisms.network import Network


class Convention(StrEnum):
    MATPOWER = "matpower"
    PGLIB = "pglib"

    def reactance(self, resistance: float, reactance: float, tap: float) -> float:
        """Returns the inverse of the susceptance. A tap of 0 is no transformer. A reactance of 0 stays 0."""
        if self is Convention.MATPOWER or not reactance:
            return reactance * (tap or 1.0)
        return (resistance**2 + reactance**2) / reactance

    @property
    def formula(self) -> str:
        return "1/(x*tap)" if self is Convention.MATPOWER else "x/(r^2 + x^2)"


@dataclass(frozen=True)
class GridOptions:
    convention: Convention = Convention.MATPOWER
    phase_shifts: bool | None = None
    """By default, MATPOWER's convention has them and PGLib's has none."""
    encoding: str | None = None
    decimal: Literal["point", "comma"] | None = None
    sheet: str | None = None
    ignore: Sequence[str] = ()
    """Columns of a table, or parts of a MATPOWER case, to leave out."""

    @property
    def shifting(self) -> bool:
        return self.convention is Convention.MATPOWER if self.phase_shifts is None else self.phase_shifts


class Unit(NamedTuple):
    """A generator. Its cost an hour is linear between `points` of MW and cost, or else a `polynomial`."""

    name: str
    node: str
    least_mw: float
    most_mw: float
    points: list[tuple[float, float]]
    polynomial: list[float]
    """The constant comes first."""


@dataclass(frozen=True)
class GridFile:
    format: str
    network: Network
    loads_mw: dict[str, float] = field(default_factory=dict)
    units: list[Unit] | None = None
    """None where the file has no generators with costs."""
    notes: list[str] = field(default_factory=list)
    beyond_network: str | None = None
    """What the file's own case holds, and a network alone cannot."""


def check_ignored(parts: Sequence[str], cause: str, options: GridOptions, line: int = 0) -> None:
    """Refuses to leave out any part of a file that could change the flows or the cost, unless told to."""
    if left := [part for part in parts if part.casefold() not in map(str.casefold, options.ignore)]:
        cause = f"{listed(left)} {cause}"
        raise ask_whether("unsupported_condition", cause, "Can that be left out?", line, ignore=left)


def checked_network(lines: list[Json], places: Sequence[int], nodes: Sequence[str] = ()) -> Network:
    """A refusal names the line of the file, which `places` gives for each line of the grid."""
    reached = {line[end] for line in lines for end in ("from", "to")}
    try:
        return Network.parse({"lines": lines, "nodes": [node for node in nodes if node not in reached]})
    except Refusal as refusal:
        found = re.match(r"lines\[(\d+)\]\.?(.*)", refusal.field)
        where = f"line {places[int(found[1])]}, {found[2]}" if found else ""
        raise Refusal(refusal.code, refusal.reason, where) from None
