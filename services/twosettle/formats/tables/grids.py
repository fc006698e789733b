"""The cells of a delimited file or a worksheet, row by row, as text."""

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from itertools import islice
from typing import Any, NamedTuple

from twosettle.errors import Refusal
from twosettle.formats.faults import at_line, shown
from twosettle.formats.text import open_text

MAX_SHEET_CELLS = 20_000_000


class Row(NamedTuple):
    line: int
    cells: list[str]


def separator_of(data: bytes, encoding: str) -> str:
    """The separator that splits the most lines evenly. A comma comes last, as it is also a decimal mark."""
    lines = [line[:100_000] for line in islice(open_text(data, encoding), 300) if line.strip()]
    if lines and (declared := re.fullmatch(r'"?sep=([,;|\t])"?', lines[0].strip(" \r\n"), re.IGNORECASE)):
        return declared[1]
    unquoted = [re.sub(r'"[^"]*"', "", line) for line in lines]

    def even_lines(separator: str) -> int:
        counts = Counter(line.count(separator) for line in unquoted if separator in line)
        return max(counts.values(), default=0)

    return max("\t;|,", key=even_lines)


def delimited_rows(data: bytes, encoding: str, separator: str) -> Iterator[Row]:
    reader = csv.reader(open_text(data, encoding), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            # A quote left open swallows the rows after it, which would then be lost without a word.
            if reader.line_num > line and any(_holds_rows(cell, separator, len(cells)) for cell in cells):
                raise at_line(line, "broken_table", "a quotation mark opens here and is not closed")
            yield Row(line, cells)
            line = reader.line_num + 1
    except (csv.Error, UnicodeError) as error:
        raise at_line(line, "broken_table", f"this is not a table: {error}") from None


def _holds_rows(cell: str, separator: str, width: int) -> bool:
    return any(part.count(separator) >= max(width - 1, 1) for part in cell.splitlines()[1:])


def _cell_text(value: object) -> str:
    if isinstance(value, float):
        text = f"{value:.15g}"
        # The further zero keeps a true 1.234 from looking like a thousand and more.
        return text + "0" if re.search(r"\.\d{3}$", text) else text
    if isinstance(value, datetime):
        if value.year <= 1900:
            return "24:00" if value.time() == time() else str(value)
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, time):
        value = timedelta(
            hours=value.hour, minutes=value.minute, seconds=value.second + value.microsecond / 1e6
        )
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02d}:{minutes % 60:02d}:{seconds:02d}"
    return "" if value is None else str(value)


def _sheet_rows(sheet: Any) -> list[Row]:
    # The size that a sheet declares is often wrong, and openpyxl would cut the rows to it.
    sheet.reset_dimensions()
    rows, cells = [], 0
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        cells += len(values) + 10
        if cells > MAX_SHEET_CELLS:
            raise Refusal("archive_too_large", "a sheet has too many cells: send it in parts")
        if any(value is not None for value in values):
            rows.append(Row(line, [_cell_text(value) for value in values]))
    return rows


def workbook_sheets(data: bytes, wanted: str | None) -> dict[str, list[Row]]:
    """The rows of the sheet wanted, or of each visible one. Sheets left unread are listed with no rows."""
    import openpyxl  # Slow to import, and most files do not need it.

    def is_read(sheet: Any) -> bool:
        return bool(sheet.title.casefold() == wanted.casefold() if wanted else sheet.sheet_state == "visible")

    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
            return {sheet.title: _sheet_rows(sheet) if is_read(sheet) else [] for sheet in book.worksheets}
    except Refusal:
        raise
    except Exception as error:  # openpyxl raises nearly anything for a damaged file.
        reason = f"it is not a sound XLSX workbook ({shown(str(error))}): save it again as XLSX or CSV"
        raise Refusal("broken_workbook", reason) from None
