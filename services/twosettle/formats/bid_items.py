"""The rows of a bid or forecast file, as items of a message on `bids`. They have no revision yet."""

from collections.abc import Sequence
from itertools import groupby

from twosettle.events.fields import instant_text
from twosettle.formats.account import warn
from twosettle.formats.bids.reader import read_bids
from twosettle.formats.forecasts import QuantileColumns
from twosettle.formats.items import Item
from twosettle.formats.open_auctions import OpenAuctions
from twosettle.formats.options import ReadOptions
from twosettle.formats.readers import SeriesRow
from twosettle.formats.sources import BIDS, Source


def bid_items(source: Source, options: ReadOptions, opened: OpenAuctions) -> list[Item]:
    return [
        {
            "auction": auction.id,
            "bid": each.bid | ({"participant": each.participant} if each.participant else {}),
        }
        for each in read_bids(source, options, opened.currency, opened, BIDS)
        for auction in opened.at(each.start, each.end)
    ]


def _left_out(rows: Sequence[SeriesRow], why: str) -> None:
    if rows:
        span = f"from {instant_text(rows[0].start)} to {instant_text(rows[-1].end)}"
        warn(f"left out the rows {span}: {why}")


def forecast_items(rows: Sequence[SeriesRow], columns: QuantileColumns, opened: OpenAuctions) -> list[Item]:
    """Makes an item of each of one plant's rows that is for an open auction, and warns of the others.

    A row that covers only a part of an auction, or more than one, is refused.
    """
    items = []
    for is_open, group in groupby(rows, lambda row: opened.overlaps(row.start, row.end)):
        if not is_open:
            _left_out(list(group), f"{opened.market} has no open auction then")
            continue
        forecasts = [(row, columns.forecast(row)) for row in group]
        for is_whole, run in groupby(forecasts, lambda pair: pair[1] is not None):
            if not is_whole:
                _left_out([row for row, _ in run], "each has an empty cell")
                continue
            for row, forecast in run:
                (auction,) = opened.at(row.start, row.end)
                items.append({"auction": auction.id, "forecast": forecast})
    return items
