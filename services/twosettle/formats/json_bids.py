"""Bids written as JSON: a list of them, one alone, or the `bids` of a case file."""

from datetime import datetime

from twosettle.core.jsontext import read_json
from twosettle.errors import Refusal
from twosettle.formats.clock import choices, moment, named_zone
from twosettle.formats.faults import shown
from twosettle.formats.options import ReadOptions
from twosettle.formats.rows import FileBid
from twosettle.formats.stamps import read_stamps
from twosettle.formats.text import checked_name


def json_bids(text: str, options: ReadOptions) -> list[FileBid]:
    content = read_json(text.encode(errors="surrogatepass"))
    if isinstance(content, dict) and "bids" in content:
        if unknown := sorted(content.keys() - {"bids", "auction", "meter", "called", "real_time_price"}):
            raise Refusal("unknown_field", f"{shown(unknown[0])} is unknown beside bids: give it in each bid")
        content = content["bids"]
    bids = []
    for index, item in enumerate(content if isinstance(content, list) else [content]):
        try:
            bids.append(_bid(item, options))
        except Refusal as refusal:
            raise Refusal(refusal.code, refusal.reason, f"bids[{index}]") from None
    return bids


def _bid(item: object, options: ReadOptions) -> FileBid:
    if not isinstance(item, dict):
        raise Refusal("invalid_field", "a bid is a JSON object")
    texts = {name: item.pop(name, None) for name in ("participant", "start", "end")}
    for name, text in texts.items():
        if not isinstance(text, str | None):
            raise Refusal("invalid_field", f"its {name} must be text")
    start, end = (None if texts[name] is None else _time(texts[name], options) for name in ("start", "end"))
    if end and not (start and start < end):
        raise Refusal("invalid_interval", "a bid with an end needs a start before it")
    name = texts["participant"]
    return FileBid(None if name is None else checked_name(name, "participant"), start, end, item)


def _time(text: str, options: ReadOptions) -> datetime:
    stamp = read_stamps([text], options.date_order, lambda _: 0)[text]
    instants = choices(stamp, named_zone(options.timezone) if options.timezone else None)
    if len(instants) != 1:
        reason = f"{shown(text)} is skipped or repeated as the clocks change: write it with its UTC offset"
        raise Refusal("ambiguous_hour", reason)
    return moment(instants[0])
