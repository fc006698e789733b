"""The rows of a bid or forecast file, as items of a message on `bids`. They have no revision yet."""

from collections.abc import Sequence

from twosettle.formats.bids.reader import read_bids
from twosettle.formats.forecasts import QuantileColumns, read_history
from twosettle.formats.items import Item
from twosettle.formats.open_auctions import OpenAuctions
from twosettle.formats.options import ReadOptions
from twosettle.formats.sources import BIDS, FORECASTS, Source


def bid_items(source: Source, options: ReadOptions, opened: OpenAuctions) -> list[Item]:
    return [
        {
            "auction": auction.id,
            "bid": each.bid | ({"participant": each.participant} if each.participant else {}),
        }
        for each in read_bids(source, options, opened.currency, opened, BIDS)
        for auction in opened.at(each.start, each.end)
    ]


def forecast_items(
    source: Source, options: ReadOptions, opened: OpenAuctions, quantiles: Sequence[str], capacity: str | None
) -> list[Item]:
    """`quantiles` are written LEVEL=COLUMN. With none, headers such as P10 give them."""
    columns = (
        QuantileColumns.from_flags(quantiles, capacity)
        if quantiles
        else QuantileColumns.from_headers(source, options, capacity, FORECASTS)
    )
    return [
        {"auction": auction.id, "forecast": period.forecast}
        for period in read_history(source, options, columns, FORECASTS)
        if period.forecast
        for auction in opened.at(period.start, period.end)
    ]
