"""Sending a file of bids or forecasts: one's own, or as an agent those of many participants."""

import json
from collections.abc import Sequence
from functools import cache, partial

from pydantic import Field

from twosettle.core.model import Name
from twosettle.errors import Refusal
from twosettle.events.auctions import Heading
from twosettle.events.fields import Id, LongId
from twosettle.formats.account import Account
from twosettle.formats.bid_items import bid_items, forecast_items
from twosettle.formats.forecasts import QuantileColumns, read_plants
from twosettle.formats.items import Item
from twosettle.formats.open_auctions import NothingOpen, OpenAuctions
from twosettle.formats.options import ReadOptions
from twosettle.formats.sources import FORECASTS
from twosettle.mechanisms import spans_periods, takes_plants
from twosettle.operations.executor.definitions import submission
from twosettle.operations.executor.items import Items
from twosettle.operations.replacing import Kind, replacing
from twosettle.operations.roles import BIDDERS_AND_AGENTS
from twosettle.operations.uploads import FileUpload, read_upload, upload_route
from twosettle.registry.auctions import require_auction
from twosettle.registry.calendar import Day
from twosettle.registry.keys import Key
from twosettle.registry.mandates import AGENT_ROLES, require_any_mandate
from twosettle.registry.markets import Market, list_markets, require_market
from twosettle.registry.participants import find_participants
from twosettle.registry.terms import count_periods
from twosettle.runtime.store import Store
from twosettle.views.auctions import AuctionFilter, list_auctions
from twosettle.views.days import find_day


class _ForAuctions(FileUpload):
    revision: int | None = Field(None, ge=1, le=2**53 - 1, description="By default, replace what stands.")


class BidUpload(_ForAuctions):
    market: Id
    auction: list[LongId] = Field([], description="For bids with no time. By default, every open auction.")
    day: Day | None = Field(None, description="Bids with no time go only to this local day's open auctions.")
    only_dated: bool = Field(False, description="Refuse the file if a bid in it has no time.")


class ForecastUpload(_ForAuctions):
    market: Id | None = Field(
        None, description="By default, for each plant the market that sells its output."
    )
    quantile: list[Name] = Field([], description="LEVEL=COLUMN. By default, the columns headed as P10 is.")
    capacity_column: Name | None = Field(None, description="The column that holds the plant's capacity.")


def _open_auctions(store: Store, market: str, for_untimed_rows: Sequence[str] | None = ()) -> OpenAuctions:
    with store.read() as tx:
        require_market(tx, market)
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


def _for_untimed_rows(store: Store, upload: BidUpload) -> list[str] | None:
    """Names the auctions that bids with no time go to. An empty list is all, and None refuses such bids."""
    if upload.auction or upload.day is None:
        return upload.auction or (None if upload.only_dated else [])
    with store.read() as tx:
        day = find_day(tx, require_market(tx, upload.market), upload.day)
    if found := [each.id for each in day.auctions if each.state == "open"]:
        return found
    raise Refusal("not_found", f"{upload.market} has no open auction on {upload.day}", "day")


def _numbered(
    store: Store, key: Key, upload: _ForAuctions, kind: Kind, items: list[Item], account: Account
) -> Items:
    if upload.revision:
        items = [item | {"revision": upload.revision} for item in items]
    with store.read() as tx:
        return replacing(tx, key, kind, items)._replace(account=account)


def _names_no_participant() -> Refusal:
    reason = "the file does not say whose it is: give it a column `participant`, or give --on-behalf-of"
    return Refusal("missing_field", reason)


@submission(BIDDERS_AND_AGENTS, upload_route("bids"))
def upload_bids(store: Store, key: Key, upload: BidUpload) -> Items:
    """A file of bids in one market, each in place of its bidder's last. An agent's names the bidders."""
    with store.read() as tx:
        require_any_mandate(tx, key)
    opened = _open_auctions(store, upload.market, _for_untimed_rows(store, upload))
    items, account = read_upload(
        store, key, upload, lambda options: bid_items(upload.source, options, opened)
    )
    if key.role in AGENT_ROLES:
        if not all("participant" in item["bid"] for item in items):
            raise _names_no_participant()
        items = [item | {"on_behalf_of": item["bid"]["participant"]} for item in items]
    return _numbered(store, key, upload, "bids", items, account)


def _market_of(markets: Sequence[Market], plant: str | None) -> Market:
    """Finds the one active market that sells this plant's output."""
    selling = [each for each in markets if plant and each.terms.get("generator") == plant]
    if len(found := [each for each in selling if each.state == "active"]) != 1:
        how_many = "several markets have" if found else "no active market has"
        reason = f"{how_many} {plant or 'this plant'} as its generator: name the market"
        raise Refusal("missing_field", reason, "market")
    return found[0]


def _check_is_one_plant(store: Store, plants: Sequence[str | None], meant: str | None) -> None:
    """Refuses a file that has another plant's rows. A provider's own name for the one plant will do."""
    with store.read() as tx:
        others = sorted(find_participants(tx, filter(None, plants)).keys() - {meant})
    if len(plants) > 1 or (meant and others):
        other = others[0] if others else plants[-1]
        reason = (
            f"it has rows of {other}, and the forecast is for {meant or 'one plant'}: choose with --where"
        )
        raise Refusal("mixed_series", reason)


@submission(BIDDERS_AND_AGENTS, upload_route("forecasts"))
def upload_forecasts(store: Store, key: Key, upload: ForecastUpload) -> Items:
    """A table with a row for each period and a column for each quantile, and perhaps one for the plant.

    Rows outside the open auctions are left out. In a market where plants bid, a forecast is the plant's bid.
    """
    with store.read() as tx:
        require_any_mandate(tx, key)
        markets = list_markets(tx)
        named = require_market(tx, upload.market) if upload.market else None
    kind: Kind = "bids" if named and takes_plants(named.mechanism) else "forecasts"
    own = key.holder if key.role == "participant" else None
    opened = cache(partial(_open_auctions, store))

    def read(options: ReadOptions) -> list[Item]:
        columns = QuantileColumns.of_file(upload.source, options, upload.quantile, upload.capacity_column)
        plants = read_plants(upload.source, options, columns, FORECASTS)
        # Rows go by their plant only where the market, or the mandate, is another for each.
        if named and (kind == "forecasts" or key.role not in AGENT_ROLES):
            meant = own if kind == "bids" else named.terms.get("generator")
            _check_is_one_plant(store, list(plants), meant)
            plants = {meant: next(iter(plants.values()))}
        items = []
        for name, rows in plants.items():
            plant = name or own
            market = named or _market_of(markets, plant)
            whose = {}
            if key.role in AGENT_ROLES:
                if plant is None:
                    raise _names_no_participant()
                whose = {"on_behalf_of": plant}
            try:
                found = forecast_items(rows, columns, opened(market.id))
            except NothingOpen:
                found = []
            items += [whose | (_as_bid(each) if kind == "bids" else each) for each in found]
        if not items:
            raise NothingOpen(f"it has no forecast for an open auction of {upload.market or 'any market'}")
        return items

    items, account = read_upload(store, key, upload, read)
    return _numbered(store, key, upload, kind, items, account)


def _as_bid(item: Item) -> Item:
    return {"auction": item["auction"], "bid": {"forecast": item["forecast"]}}
