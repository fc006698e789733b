"""Reads a MATPOWER case as a grid. Columns are counted as in the MATPOWER manual's appendix B, but from 0."""

import math
from itertools import pairwise

from twosettle.errors import Refusal
from twosettle.formats.faults import at_line
from twosettle.formats.grids.grid_file import GridFile, GridOptions, Unit, check_ignored, checked_network
from twosettle.formats.grids.matlab import Literal, Row, assignments
from twosettle.mechanisms.interface import Json

_ISOLATED = 4
_PIECEWISE, _POLYNOMIAL = 1, 2
_READ = ("baseMVA", "bus", "branch", "gen", "gencost", "dcline")
# These only describe the case, or hold the results of an earlier run.
_HARMLESS = ("version", "areas", "bus_geo", "bus_coords", "f", "et", "success", "iterations")


def read_matpower(text: str, options: GridOptions) -> GridFile:
    found = assignments(text)
    for name in ("baseMVA", "bus", "branch"):
        if name not in found:
            raise Refusal("missing_field", f"a MATPOWER case needs mpc.{name}")
    base = next((row.values[0] for row in found["baseMVA"].rows()), 0.0)
    if not 0 < base < math.inf:
        raise at_line(found["baseMVA"].line, "invalid_field", "baseMVA must be above 0")
    others = {name: part for name, part in found.items() if name not in _READ + _HARMLESS}
    unread = [f"mpc.{name}" for name, part in others.items() if _has_figures(name, part)]
    check_ignored(unread, "may change the flows or the cost, and cannot be read", options)
    buses = _Buses(_table(found, "bus", 5))
    notes, lines, places = [], [], []
    shifters = 0
    for row in _table(found, "branch", 11):
        if (ends := buses.ends(row)) and row.values[10] > 0:
            lines.append(ends | _branch(row, base, options))
            places.append(row.line)
            shifters += row.values[9] != 0
    if shifters:
        notes.append(f"phase shifts {'applied' if options.shifting else 'left out'} on {shifters} line(s)")
    forced = None
    for row in _table(found, "dcline", 11):
        if (ends := buses.ends(row)) and row.values[2] > 0:
            if any(row.values[15:17]):
                check_ignored(["losses"], "of this DC line cannot be read", options, row.line)
            # The flow nearest to zero is a must: a load at one end, and an equal supply at the other.
            least, most = row.values[9:11]
            if must := min(max(0.0, least), most):
                _finite(row, must)
                buses.loads_mw[ends["from"]] += must
                buses.loads_mw[ends["to"]] -= must
                forced = f"the DC line on line {row.line} must carry {must:g} MW"
                notes.append(f"{forced}, which the case has as loads at its ends, beside the link's flow")
            lines.append(ends | _limits(row, least - must, most - must))
            places.append(row.line)
    network = checked_network(lines, places, list(buses.loads_mw))
    return GridFile("MATPOWER", network, buses.loads_mw, _units(found, buses), notes, forced)


def _has_figures(name: str, part: Literal) -> bool:
    """A cost is only a model and a count where all its coefficients are zero."""
    return any(any(row.values[4:]) if name == "dclinecost" else row.values for row in part.rows())


def _table(found: dict[str, Literal], name: str, width: int) -> list[Row]:
    rows = found[name].rows() if name in found else []
    for row in rows:
        # A row of another length has lost or gained a cell, so that its columns may mean something else.
        wanted = width if name == "gencost" else max(width, len(rows[0].values))
        if len(row.values) < wanted or (name != "gencost" and len(row.values) > wanted):
            reason = f"this row of mpc.{name} has {len(row.values)} numbers, where {wanted} are needed"
            raise at_line(row.line, "broken_table", reason)
    return rows


