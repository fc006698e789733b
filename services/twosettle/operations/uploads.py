"""Sending a file of readings or prices, and what every upload shares."""

from collections.abc import Callable
from typing import TypeVar

from pydantic import Field

from twosettle.core.limits import MAX_UPLOAD_BYTES
from twosettle.core.model import Name
from twosettle.events.fields import Id
from twosettle.formats.account import Account, listening
from twosettle.formats.meter_items import price_items, reading_items
from twosettle.formats.options import ReadOptions
from twosettle.formats.profiles.library import with_answers
from twosettle.operations.executor.definitions import Route, submission
from twosettle.operations.executor.items import Items
from twosettle.operations.roles import FEEDERS
from twosettle.registry.keys import Key
from twosettle.registry.markets import markets_seen_by
from twosettle.registry.profiles import stored_answers, with_stored
from twosettle.runtime.store import Store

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
