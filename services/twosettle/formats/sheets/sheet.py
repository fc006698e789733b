"""Rows of cells, held as one run of bytes so that a whole column is taken without a loop."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from unicodedata import normalize

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from twosettle.errors import Refusal
from twosettle.formats.faults import at_line
from twosettle.formats.sheets.cells import Array
from twosettle.formats.sources import Limit

MAX_COLUMNS = 5_000
BETWEEN_CELLS = "\x1f"
"""Stands between cells once their quotes are off."""

_LONGEST_CELL = 1_000
_SPACE = " \t\x1a"
_RESPELT = {"\ufeff": "", "\u200b": "", "\u200e": "", "\u200f": "", "−": "-", "–": "-", "’": "'"}
# Invisible marks, typographic signs and spaces, and full-width digits with their punctuation.
_UNUSUAL = re.compile(f"[{''.join(_RESPELT)}\xa0\u2009\u202f\u3000\uff08\uff09\uff0b\uff0d-\uff1a]")


class Sheet:
    """The rows that hold something, counted from 0. `lines` gives the line of each in the file."""

    def __init__(self, text: str, between: str, separator: str, limit: Limit) -> None:
        """`separator` is what the file itself has between cells, and is empty for a worksheet."""
        if not text.isascii():
            text = _UNUSUAL.sub(lambda sign: _RESPELT.get(sign[0], normalize("NFKC", sign[0])), text)
        self.separator, self.limit, self._between = separator, limit, between
        self._data = text.encode(errors="replace").replace(b"\0", b"") + b"\n"
        self._has_spaces = any(space in text for space in _SPACE if space != between)
        self._bytes = np.frombuffer(self._data, np.uint8)
        ends = np.flatnonzero((self._bytes == ord(between)) | (self._bytes == ord("\n")))
        self._starts = np.append(0, ends + 1).astype(np.int32)
        after = np.flatnonzero(self._bytes[ends] == ord("\n")).astype(np.int32) + 1
        del ends
        first = np.insert(after[:-1], 0, 0)
        filled = np.flatnonzero(self._starts[after] - self._starts[first] > after - first)
        self._first, self.widths, self.lines = first[filled], (after - first)[filled], filled + 1
        if self.widths.max(initial=0) > MAX_COLUMNS:
            raise Refusal("broken_table", f"it has more than {MAX_COLUMNS:,} columns")

    def __len__(self) -> int:
        return len(self.lines)

    def row(self, row: int) -> list[str]:
        first = self._first[row]
        text = self._data[self._starts[first] : self._starts[first + self.widths[row]] - 1].decode()
        return [cell.strip(_SPACE) for cell in text.split(self._between)]

    def rows(self, first: int = 0) -> Iterator[tuple[int, list[str]]]:
        """Yields each row that is not blank, with its number."""
        return ((row, cells) for row in range(first, len(self)) if any(cells := self.row(row)))

    def reaching_past(self, width: int, rows: Array) -> Array:
        """Returns those of the rows that have any character beyond their first `width` cells."""
        rows = rows[self.widths[rows] > width]
        first, widths = self._first[rows], self.widths[rows]
        return np.compress(self._starts[first + widths] - self._starts[first + width] > widths - width, rows)

    def cells(self, place: int, rows: Array, columns: int = 1) -> Array:
        """Returns one column of the rows as bytes. `columns` is how many will be held beside it."""
        widths = self.widths[rows]
        cells = self._first[rows] + np.minimum(place, widths - 1)
        starts = self._starts[cells]
        lengths = np.where(place < widths, self._starts[cells + 1] - starts - 1, 0)
        # All cells take the room of the longest. One that is far longer than the rest is cut, and gets a
        # control character so that it cannot pass for a name, a time or a number.
        room = min((4 * int(lengths.sum()) + 2**24 // columns) // max(len(rows), 1) + 8, _LONGEST_CELL)
        width = max(min(int(lengths.max(initial=0)), room), 1)
        window = np.minimum(starts, len(self._bytes) - width)
        letters = sliding_window_view(self._bytes, width)[window]
        for row in np.flatnonzero(window < starts):
            letters[row] = np.roll(letters[row], window[row] - starts[row])
        for offset in range(lengths.min(initial=width), width):
            letters[:, offset] *= lengths > offset
        letters[lengths > width, -1] = 0x7F
        texts = letters.view(f"S{width}").ravel()
        return np.strings.strip(texts, _SPACE.encode()) if self._has_spaces else texts


def delimited_sheet(text: str, limit: Limit) -> Sheet:
    if "\r" in text:
        has_lone_returns = text.count("\r\n") < text.count("\r")
        text = re.sub(r"\r\r?\n?", "\n", text) if has_lone_returns else text.replace("\r", "")
    separator = _separator(text)
    if '"' not in text:
        return Sheet(text, separator, separator, limit)
    return Sheet("\n".join(_unquoted(text, separator)), BETWEEN_CELLS, separator, limit)


def _separator(text: str) -> str:
    """Picks the separator that splits most lines evenly. A comma comes last, as it is also a decimal mark."""
    lines = [line for line in text[:300_000].split("\n")[:300] if line.strip()]
    if lines and (declared := re.fullmatch(r'"?sep=([,;|\t])"?', lines[0].strip(" "), re.IGNORECASE)):
        return declared[1]
    unquoted = [re.sub(r'"[^"]*"', "", line) for line in lines]

    def even_lines(separator: str) -> int:
        counts = Counter(line.count(separator) for line in unquoted if separator in line)
        return max(counts.values(), default=0)

    return max("\t;|,", key=even_lines)


def _unquoted(text: str, separator: str) -> Iterator[str]:
    """Yields a line for each line of the text, so that the rows keep their numbers."""
    # A file writes ="0123" to keep a spreadsheet from taking the cell for a number.
    if '="' in text:
        text = re.sub(r'=("[^"\n]*")', r"\1", re.sub(r'"=""([^"\n]*)"""', r'"\1"', text))
    lines = io.TextIOWrapper(io.BytesIO(text.replace(BETWEEN_CELLS, " ").encode(errors="replace")), "utf-8")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 0
    try:
        for cells in reader:
            line += 1
            row = BETWEEN_CELLS.join(cells)
            if "\n" in row:
                # A quote left open swallows the rows after it, which would then be lost without a word.
                swallowed = (part for cell in cells for part in cell.split("\n")[1:])
                if any(part.count(separator) >= max(len(cells) - 1, 1) for part in swallowed):
                    raise at_line(line, "broken_table", "a quotation mark opens here and is not closed")
                # A vertical tab stands for the break. It is a space in a header, and no part of a name.
                row, line = row.replace("\n", "\v") + "\n" * (reader.line_num - line), reader.line_num
            yield row
    except csv.Error as error:
        raise at_line(line + 1, "broken_table", f"this is not a table: {error}") from None
