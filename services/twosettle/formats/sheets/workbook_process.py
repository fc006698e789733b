"""A script that turns the workbook or Parquet file on standard input into lines of text on standard output.

A few bytes can make calamine or pyarrow ask for any amount of memory, and calamine ends its process when it
gets none. So they run in a process of their own, within limits. Nothing of twosettle is imported here, so
that it starts quickly.
"""

import io
import re
import sys
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import datetime, time, timedelta

BETWEEN_SHEETS, BETWEEN_CELLS = "\x1e", "\x1f"
TOO_LARGE, NO_PYARROW = 3, 4
_BREAKS = "[\r\n\x1e\x1f]"


def cell_text(value: object) -> str:
    if isinstance(value, float):
        text = f"{value:.15g}"
        # The further zero keeps a true 1.234 from looking like a thousand and more.
        return text + "0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(value, datetime):
        return "24:00" if value.year <= 1900 and value.time() == time() else value.isoformat(" ")
    if isinstance(value, time):
        value = timedelta(
            hours=value.hour, minutes=value.minute, seconds=value.second + value.microsecond / 1e6
        )
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02d}:{minutes % 60:02d}:{seconds:02d}"
    return re.sub(_BREAKS, "\v", str(value))


def with_errors_as_text(data: bytes) -> io.BytesIO:
    """Keep XLSX cells such as `#DIV/0!`: calamine gives them as empty, like a limit that is not set."""
    if not data.startswith(b"PK"):
        return io.BytesIO(data)
    archive, copy = zipfile.ZipFile(io.BytesIO(data)), io.BytesIO()
    with zipfile.ZipFile(copy, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as changed:
        for name in set(archive.namelist()):
            changed.writestr(name, archive.read(name).replace(b' t="e"', b' t="str"'))
    return io.BytesIO(copy.getvalue())


def workbook_lines(data: bytes, wanted: str) -> Iterator[str]:
    """Every sheet is named. Rows follow for the one that is wanted, or else for each visible one."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(with_errors_as_text(data))
    for about in book.sheets_metadata:
        yield BETWEEN_SHEETS + cell_text(about.name)
        is_read = about.name.casefold() == wanted if wanted else about.visible == SheetVisibleEnum.Visible
        if is_read and (sheet := book.get_sheet_by_name(about.name)).height:
            yield from (BETWEEN_CELLS.join(map(cell_text, row)) for row in sheet.iter_rows())


def parquet_lines(data: bytes, most_rows: int) -> Iterator[str]:
    try:
        from pyarrow import parquet
    except ImportError:
        sys.exit(NO_PYARROW)
    file = parquet.ParquetFile(io.BytesIO(data), pre_buffer=False)
    if file.metadata.num_rows > most_rows:
        sys.exit(TOO_LARGE)
    yield BETWEEN_SHEETS
    names = file.schema_arrow.names
    yield BETWEEN_CELLS.join("" if name.startswith("__index_level") else cell_text(name) for name in names)
    for batch in file.iter_batches(1_000, use_threads=False):
        # Arrow gives the shortest digits, so that a 32-bit 0.1 stays 0.1.
        columns = [column.cast("string").to_pylist() for column in batch.columns]
        yield from (
            BETWEEN_CELLS.join(cell_text(cell or "") for cell in row) for row in zip(*columns, strict=True)
        )


def write(lines: Iterable[str], size_bytes: int, rows: int, cells: int) -> None:
    for line in lines:
        size_bytes -= sys.stdout.buffer.write(line.encode(errors="replace") + b"\n")
        rows, cells = rows - 1, cells - line.count(BETWEEN_CELLS)
        if min(size_bytes, rows, cells) < 0:
            sys.exit(TOO_LARGE)


def main(wanted: str, memory_bytes: int, size_bytes: int, rows: int, cells: int) -> None:
    with suppress(ImportError, ValueError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_DATA, (memory_bytes, memory_bytes))
    data = sys.stdin.buffer.read()
    write(
        parquet_lines(data, rows) if data.startswith(b"PAR1") else workbook_lines(data, wanted),
        size_bytes,
        rows,
        cells,
    )


if __name__ == "__main__":
    main(sys.argv[1], *map(int, sys.argv[2:]))
