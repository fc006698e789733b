"""Sending a file of readings, prices, bids or forecasts."""

import json
from collections.abc import Callable
from functools import cache
from typing import Literal, TypeVar

from pydantic import Field

from twosettle.core.limits import MAX_UPLOAD_BYTES
from twosettle.core.model import Name
from twosettle.errors import Refusal
from twosettle.events.auctions import Heading
from twosettle.events.fields import Id, LongId
from twosettle.formats import ReadOptions
from twosettle.formats.account import Account, listening
from twosettle.formats.bid_items import bid_items, forecast_items
from twosettle.formats.items import Item, price_items, reading_items
from twosettle.formats.open_auctions import OpenAuctions
from twosettle.formats.profiles.library import with_answers
from twosettle.mechanisms import spans_periods
from twosettle.operations.executor.definitions import Route, submission
from twosettle.operations.executor.items import Items
from twosettle.operations.replacing import replacing
from twosettle.operations.roles import BIDDERS, FEEDERS
from twosettle.registry.auctions import require_auction
from twosettle.registry.calendar import Day
from twosettle.registry.keys import Key
from twosettle.registry.markets import markets_seen_by, require_market
from twosettle.registry.profiles import stored_answers, with_stored
from twosettle.registry.terms import count_periods
from twosettle.runtime.store import Store
from twosettle.views.auctions import AuctionFilter, list_auctions
from twosettle.views.days import find_day

T = TypeVar("T")


class FileUpload(ReadOptions):
    content: bytes
    filename: Name = "upload"

    @property
    def source(self) -> tuple[str, bytes]:
        return self.filename, self.content


class ReadingUpload(FileUpload):
    version: int = Field(1, ge=1, le=2**53 - 1, description="To correct what was sent, give a higher one.")
    overrule: bool = Field(False, description="As an operator, outrank whatever a feed has sent.")


class PriceUpload(ReadingUpload):
    market: Id


class _ForAuctions(FileUpload):
    market: Id
    revision: int | None = Field(None, ge=1, le=2**53 - 1, description="By default, replace what stands.")


class BidUpload(_ForAuctions):
    auction: list[LongId] = Field([], description="For bids with no time. By default, every open auction.")
    day: Day | None = Field(None, description="Bids with no time go only to this local day's open auctions.")


class ForecastUpload(_ForAuctions):
    quantile: list[Name] = Field([], description="LEVEL=COLUMN. By default, the columns headed as P10 is.")
    capacity_column: Name | None = Field(None, description="The column that holds the plant's capacity.")


def upload_route(kind: str, preview_flag: str = "preview") -> Route:
    return Route(
        "POST",
        f"/uploads/{kind}",
        body_field="content",
        body_limit=MAX_UPLOAD_BYTES,
        preview_flag=preview_flag,
    )


def read_upload(
    store: Store, key: Key, upload: FileUpload, read: Callable[[ReadOptions], T]
) -> tuple[T, Account]:
    """Reads an upload with its own options and those of the caller's stored profiles."""
    with store.read() as tx:
        options, answers = with_stored(tx, key, ReadOptions.parse(upload.given())), stored_answers(tx, key)
    with listening() as account:
        return with_answers(read, options, answers.get), account


def _open_auctions(store: Store, market: str, for_untimed_rows: list[str]) -> OpenAuctions:
    with store.read() as tx:
        pages = [list_auctions(tx, wanted := AuctionFilter(market=market, state="open", limit=10_000))]
        while pages[-1].next:
            pages.append(list_auctions(tx, wanted.model_copy(update={"after": pages[-1].next})))

    @cache
    def periods(auction: Heading) -> int | None:
        if not spans_periods(auction.mechanism):
            return None
        with store.read() as tx:
            return count_periods(auction, json.loads(require_auction(tx, auction.id).terms))

    return OpenAuctions(market, (each for page in pages for each in page.auctions), for_untimed_rows, periods)


def _open_on_day(store: Store, upload: BidUpload) -> list[str]:
    if upload.day is None:
        return []
    with store.read() as tx:
        day = find_day(tx, require_market(tx, upload.market), upload.day)
    if found := [each.id for each in day.auctions if each.state == "open"]:
        return found
    raise Refusal("not_found", f"{upload.market} has no open auction on {upload.day}", "day")


def _for_auctions(
    store: Store,
    key: Key,
    upload: _ForAuctions,
    kind: Literal["bids", "forecasts"],
    items: list[Item],
    account: Account,
) -> Items:
    if upload.revision:
        items = [item | {"revision": upload.revision} for item in items]
    with store.read() as tx:
        return replacing(tx, key, kind, items)._replace(account=account)


@submission(FEEDERS, upload_route("readings"))
def upload_readings(store: Store, key: Key, upload: ReadingUpload) -> Items:
    """A meter file in any form that `twosettle meter read` takes. Sending it twice changes nothing."""
    items, account = read_upload(
        store,
        key,
        upload,
        lambda options: reading_items(upload.source, options, upload.version, upload.overrule),
    )
    return Items("readings", items, account=account)


@submission(FEEDERS, upload_route("prices"))
def upload_prices(store: Store, key: Key, upload: PriceUpload) -> Items:
    """A file of one market's prices. Those that are not real-time ones need `kind`."""
    with store.read() as tx:
        market = next((each for each in markets_seen_by(tx, key) if each.id == upload.market), None)
    currency, has_nodes = (market.currency, "network" in market.terms) if market else (None, False)
    details = (upload.market, currency, upload.version, upload.overrule, has_nodes)
    items, account = read_upload(
        store, key, upload, lambda options: price_items(upload.source, options, *details)
    )
    return Items("prices", items, account=account)


@submission(BIDDERS, upload_route("bids"))
def upload_bids(store: Store, key: Key, upload: BidUpload) -> Items:
    """A file of the caller's bids in one market. Each replaces the caller's bid in its auction."""
    opened = _open_auctions(store, upload.market, upload.auction or _open_on_day(store, upload))
    items, account = read_upload(
        store, key, upload, lambda options: bid_items(upload.source, options, opened)
    )
    return _for_auctions(store, key, upload, "bids", items, account)


@submission(BIDDERS, upload_route("forecasts"))
def upload_forecasts(store: Store, key: Key, upload: ForecastUpload) -> Items:
    """A generator's forecasts: a table with a row for each period and a column for each quantile."""
    details = (_open_auctions(store, upload.market, []), upload.quantile, upload.capacity_column)
    items, account = read_upload(
        store, key, upload, lambda options: forecast_items(upload.source, options, *details)
    )
    return _for_auctions(store, key, upload, "forecasts", items, account)
