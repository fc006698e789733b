"""Tells a document's format from its content, never from its name, and hands it to that format's reader."""

from collections.abc import Sequence

from twosettle.errors import Refusal
from twosettle.formats.options import ReadOptions
from twosettle.formats.rows import FileBid
from twosettle.formats.series import Series
from twosettle.formats.sources import Document
from twosettle.formats.tables.grids import delimited_rows, separator_of
from twosettle.formats.tables.layout import find_table, workbook_rows
from twosettle.formats.tables.table import Table
from twosettle.formats.tables.values import table_columns, table_prices, table_readings
from twosettle.formats.text import encoding_of


def _table(document: Document, options: ReadOptions) -> Table:
    if document.is_workbook:
        return find_table(workbook_rows(document.data, options))
    encoding = encoding_of(document.data, options.encoding)
    separator = separator_of(document.data, encoding)
    return find_table(delimited_rows(document.data, encoding, separator), separator)


def readings_in(document: Document, options: ReadOptions) -> list[Series]:
    return table_readings(_table(document, options), options, document.stem)


def prices_in(document: Document, options: ReadOptions) -> list[Series]:
    return table_prices(_table(document, options), options)


def columns_in(document: Document, options: ReadOptions, columns: Sequence[str]) -> list[Series]:
    return table_columns(_table(document, options), options, columns)


def bids_in(document: Document, options: ReadOptions) -> list[FileBid]:
    raise Refusal("unknown_format", "no format of bids is known")
