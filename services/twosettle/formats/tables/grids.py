"""The cells of a delimited file, row by row, and the values of other grids as text."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from itertools import islice
from typing import NamedTuple

from twosettle.formats.faults import at_line
from twosettle.formats.text import open_text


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


def cell_text(value: object) -> str:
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
