"""The sheets of an XLSX, XLS or ODS workbook, and the one that holds the table."""

import io
import pickle
import subprocess
import sys
import warnings
import zipfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from twosettle.errors import Refusal
from twosettle.formats.account import note
from twosettle.formats.faults import listed, shown
from twosettle.formats.numbers import is_number
from twosettle.formats.options import ReadOptions
from twosettle.formats.tables.grids import Row, cell_text
from twosettle.formats.tables.layout import has_date

MAX_SHEET_CELLS = 20_000_000
MAX_READER_BYTES = 2**30
MAX_READER_SECONDS = 300


def _check_size(cells: int) -> None:
    if cells > MAX_SHEET_CELLS:
        raise Refusal("archive_too_large", "a sheet has too many cells: send it in parts")


def _rows(sheet: Iterable[Sequence[object]]) -> list[Row]:
    rows, cells = [], 0
    for line, values in enumerate(sheet, 1):
        _check_size(cells := cells + len(values) + 10)
        if any(value not in (None, "") for value in values):
            rows.append(Row(line, [cell_text(value) for value in values]))
    return rows


def _xlsx_sheets(data: bytes, wanted: str | None) -> dict[str, list[Row]]:
    """openpyxl reads a row at a time, where calamine would lay out all cells up to the farthest."""
    import openpyxl  # Slow to import, and most files do not need it.

    def rows(sheet: Any) -> list[Row]:
        # The size that a sheet declares is often wrong, and openpyxl would cut the rows to it.
        sheet.reset_dimensions()
        is_read = sheet.title.casefold() == wanted.casefold() if wanted else sheet.sheet_state == "visible"
        return _rows(sheet.iter_rows(values_only=True)) if is_read else []

    with warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
        return {sheet.title: rows(sheet) for sheet in book.worksheets}


def _other_sheets(data: bytes, wanted: str | None) -> dict[str, list[Row]]:
    script = Path(__file__).with_name("calamine_process.py")
    command = [sys.executable, "-P", str(script), str(MAX_READER_BYTES), (wanted or "").casefold()]
    done = subprocess.run(command, input=data, capture_output=True, timeout=MAX_READER_SECONDS, check=False)
    if done.returncode:
        said = done.stderr.decode(errors="replace").strip()
        if "memory" in said.lower():
            reason = f"it is damaged, or takes over {MAX_READER_BYTES // 2**20:,} MiB to read: save it as CSV"
            raise Refusal("archive_too_large", reason)
        raise ValueError(said.rpartition("\n")[2])
    return {name: _rows(sheet) for name, sheet in pickle.loads(done.stdout).items()}


def workbook_sheets(data: bytes, wanted: str | None) -> dict[str, list[Row]]:
    """The rows of the sheet wanted, or of each visible one. Sheets left unread are listed with no rows."""
    try:
        is_xlsx = data.startswith(b"PK") and "mimetype" not in zipfile.ZipFile(io.BytesIO(data)).namelist()
        return (_xlsx_sheets if is_xlsx else _other_sheets)(data, wanted)
    except Refusal:
        raise
    except Exception as error:  # A damaged file raises nearly anything.
        reason = f"it is not a sound workbook, or has a password ({shown(str(error))})"
        raise Refusal("broken_workbook", f"{reason}: save it again as XLSX or CSV") from None


def workbook_rows(data: bytes, options: ReadOptions) -> list[Row]:
    """The sheet asked for, or the only one that holds a table."""
    sheets = workbook_sheets(data, options.sheet)
    filled = {name: rows for name, rows in sheets.items() if rows}
    if options.sheet and not filled:
        reason = f"--sheet {shown(options.sheet)} is empty or is none of {listed(sheets)}"
        raise Refusal("invalid_option", reason)
    tables = [name for name, rows in filled.items() if any(_is_table_row(cells) for _, cells in rows[:200])]
    if len(tables) > 1:
        raise Refusal(
            "ambiguous_sheet", f"the sheets {listed(tables)} all hold data: choose one with --sheet"
        )
    if tables and len(sheets) > 1:
        note("sheet", f"{shown(tables[0])}, of {listed(sheets)}")
    return filled[tables[0]] if tables else next(iter(filled.values()), [])


def _is_table_row(cells: list[str]) -> bool:
    return sum(is_number(cell) or has_date(cell) for cell in cells) > 1
