"""Tells a grid file's format from its content."""

import re

from twosettle.core.jsontext import read_json
from twosettle.errors import Refusal
from twosettle.formats.faults import inside, listed
from twosettle.formats.grids.grid_file import GridFile, GridOptions
from twosettle.formats.grids.line_table import read_line_table
from twosettle.formats.grids.matpower import read_matpower
from twosettle.formats.options import ReadOptions
from twosettle.formats.sources import Source, documents, source_name
from twosettle.formats.tables.grids import delimited_rows, separator_of
from twosettle.formats.tables.workbooks import workbook_sheets
from twosettle.formats.text import encoding_of, is_json
from twosettle.mechanisms.network import Network

_MATPOWER = re.compile(rb"\b(?:baseMVA|bus|branch)[ \t]*=[ \t]*[\[\d]")


def read_grid(source: Source, options: GridOptions | None = None) -> GridFile:
    """A MATPOWER case, a table of lines, or JSON with a network or a case, each perhaps compressed."""
    options = options or GridOptions()
    with inside(source_name(source)):
        document, *others = documents(source, ReadOptions())
        if others:
            names = listed(each.name for each in (document, *others))
            raise Refusal("unknown_format", f"the archive holds {names}: unpack the one with the grid")
        data = document.data
        if document.is_workbook:
            sheets = {name: rows for name, rows in workbook_sheets(data, None).items() if rows}
            if len(sheets) != 1:
                raise Refusal(
                    "unknown_format", f"{len(sheets)} sheets have rows: keep only that of the lines"
                )
            return read_line_table(next(iter(sheets.values())), options, True)
        if data.startswith(b"MATLAB"):
            raise Refusal("unknown_format", "this is a binary MAT-file: save the case as a .m file")
        if _MATPOWER.search(data) and not is_json(data):
            # Only remarks and names are not ASCII, and neither is used.
            return read_matpower(data.decode("utf-8-sig", "replace"), options)
        encoding = encoding_of(data, options.encoding)
        text = data.decode(encoding)
        if is_json(data):
            return GridFile("JSON", _network_in(read_json(text.encode())))
        if _MATPOWER.search(text.encode()):
            return read_matpower(text, options)
        separator = separator_of(data, encoding)
        return read_line_table(delimited_rows(data, encoding, separator), options, separator == ",")


def _network_in(data: object) -> Network:
    for key in ("auction", "network"):
        if isinstance(data, dict) and key in data:
            data = data[key]
    return Network.parse(data)
