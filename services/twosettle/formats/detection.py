"""Tells a document's format from its content, never from its name, and hands it to that format's reader."""

from collections.abc import Iterator, Sequence
from itertools import chain, islice
from xml.etree.ElementTree import Element

from twosettle.errors import Refusal
from twosettle.formats.account import note
from twosettle.formats.currencies import check_currency
from twosettle.formats.faults import shown
from twosettle.formats.json_bids import json_bids
from twosettle.formats.open_auctions import OpenAuctions
from twosettle.formats.options import ReadOptions
from twosettle.formats.profiles.applying import profiled_table
from twosettle.formats.rows import FileBid
from twosettle.formats.series import Series, selected
from twosettle.formats.sources import Document
from twosettle.formats.standards.entsoe import document_prices, generation_readings
from twosettle.formats.standards.green_button import green_button_readings
from twosettle.formats.standards.mscons import is_edifact, mscons_readings
from twosettle.formats.standards.nem12 import is_nem, nem12_readings
from twosettle.formats.standards.omie import is_omie, omie_bids
from twosettle.formats.standards.reserve_bids import reserve_bids
from twosettle.formats.standards.tenders import is_tender_list, tender_bids
from twosettle.formats.standards.xml import parse_xml, text_of
from twosettle.formats.tables.bids import table_bids
from twosettle.formats.tables.grids import Row, delimited_rows, separator_of
from twosettle.formats.tables.parquet import parquet_rows
from twosettle.formats.tables.prices import table_prices
from twosettle.formats.tables.sections import find_table
from twosettle.formats.tables.values import table_columns, table_readings
from twosettle.formats.tables.workbooks import workbook_rows
from twosettle.formats.text import encoding_of, is_json, is_xml

_STANDARD = "whose standard fixes the units, times and qualities"
_DOCUMENTS = {
    "feed": "Green Button readings",
    "GL_MarketDocument": "ENTSO-E generation",
    "Publication_MarketDocument": "ENTSO-E prices",
    "ReserveBid_MarketDocument": "reserve bids",
}


def _xml(document: Document, options: ReadOptions, *wanted: str) -> Element | None:
    if not is_xml(document.data):
        return None
    root = parse_xml(document.data, options.encoding)
    if root.tag == "Acknowledgement_MarketDocument":
        raise Refusal(
            "no_rows", f"it is an answer with no data, which says {shown(text_of(root, 'Reason/text'))}"
        )
    if root.tag not in wanted:
        held = _DOCUMENTS.get(root.tag) or f"XML of the unknown kind {shown(root.tag)}"
        expected = " or ".join(["a table", *(_DOCUMENTS[tag] for tag in wanted)])
        raise Refusal("unknown_format", f"it holds {held}, where {expected} is needed")
    note("format", f"{_DOCUMENTS[root.tag]}, {_STANDARD}")
    return root


def _grid(document: Document, options: ReadOptions) -> tuple[Iterator[Row], str]:
    if document.is_workbook:
        return iter(workbook_rows(document.data, options)), ""
    if document.data.startswith(b"PAR1"):
        return parquet_rows(document.data), ""
    if is_json(document.data):
        raise Refusal("unknown_format", "it is JSON, which is read only for bids: send a table")
    encoding = encoding_of(document.data, options.encoding)
    separator = separator_of(document.data, encoding)
    return delimited_rows(document.data, encoding, separator), separator


def readings_in(document: Document, options: ReadOptions) -> list[Series]:
    if (root := _xml(document, options, "feed", "GL_MarketDocument")) is not None:
        read = green_button_readings if root.tag == "feed" else generation_readings
        return selected(read(root, options), options.filters())
    if is_edifact(document.data):
        note("format", f"MSCONS, {_STANDARD}")
        return selected(mscons_readings(document.data, options), options.filters())
    rows, separator = _grid(document, options)
    top = list(islice(rows, 10))
    if is_nem(top):
        note("format", f"NEM12, {_STANDARD}")
        return selected(nem12_readings(chain(top, rows), options), options.filters())
    return table_readings(*profiled_table(chain(top, rows), separator, options, False), document.stem)


def prices_in(document: Document, options: ReadOptions, currency: str | None) -> list[Series]:
    if (root := _xml(document, options, "Publication_MarketDocument")) is not None:
        return document_prices(root, options.by_node)
    return table_prices(*profiled_table(*_grid(document, options), options, True), currency)


def columns_in(document: Document, options: ReadOptions, columns: Sequence[str]) -> list[Series]:
    _xml(document, options)
    return table_columns(*profiled_table(*_grid(document, options), options, False, columns), columns)


def headers_in(document: Document, options: ReadOptions) -> list[str]:
    _xml(document, options)
    table, options = profiled_table(*_grid(document, options), options, False)
    return [each.header for each in table.without(table.named(options.ignore_column)).columns]


def bids_in(
    document: Document, options: ReadOptions, currency: str | None, opened: OpenAuctions | None
) -> list[FileBid]:
    if (root := _xml(document, options, "ReserveBid_MarketDocument")) is not None:
        return reserve_bids(root, options, currency)
    if is_json(document.data):
        return json_bids(document.data.decode(encoding_of(document.data, options.encoding)), options)
    table = find_table(*_grid(document, options), options, are_bids=True)
    if is_omie(table):
        check_currency(["EUR"], currency)
        return omie_bids(table, options)
    if is_tender_list(table):
        return tender_bids(table, options, currency)
    return table_bids(table, options, currency, opened)
