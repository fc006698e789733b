"""Tells the format of a file of bids from its content, and reads the JSON ones."""

from datetime import datetime

from twosettle.core.jsontext import read_json
from twosettle.core.names import check_spelling
from twosettle.errors import Refusal
from twosettle.formats.bids.fields import FileBid, field_of
from twosettle.formats.bids.omie import is_omie, omie_bids
from twosettle.formats.bids.reserve_bids import reserve_bids
from twosettle.formats.bids.table import table_bids
from twosettle.formats.bids.tenders import is_tender_list, tender_bids
from twosettle.formats.clock import moment, read_instant
from twosettle.formats.faults import inside, shown
from twosettle.formats.open_auctions import OpenAuctions
from twosettle.formats.options import ReadOptions
from twosettle.formats.questions import known_by
from twosettle.formats.readers import read_file
from twosettle.formats.sheets.workbooks import sheet_in, text_in
from twosettle.formats.sources import STUDIES, Document, Limit, Source
from twosettle.formats.standards.xml import parse_xml
from twosettle.formats.tables.records import find_records
from twosettle.formats.text import checked_name, is_json, is_xml
from twosettle.formats.units import check_currency


def read_bids(
    source: Source,
    options: ReadOptions,
    currency: str | None = None,
    opened: OpenAuctions | None = None,
    limit: Limit = STUDIES,
) -> list[FileBid]:
    """Returns one bid for each participant and interval. The market that takes a bid checks its rules.

    With `currency`, a file that states another is refused.
    """

    def read(document: Document, options: ReadOptions) -> list[FileBid]:
        if is_xml(text := text_in(document, options.encoding)):
            return reserve_bids(parse_xml(text, "ReserveBid_MarketDocument"), options, currency)
        if is_json(text):
            return _json_bids(text, options)
        table = find_records(sheet_in(document, text, options.sheet, limit), field_of, options, True)
        with known_by(each.label for each in table.columns):
            if is_omie(table):
                check_currency(["EUR"], currency)
                return omie_bids(table, options)
            if is_tender_list(table):
                return tender_bids(table, options, currency)
            return table_bids(table, currency, opened)

    def finish(bids: list[FileBid], _: ReadOptions) -> list[FileBid]:
        if not bids:
            raise Refusal("no_rows", "it holds no bids")
        check_spelling(filter(None, dict.fromkeys(each.participant for each in bids)))
        check_spelling({node: None for each in bids if isinstance(node := each.bid.get("node"), str)})
        return bids

    return read_file(source, options, limit, read, finish)


def _json_bids(text: str, options: ReadOptions) -> list[FileBid]:
    """Reads a list of bids, one alone, or the `bids` of a case file."""
    content = read_json(text.encode(errors="surrogatepass"))
    if isinstance(content, dict) and "bids" in content:
        if unknown := sorted(content.keys() - {"bids", "auction", "meter", "called", "real_time_price"}):
            raise Refusal("unknown_field", f"{shown(unknown[0])} is unknown beside bids: give it in each bid")
        content = content["bids"]
    bids = []
    for index, item in enumerate(content if isinstance(content, list) else [content]):
        with inside(f"bids[{index}]"):
            bids.append(_json_bid(item, options))
    return bids


def _json_bid(item: object, options: ReadOptions) -> FileBid:
    if not isinstance(item, dict):
        raise Refusal("invalid_field", "a bid is a JSON object")
    texts = {name: item.pop(name, None) for name in ("participant", "start", "end")}
    for name, text in texts.items():
        if not isinstance(text, str | None):
            raise Refusal("invalid_field", f"its {name} must be text")

    def time(text: str | None) -> datetime | None:
        if text is None:
            return None
        return moment(read_instant(text, options.timezone, order=options.date_order))

    name, start, end = texts["participant"], time(texts["start"]), time(texts["end"])
    if end and not (start and start < end):
        raise Refusal("invalid_interval", "a bid with an end needs a start before it")
    return FileBid(None if name is None else checked_name(name, "participant"), start, end, item)
