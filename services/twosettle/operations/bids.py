"""Sending messages of bids, readings or samples, fetching their receipts, and reading one's own bids."""

from typing import Annotated, Any, Self

from anyio.to_thread import run_sync
from pydantic import Field, model_validator

from twosettle.core.limits import MAX_ITEMS_IN_MESSAGE
from twosettle.core.model import Model
from twosettle.errors import Refusal
from twosettle.events.bids import BidMessage
from twosettle.events.fields import Id, LongId
from twosettle.events.readings import ReadingMessage
from twosettle.events.receipts import Receipt
from twosettle.events.telemetry import TelemetryMessage
from twosettle.operations.executor.definitions import Document, Route, query, relay, submission
from twosettle.operations.executor.items import Items
from twosettle.operations.executor.receipts import (
    PublicTopic,
    await_receipt,
    publish,
    receipt_for_participant,
)
from twosettle.operations.replacing import Kind, replacing
from twosettle.operations.roles import ANYONE, BIDDERS, BIDDERS_AND_AGENTS, FEEDERS
from twosettle.processors.wiring import Platform
from twosettle.registry.keys import Key
from twosettle.registry.mandates import require_any_mandate
from twosettle.registry.messages import read_envelope
from twosettle.runtime.store import Store
from twosettle.runtime.transaction import Transaction
from twosettle.views.own_bids import OwnRevision, RevisionFilter, StandingBid, own_revisions, standing_bids

Wait = Annotated[float, Field(ge=0, le=60, description="How long to wait for the receipt.")]
Unnumbered = Annotated[list[dict[str, Any]], Field(default_factory=list, max_length=MAX_ITEMS_IN_MESSAGE)]


class SendMessage(Model):
    message: bytes
    wait_seconds: Wait = 10


class Queued(Model):
    """The broker has the message, so it counts. Its receipt is not ready yet."""

    id: str


class WhichReceipt(Model):
    topic: PublicTopic
    message: LongId
    wait_seconds: Wait = 0


class ReplaceBids(Model):
    """One of a message's lists. Its items need no `revision`."""

    bids: Unnumbered
    forecasts: Unnumbered
    standing_bids: Unnumbered

    @property
    def kinds(self) -> list[Kind]:
        kinds: list[Kind] = ["bids", "forecasts", "standing_bids"]
        return [kind for kind in kinds if getattr(self, kind)]

    @model_validator(mode="after")
    def _check_one_kind(self) -> Self:
        if len(self.kinds) != 1:
            raise ValueError("give one of bids, forecasts and standing_bids")
        return self


class InMarket(Model):
    market: Id | None = None


def _json(answer: Model, status: int = 200) -> Document:
    return Document(answer.model_dump_json(exclude_none=True).encode(), "application/json", status=status)


def _message_route(path: str, model: type[Model]) -> Route:
    # The body is signed as it came, and its items are judged one by one, so nothing here parses it.
    return Route("POST", path, body_field="message", body_model=model, other_answers=((202, Queued),))


async def _send_message(platform: Platform, topic: PublicTopic, key: Key, sent: SendMessage) -> Document:
    def send() -> str:
        message_id: str = read_envelope(sent.message)["id"]
        publish(platform, topic, key, sent.message)
        return message_id

    message_id = await run_sync(send)
    receipt = await await_receipt(platform, topic, key, message_id, sent.wait_seconds, sent.message)
    return _json(receipt) if receipt else _json(Queued(id=message_id), 202)


def _check_names_its_participant(store: Store, key: Key, message: bytes) -> None:
    """An agent's message is signed as it came, so the participant must be named in it."""
    with store.read() as tx:
        require_any_mandate(tx, key)
    if key.acting_from and read_envelope(message).get("on_behalf_of") != key.holder:
        raise Refusal("invalid_field", f"it must be {key.holder}, as in the request's header", "on_behalf_of")


@relay(BIDDERS_AND_AGENTS, _message_route("/bids", BidMessage))
async def submit_bids(platform: Platform, key: Key, sent: SendMessage) -> Receipt | Document:
    """Bids, withdrawals and forecasts. The receipt says what became of each."""
    if key.own.role not in BIDDERS:
        await run_sync(_check_names_its_participant, platform.store, key, sent.message)
    return await _send_message(platform, "bids", key, sent)


@relay(FEEDERS, _message_route("/readings", ReadingMessage))
async def submit_readings(platform: Platform, key: Key, sent: SendMessage) -> Receipt | Document:
    """Readings, prices and reserve calls. The receipt lists those that were not simply accepted."""
    return await _send_message(platform, "readings", key, sent)


@relay(FEEDERS, _message_route("/telemetry", TelemetryMessage))
async def submit_samples(platform: Platform, key: Key, sent: SendMessage) -> Receipt | Document:
    """Meters' live power, for instructions. The receipt lists those that were passed over or refused."""
    return await _send_message(platform, "telemetry", key, sent)


@relay(ANYONE, Route("GET", "/receipts/{topic}/{message}"))
async def show_receipt(platform: Platform, key: Key, wanted: WhichReceipt) -> Receipt | Document:
    """The receipt for one of the caller's own messages, by HTTP or by Kafka, or for one of its agent's."""
    if (key.role, wanted.topic) == ("participant", "bids") and (
        found := await run_sync(receipt_for_participant, platform.store, key, wanted.message)
    ):
        return _json(found)
    receipt = await await_receipt(
        platform, wanted.topic, key, wanted.message, wanted.wait_seconds, is_just_sent=False
    )
    if receipt is None:
        raise Refusal("not_found", f"{key.holder} has no receipt for {wanted.message} yet")
    return _json(receipt)


@submission(BIDDERS, Route("PUT", "/bids"))
def replace_bids(store: Store, key: Key, order: ReplaceBids) -> Items:
    """Each item replaces what the caller has there. The market works out its revision."""
    (kind,) = order.kinds
    with store.read() as tx:
        return replacing(tx, key, kind, getattr(order, kind))


@query(BIDDERS, "/revisions")
def list_revisions(tx: Transaction, key: Key, wanted: RevisionFilter) -> list[OwnRevision]:
    """The caller's bid and highest revisions in each of many auctions, so that it can amend them."""
    return own_revisions(tx, key.holder, wanted)


@query(BIDDERS, "/standing-bids")
def list_standing_bids(tx: Transaction, key: Key, wanted: InMarket) -> list[StandingBid]:
    """The caller's own. They are placed and withdrawn as `standing_bids` in a message to /v1/bids."""
    return standing_bids(tx, key.holder, wanted.market)