class _Buses:
    def __init__(self, rows: list[Row]) -> None:
        self._names: dict[float, str | None] = {}
        self.loads_mw: dict[str, float] = {}
        for row in rows:
            number, kind, load, _, shunt = row.values[:5]
            if number in self._names or not number.is_integer():
                raise at_line(row.line, "invalid_field", f"bus {number:.15g} is repeated, or is not whole")
            _finite(row, load + shunt)
            self._names[number] = name = None if kind == _ISOLATED else f"bus-{number:.0f}"
            if name:
                self.loads_mw[name] = load + shunt

    def name(self, row: Row, column: int) -> str | None:
        """None for a bus that is out of service."""
        if row.values[column] not in self._names:
            raise at_line(row.line, "unknown_node", f"mpc.bus has no bus {row.values[column]:.15g}")
        return self._names[row.values[column]]

    def ends(self, row: Row) -> Json | None:
        ends = {"from": self.name(row, 0), "to": self.name(row, 1)}
        return ends if all(ends.values()) else None


def _branch(row: Row, base: float, options: GridOptions) -> Json:
    values = row.values
    _finite(row, *values[2:4], *values[8:10])
    reactance = options.convention.reactance(values[2], values[3], values[8])
    if not reactance:
        return {"reactance": reactance}
    rating = values[5] or math.inf
    mw_per_degree = math.radians(base) / reactance
    shift = -values[9] * mw_per_degree if options.shifting else 0.0
    # As in MATPOWER, a pair of zeros or a full turn is no limit.
    least, most = values[11:13] if len(values) > 12 and any(values[11:13]) else (-360, 360)
    angles = (-math.inf if least <= -360 else least, math.inf if most >= 360 else most)
    low, high = sorted(angle * mw_per_degree + shift for angle in angles)
    line = {"reactance": reactance} | _limits(row, max(low, -rating), min(high, rating))
    return line | {"shift_mw": shift} if shift else line


def _limits(row: Row, least_mw: float, most_mw: float) -> Json:
    if not least_mw <= 0 <= most_mw:
        reason = f"its limits force a flow of {least_mw:.6g} to {most_mw:.6g} MW, but must allow a flow of 0"
        raise at_line(row.line, "invalid_field", reason)
    forward, backward = min(most_mw, 1e9), min(0.0 - least_mw, 1e9)
    limits = {"limit_mw": forward} if forward < 1e9 else {}
    return limits if backward == forward else limits | {"reverse_limit_mw": backward}


def _units(found: dict[str, Literal], buses: _Buses) -> list[Unit] | None:
    rows, costs = _table(found, "gen", 10), _table(found, "gencost", 4)
    if not costs:
        return None
    # A second set of rows is the cost of reactive power.
    if len(costs) not in (len(rows), 2 * len(rows)):
        reason = f"mpc.gencost has {len(costs)} rows for {len(rows)} generators"
        raise at_line(found["gencost"].line, "broken_table", reason)
    units = []
    for number, (row, cost) in enumerate(zip(rows, costs, strict=False), 1):
        if (node := buses.name(row, 0)) and row.values[7] > 0:
            most, least = min(row.values[8], 1e6), max(row.values[9], -1e6)
            if least > most:
                raise at_line(row.line, "invalid_field", "this generator's Pmin is above its Pmax")
            units.append(Unit(f"unit-{number}", node, least, most, *_cost(cost)))
    return units


def _cost(row: Row) -> tuple[list[tuple[float, float]], list[float]]:
    model, count, figures = row.values[0], row.values[3], row.values[4:]
    _finite(row, count, *figures)
    if model == _POLYNOMIAL and 0 <= count <= len(figures):
        return [], figures[: int(count)][::-1]
    if model == _PIECEWISE and 4 <= 2 * count <= len(figures):
        points = list(zip(figures[: 2 * int(count) : 2], figures[1::2], strict=False))
        if all(left[0] < right[0] for left, right in pairwise(points)):
            return points, []
    reason = "a cost is model 1, with two or more points of rising MW, or model 2, with all its coefficients"
    raise at_line(row.line, "invalid_field", reason)


def _finite(row: Row, *values: float) -> None:
    if not all(abs(value) < 1e15 for value in values):
        raise at_line(row.line, "not_a_number", "a figure here is infinite, or too large")
