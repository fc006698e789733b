"""Opens any file of cells: delimited text, XLSX, XLS, ODS or Parquet."""

import io
import os
import re
import subprocess
import sys
import tempfile
import zipfile
from itertools import islice

from twosettle.errors import Refusal
from twosettle.formats.account import note
from twosettle.formats.faults import listed, shown
from twosettle.formats.numbers import is_number
from twosettle.formats.questions import ask, known_by, pick
from twosettle.formats.sheets import workbook_process
from twosettle.formats.sheets.sheet import BETWEEN_CELLS, Sheet, delimited_sheet
from twosettle.formats.sources import MIB, Document, Limit
from twosettle.formats.text import decoded, is_json, is_xml
from twosettle.formats.times import has_date

MAX_READER_SECONDS = 300
_READER_BYTES = 150 * MIB
_SMALL_LIBRARIES = {"OPENBLAS_NUM_THREADS": "1", "ARROW_DEFAULT_MEMORY_POOL": "system"}


def text_in(document: Document, encoding: str | None) -> str:
    """Returns a text file's content, and nothing for a workbook or a Parquet file."""
    return decoded(document.data, encoding) if document.is_text else ""


def sheet_in(document: Document, text: str, wanted: str | None, limit: Limit) -> Sheet:
    """Returns the cells of `text`, or of the workbook's sheet that is wanted or that alone holds a table."""
    if is_json(text) or is_xml(text):
        raise Refusal("unknown_format", "it is JSON, XML or HTML, where a table is needed: save it as CSV")
    if document.is_text:
        sheets, wanted = {"": delimited_sheet(text, limit)}, None
    else:
        sheets = _sheets(document.data, wanted, limit)
    filled = {name: sheet for name, sheet in sheets.items() if any(sheet.rows())}
    if wanted and not filled:
        cause = f"the sheet {shown(wanted)} is empty or is not there"
        raise ask("invalid_option", cause, pick("sheet", list(sheets)))
    tables = [name for name, sheet in filled.items() if _holds_figures(sheet)] or list(filled)
    if len(tables) > 1:
        with known_by(cell for name in tables for cell in (name, *filled[name].row(0))):
            cause = f"the sheets {listed(tables)} all hold data"
            raise ask("ambiguous_sheet", cause, pick("sheet", tables))
    if not tables:
        raise Refusal("empty_file", "it is empty")
    if len(sheets) > 1:
        note("sheet", f"{shown(tables[0])}, of {listed(sheets)}")
    return filled[tables[0]]


def _holds_figures(sheet: Sheet) -> bool:
    rows = islice(sheet.rows(), 200)
    return any(sum(is_number(cell) or has_date(cell) for cell in cells) > 1 for _, cells in rows)


def _sheets(data: bytes, wanted: str | None, limit: Limit) -> dict[str, Sheet]:
    """The reader's memory grows with what the file really holds, and not with what it says to repeat."""
    is_parquet, memory_bytes = data.startswith(b"PAR1"), _READER_BYTES + 12 * len(data)
    if data.startswith(b"PK"):
        memory_bytes += 3 * sum(each.file_size for each in zipfile.ZipFile(io.BytesIO(data)).infolist())
    name = (wanted or "").casefold().replace("\0", "")
    command = [sys.executable, "-P", workbook_process.__file__, name, *map(str, (memory_bytes, *limit[1:]))]
    with tempfile.TemporaryFile() as output:
        try:
            done = subprocess.run(
                command,
                input=data,
                stdout=output,
                stderr=subprocess.PIPE,
                env=os.environ | _SMALL_LIBRARIES,
                timeout=MAX_READER_SECONDS,
            )
        except subprocess.TimeoutExpired:
            raise Refusal("archive_too_large", "it takes too long to read: save it as CSV") from None
        if done.returncode:
            raise _failure(done.returncode, done.stderr.decode(errors="replace").strip(), limit)
        output.seek(0)
        sheets = output.read().decode().split(workbook_process.BETWEEN_SHEETS)[1:]
        parts = (sheet.partition("\n") for sheet in sheets)
        return {name: Sheet(rows, BETWEEN_CELLS, "," if is_parquet else "", limit) for name, _, rows in parts}


def _failure(status: int, said: str, limit: Limit) -> Refusal:
    if status == workbook_process.NO_PYARROW:
        return Refusal("unknown_format", "to read Parquet, install twosettle[parquet], or save it as CSV")
    if status == workbook_process.TOO_LARGE or re.search("MemoryError|alloc|limit exceeded", said):
        return Refusal("archive_too_large", f"it is damaged or too large, as {limit}: send it in parts")
    cause = shown(said.rpartition("\n")[2].rpartition("Error: ")[2])
    reason = f"it is no sound file of plain cells, has a password, or is too large ({cause})"
    return Refusal("broken_workbook", f"{reason}: save it again as XLSX or CSV")
