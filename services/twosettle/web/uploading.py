"""Reads an uploaded file, and sends it or says what it would send."""

import json
from collections import deque
from collections.abc import Sequence
from functools import cache
from typing import Literal, NamedTuple

from pydantic import Field
from starlette.concurrency import iterate_in_threadpool, run_in_threadpool

from twosettle.core.model import Name
from twosettle.events.auctions import Heading
from twosettle.events.fields import Id, LongId
from twosettle.events.packing import Packed, Summary, Tally, pack
from twosettle.formats import ReadOptions, Source
from twosettle.formats.account import Account, listening
from twosettle.formats.bid_items import bid_items, forecast_items
from twosettle.formats.items import Item, price_items, reading_items
from twosettle.formats.open_auctions import OpenAuctions
from twosettle.mechanisms import spans_periods
from twosettle.processors.wiring import Platform
from twosettle.registry.auctions import require_auction
from twosettle.registry.keys import Key
from twosettle.registry.markets import markets_seen_by
from twosettle.registry.profiles import list_profiles, with_stored
from twosettle.registry.terms import count_periods
from twosettle.reports.auctions import AuctionFilter, list_auctions
from twosettle.web.previews import ITEMS_SHOWN, Uploaded, curves
from twosettle.web.revising import revised
from twosettle.web.submitting import PublicTopic, await_receipt, publish

_RECEIPT_WAIT_SECONDS = 30
_MESSAGES_AHEAD = 8


class FileUpload(ReadOptions):
    filename: Name = "upload"
    preview: bool = Field(False, description="Read the file and say how, but send nothing.")

    def options(self) -> ReadOptions:
        return ReadOptions.parse(self.given())


class Upload(FileUpload):
    version: int = Field(1, ge=1, le=2**53 - 1, description="To correct what was sent, give a higher one.")
    overrule: bool = Field(False, description="As an operator, outrank whatever a feed has sent.")


class PriceUpload(Upload):
    market: Id


class _ForAuctions(FileUpload):
    market: Id
    revision: int | None = Field(None, ge=1, le=2**53 - 1, description="By default, replace what stands.")


class BidUpload(_ForAuctions):
    auction: list[LongId] = Field([], description="For bids with no time. By default, every open auction.")


class ForecastUpload(_ForAuctions):
    quantile: list[Name] = Field([], description="LEVEL=COLUMN. By default, the columns headed as P10 is.")
    capacity_column: Name | None = Field(None, description="The column that holds the plant's capacity.")


class Prepared(NamedTuple):
    field: str
    """The list of a message that the items go in."""
    items: Sequence[Item]
    account: Account

    def answer(self, summary: Summary) -> Uploaded:
        return Uploaded(**dict(summary), understood=self.account.findings, warnings=self.account.warnings)

    def preview(self) -> Uploaded:
        answer = self.answer(Summary(counts={"read": len(self.items)}, problems=[]))
        return answer.model_copy(update={"items": self.items[:ITEMS_SHOWN], "curves": curves(self.items)})


def _open_auctions(platform: Platform, market: str, untimed: list[str]) -> OpenAuctions:
    with platform.store.read() as tx:
        pages = [list_auctions(tx, wanted := AuctionFilter(market=market, state="open", limit=10_000))]
        while pages[-1].next:
            pages.append(list_auctions(tx, wanted.model_copy(update={"after": pages[-1].next})))

    @cache
    def periods(auction: Heading) -> int | None:
        if not spans_periods(auction.mechanism):
            return None
        with platform.store.read() as tx:
            return count_periods(auction, json.loads(require_auction(tx, auction.id).terms))

    return OpenAuctions(market, (each for page in pages for each in page.auctions), untimed, periods)


def _numbered(
    platform: Platform, key: Key, kind: Literal["bid", "forecast"], items: list[Item], revision: int | None
) -> list[Item]:
    if revision:
        return [item | {"revision": revision} for item in items]
    with platform.store.read() as tx:
        return revised(tx, key.holder, kind, items)


def profile_names(platform: Platform, key: Key) -> list[str]:
    with platform.store.read() as tx:
        return [*(each.name for each in list_profiles(tx, key)), "none"]


def read_upload(platform: Platform, key: Key, source: Source, upload: FileUpload) -> Prepared:
    """The kind of `upload` says what the file holds. The caller has checked the key's role."""
    with platform.store.read() as tx:
        options = with_stored(tx, key, upload.options())
    with listening() as account:
        if isinstance(upload, BidUpload):
            items = bid_items(source, options, _open_auctions(platform, upload.market, upload.auction))
            return Prepared("bids", _numbered(platform, key, "bid", items, upload.revision), account)
        if isinstance(upload, ForecastUpload):
            opened = _open_auctions(platform, upload.market, [])
            items = forecast_items(source, options, opened, upload.quantile, upload.capacity_column)
            return Prepared(
                "forecasts", _numbered(platform, key, "forecast", items, upload.revision), account
            )
        assert isinstance(upload, Upload)
        if isinstance(upload, PriceUpload):
            with platform.store.read() as tx:
                market = next((each for each in markets_seen_by(tx, key) if each.id == upload.market), None)
            currency, has_nodes = (market.currency, "network" in market.terms) if market else (None, False)
            items = price_items(
                source, options, upload.market, currency, upload.version, upload.overrule, has_nodes
            )
            return Prepared("prices", items, account)
        return Prepared("readings", reading_items(source, options, upload.version, upload.overrule), account)


async def send_items(platform: Platform, key: Key, field: str, items: Sequence[Item]) -> Summary:
    """Bids have a gate to meet, so all go at once. Readings may be millions, and go as they are answered."""
    topic: PublicTopic = "bids" if field in ("bids", "forecasts") else "readings"
    tally, wait_seconds = Tally(), _RECEIPT_WAIT_SECONDS
    unanswered: deque[Packed] = deque()

    async def count_oldest() -> None:
        nonlocal wait_seconds
        message = unanswered.popleft()
        receipt = await await_receipt(platform, topic, key, message.id, wait_seconds)
        wait_seconds = wait_seconds if receipt else 0
        tally.add(message, receipt.model_dump(exclude_none=True) if receipt else None)

    async for message in iterate_in_threadpool(pack(field, items)):
        await run_in_threadpool(publish, platform, topic, key, message.body)
        unanswered.append(message)
        if topic == "readings" and len(unanswered) > _MESSAGES_AHEAD:
            await count_oldest()
    while unanswered:
        await count_oldest()
    return tally.summary()
