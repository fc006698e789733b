"""Reads a table with a row for each line, headed as in a case file, or as other tools head theirs."""

import re

import numpy as np

from twosettle.errors import Refusal
from twosettle.formats.faults import inside, listed
from twosettle.formats.grids.grid_file import GridFile, GridOptions, check_ignored, checked_network
from twosettle.formats.numbers import read_number
from twosettle.formats.options import ReadOptions
from twosettle.formats.sheets.sheet import Sheet
from twosettle.formats.tables.labels import is_yes_or_no
from twosettle.formats.tables.records import find_records, without_totals
from twosettle.formats.tables.table import labels
from twosettle.formats.text import checked_name
from twosettle.formats.words import key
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
    "share": "smaxpu pmaxpu",
    "reverse_limit_mw": "reverselimitmw reverselimit",
    "shift_mw": "shiftmw",
    "degrees": "angle shift phaseshift",
    "status": "status inservice brstatus active",
}
_FIELDS = {header: field for field, headers in _HEADERS.items() for header in headers.split()}
# Figures that play no part in a lossless DC power flow: shunts, lengths, voltages, emergency ratings, outage
# rates and the costs of building.
_HARMLESS = re.compile(
    r"(br)?[bg](pu)?|length.*|km|vnom|.*kv|voltage|rate[bc].*|[ls]terating|.*outrate|duration"
    r"|capitalcost|buildyear|lifetime|"
)
_NAMES = ("id", "from", "to")
_TRUTHS = {"true": "1", "yes": "1", "false": "0", "no": "0"}


def read_line_table(sheet: Sheet, options: GridOptions) -> GridFile:
    table = find_records(sheet, _field, ReadOptions(decimal=options.decimal), may_be_cut=False)
    table = without_totals(table.without(*table.named(options.ignore)), [])
    columns = [each for each in table.columns if _field(each.header)]
    fields = [_field(each.header) for each in columns]
    if not {"from", "to"} <= set(fields):
        reason = "this is no MATPOWER case, and no table with the columns from, to, reactance and limit_mw"
        raise Refusal("unknown_format", reason)
    if twice := labels(each for each in columns if fields.count(_field(each.header)) > 1):
        raise Refusal("broken_table", f"the columns {listed(twice)} say the same: keep one")
    widths = sheet.widths[np.searchsorted(sheet.lines, table.lines)]
    is_short = (widths < widths.max()) & (columns[-1].cells == b"")
    columns[-1].refuse(is_short, "broken_table", "is missing, as the row has too few cells")
    unread = [each for each in table.without(*columns).columns if each.sample]
    # A type of line stands for figures of its own.
    doubtful = [each for each in unread if each.is_numeric or is_yes_or_no(each) or each.label == "type"]
    doubtful = [each for each in doubtful if not _HARMLESS.fullmatch(key(each.header))]
    check_ignored(labels(doubtful), "may change the lines, and would not be read", options)
    mark = table.decimal_mark([each for each in columns if _field(each.header) not in _NAMES])
    lines, places = [], []
    for place, *cells in zip(table.lines.tolist(), *(each.each(str) for each in columns), strict=True):
        with inside(f"line {place}"):
            if line := _line(dict(zip(fields, cells, strict=True)), mark, options):
                lines.append(line)
                places.append(place)
    notes = [f"columns not read: {listed(labels(unread))}"] if unread else []
    if "reactance" not in fields:
        notes.append("there is no column of reactances, so every line is a link")
    elif links := [place for place, line in zip(places, lines, strict=True) if "reactance" not in line]:
        notes.append(f"{len(links)} row(s), from line {links[0]}, have no reactance, and so are links")
    if not {"limit_mw", "rate_a"} & set(fields):
        notes.append("there is no column limit_mw, so no line has a limit")
    return GridFile("table of lines", checked_network(lines, places), notes=notes)


def _field(header: str) -> str:
    return _FIELDS.get(key(header), "")


def _line(record: dict[str, str], mark: str, options: GridOptions) -> Json | None:
    cells = {field: _TRUTHS.get(cell.casefold(), cell) for field, cell in record.items()}
    numbers = {field: read_number(cell, mark) for field, cell in cells.items() if field not in _NAMES}
    read = {field: float(number) for field, number in numbers.items() if number is not None}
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
        figures = (read.get(field, 0.0) for field in ("resistance", "reactance", "tap"))
        line["reactance"] = options.convention.reactance(*figures)
    # Under MATPOWER's name for the column, 0 is no limit. Under any other it closes the line.
    if read.get("rate_a"):
        line["limit_mw"] = read["rate_a"]
    own = ("limit_mw", "reverse_limit_mw", *(() if options.phase_shifts is False else ("shift_mw",)))
    line |= {field: read[field] for field in own if field in read}
    return line | {field: line[field] * read.get("share", 1) for field in own[:2] if field in line}
