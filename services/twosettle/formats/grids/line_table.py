"""A table with a row for each line, headed as in a case file, or as other tools head theirs."""

import re
from collections.abc import Iterable
from itertools import islice

from twosettle.errors import Refusal
from twosettle.formats.faults import at_line, inside, listed
from twosettle.formats.grids.grid_file import GridFile, GridOptions, checked_network
from twosettle.formats.numbers import MARKS, decimal_mark, read_number
from twosettle.formats.tables.grids import Row
from twosettle.formats.text import check_spelling, checked_name
from twosettle.mechanisms.interface import Json

_HEADERS = {
    "id": "id uid name line",
    "from": "from frombus fromnode fromzone fbus bus0",
    "to": "to tobus tonode tozone tbus bus1",
    "reactance": "reactance reactancepu x xpu brx reactanceohm xohm",
    "resistance": "resistance resistancepu r rpu brr resistanceohm rohm",
    "tap": "tap ratio trratio tapratio",
    "limit_mw": "limitmw limit rating ratingmw contrating capacity capacitymw snom pnom "
    "limitmva ratingmva capacitymva pmax pmaxmw fmax maxflow maxflowmw thermallimit",
    "rate_a": "ratea rateamw rateamva",
    "reverse_limit_mw": "reverselimitmw reverselimit",
    "shift_mw": "shiftmw",
    "degrees": "angle shift phaseshift",
    "status": "status inservice brstatus active",
}
_FIELDS = {header: field for field, headers in _HEADERS.items() for header in headers.split()}
# Left unread, such a column would turn lines into links, or lift their limits.
_NEAR = {"reactance": "react|suscept|imped|admit", "limit_mw": "limit|rating|capacit|^rate"}
_NAMES = ("id", "from", "to")
_TRUTHS = {"true": "1", "yes": "1", "false": "0", "no": "0"}


def read_line_table(rows: Iterable[Row], options: GridOptions, commas_separate: bool) -> GridFile:
    filled = (
        Row(row.line, [cell.strip() for cell in row.cells]) for row in rows if "".join(row.cells).strip()
    )
    header = next((row for row in islice(filled, 30) if {"from", "to"} <= set(map(_field, row.cells))), None)
    if header is None:
        reason = "this is no MATPOWER case, and no table with the columns from, to, reactance and limit_mw"
        raise Refusal("unknown_format", reason)
    fields = [_field(cell) for cell in header.cells]
    if twice := [
        cell for cell, field in zip(header.cells, fields, strict=True) if field and fields.count(field) > 1
    ]:
        raise at_line(header.line, "broken_table", f"the columns {listed(twice)} say the same: keep one")
    records = {}
    for row in filled:
        if any(row.cells[len(fields) :]) or (len(row.cells) < len(fields) and any(fields[len(row.cells) :])):
            reason = f"this row has {len(row.cells)} cells, and the header {len(fields)}"
            raise at_line(row.line, "broken_table", reason)
        if row.cells != header.cells:
            records[row.line] = {field: cell for field, cell in zip(fields, row.cells, strict=False) if field}
    figures = {
        cell: line for line, record in records.items() for k, cell in record.items() if k not in _NAMES
    }
    mark = MARKS.get(options.decimal or "") or decimal_mark(figures, commas_separate, figures.__getitem__)
    lines, places = [], []
    for place, record in records.items():
        with inside(f"line {place}"):
            if line := _line(record, mark, options):
                lines.append(line)
                places.append(place)
    check_spelling(line[end] for line in lines for end in ("from", "to"))
    unread = [cell for cell, field in zip(header.cells, fields, strict=True) if cell and not field]
    for wanted, pattern in _NEAR.items():
        is_there = wanted in fields or (wanted == "limit_mw" and "rate_a" in fields)
        if not is_there and (near := [cell for cell in unread if re.search(pattern, cell.casefold())]):
            reason = (
                f"there is no column {wanted}, and {listed(near)} would not be read: convert it, or drop it"
            )
            raise at_line(header.line, "unknown_column", reason)
    notes = [f"columns not read: {listed(unread)}"] if unread else []
    if "reactance" not in fields:
        notes.append("there is no column of reactances, so every line is a link")
    elif links := [place for place, line in zip(places, lines, strict=True) if "reactance" not in line]:
        notes.append(f"{len(links)} row(s), from line {links[0]}, have no reactance, and so are links")
    if not {"limit_mw", "rate_a"} & set(fields):
        notes.append("there is no column limit_mw, so no line has a limit")
    return GridFile("table of lines", checked_network(lines, places), notes=notes)


def _field(header: str) -> str | None:
    return _FIELDS.get(re.sub(r"[\W_]", "", header.casefold()))


def _line(record: dict[str, str], mark: str, options: GridOptions) -> Json | None:
    read = {
        field: float(number)
        for field, cell in record.items()
        if field not in _NAMES
        and (number := read_number(_TRUTHS.get(cell.casefold(), cell), mark)) is not None
    }
    if read.get("status") == 0:
        return None
    if read.get("degrees") and options.shifting:
        reason = "a phase shift in degrees needs a base power: give shift_mw, or read with --no-phase-shifts"
        raise Refusal("invalid_field", reason)
    # A data frame writes bus 7 as 7.0 in a column that has had an empty cell.
    ends = {end: re.sub(r"^(\d+)\.0$", r"\1", record[end]) for end in ("from", "to")}
    line: Json = {end: checked_name(name, "node") for end, name in ends.items()}
    if record.get("id"):
        line["id"] = checked_name(record["id"], "line")
    if "reactance" in read:
        line["reactance"] = options.convention.reactance(
            read.get("resistance", 0.0), read["reactance"], read.get("tap", 0.0)
        )
    # Under MATPOWER's name for the column, 0 is no limit. Under any other it closes the line.
    if read.get("rate_a"):
        line["limit_mw"] = read["rate_a"]
    own = ("limit_mw", "reverse_limit_mw", *(() if options.phase_shifts is False else ("shift_mw",)))
    return line | {field: read[field] for field in own if field in read}
