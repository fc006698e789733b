"""Reads grids: MATPOWER case files, which are parsed and never run, tables of lines, and our own JSON."""

from twosettle.formats.grids.grid_file import Convention, GridFile, GridOptions
from twosettle.formats.grids.reader import read_grid

__all__ = ["Convention", "GridFile", "GridOptions", "read_grid"]
