"""The sheets of an XLSX, XLS or ODS workbook, and the one that holds the table."""

import io
import warnings
import zipfile
from collections.abc import Iterable, Sequence
from typing import Any

from defusedxml import ElementTree

from twosettle.errors import Refusal
from twosettle.formats.account import note
from twosettle.formats.faults import listed, shown
from twosettle.formats.numbers import is_number
from twosettle.formats.options import ReadOptions
from twosettle.formats.tables.grids import Row, cell_text
from twosettle.formats.tables.layout import has_date

MAX_SHEET_CELLS = 20_000_000
_ODS = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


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


def _is_read(name: str, is_visible: bool, wanted: str | None) -> bool:
    return name.casefold() == wanted.casefold() if wanted else is_visible


def _xlsx_sheets(data: bytes, wanted: str | None) -> dict[str, list[Row]]:
    """openpyxl reads a row at a time, where calamine would lay out all cells up to the farthest."""
    import openpyxl  # Slow to import, and most files do not need it.

    def rows(sheet: Any) -> list[Row]:
        # The size that a sheet declares is often wrong, and openpyxl would cut the rows to it.
        sheet.reset_dimensions()
        is_read = _is_read(sheet.title, sheet.sheet_state == "visible", wanted)
        return _rows(sheet.iter_rows(values_only=True)) if is_read else []

    with warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
        return {sheet.title: rows(sheet) for sheet in book.worksheets}


def _check_ods(archive: zipfile.ZipFile) -> None:
    """A few bytes can repeat a cell or a space a billion times, and calamine would write each out."""
    row = column = height = width = total = 0
    for _, element in ElementTree.iterparse(archive.open("content.xml"), forbid_dtd=True):
        if element.tag.endswith("table-cell"):
            column += (repeats := int(element.get(f"{_ODS}number-columns-repeated", 1)))
            if len(element) or any(name.endswith("value-type") for name in element.attrib):
                width, height = max(width, column), -1
                total += repeats * (len("".join(element.itertext())) // 32)
        elif element.tag == f"{_ODS}table-row":
            row, column = row + (repeats := int(element.get(f"{_ODS}number-rows-repeated", 1))), 0
            if height < 0:
                total += (repeats - 1) * (len("".join(element.itertext())) // 32)
                height = row
            element.clear()
        elif element.tag.endswith("}s"):
            total += sum(int(count) for count in element.attrib.values()) // 32
        elif element.tag == f"{_ODS}table":
            total, row, height, width = total + height * width, 0, 0, 0
        _check_size(total + max(height, 0) * width)


def _other_sheets(data: bytes, wanted: str | None) -> dict[str, list[Row]]:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(data))

    def rows(name: str) -> list[Row]:
        sheet = book.get_sheet_by_name(name)
        _check_size(sheet.total_height * sheet.total_width)
        return _rows(sheet.to_python(skip_empty_area=False))

    return {
        each.name: rows(each.name)
        if _is_read(each.name, each.visible == SheetVisibleEnum.Visible, wanted)
        else []
        for each in book.sheets_metadata
    }


def workbook_sheets(data: bytes, wanted: str | None) -> dict[str, list[Row]]:
    """The rows of the sheet wanted, or of each visible one. Sheets left unread are listed with no rows."""
    try:
        if data.startswith(b"PK"):
            if "mimetype" not in (archive := zipfile.ZipFile(io.BytesIO(data))).namelist():
                return _xlsx_sheets(data, wanted)
            _check_ods(archive)
        return _other_sheets(data, wanted)
    except (Refusal, KeyboardInterrupt):
        raise
    except BaseException as error:  # A damaged file raises nearly anything, even a panic from Rust.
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
