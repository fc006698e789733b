"""Tells a grid file's format from its content."""

import re

from twosettle.core.jsontext import read_json
from twosettle.core.names import check_spelling
from twosettle.errors import Refusal
from twosettle.formats.faults import inside, listed
from twosettle.formats.grids.grid_file import GridFile, GridOptions
from twosettle.formats.grids.line_table import read_line_table
from twosettle.formats.grids.matpower import read_matpower
from twosettle.formats.sheets.workbooks import sheet_in, text_in
from twosettle.formats.sources import GRIDS, Source, documents, source_name
from twosettle.formats.text import is_json
from twosettle.mechanisms.network import Network

_MATPOWER = re.compile(r"\b(?:baseMVA|bus|branch)[ \t]*=[ \t]*[\[\d]")


def read_grid(source: Source, options: GridOptions | None = None) -> GridFile:
    """Reads a MATPOWER case, a table of lines, or JSON with a network or a case, each perhaps compressed."""
    options = options or GridOptions()
    with inside(source_name(source)):
        document, *others = documents(source, GRIDS)
        if others:
            names = listed(each.name for each in (document, *others))
            raise Refusal("unknown_format", f"the archive holds {names}: unpack the one with the grid")
        if document.data.startswith(b"MATLAB"):
            raise Refusal("unknown_format", "this is a binary MAT-file: save the case as a .m file")
        if is_json(text := text_in(document, options.encoding)):
            grid = GridFile("JSON", _network_in(read_json(text.encode())))
        elif _MATPOWER.search(text):
            grid = read_matpower(text, options)
        else:
            grid = read_line_table(sheet_in(document, text, options.sheet, GRIDS), options)
        check_spelling(grid.network.node_index)
        return grid


def _network_in(data: object) -> Network:
    for key in ("auction", "network"):
        if isinstance(data, dict) and key in data:
            data = data[key]
    return Network.parse(data)
