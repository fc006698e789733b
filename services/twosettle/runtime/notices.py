"""Stores the notices that make up each key holder's event stream, in the order of their commits.

A notice's position is given under a lock that is taken last and held to the commit. So whoever can see a
notice can see all before it, and a reader needs to remember only one number. That number is also a time, in
microseconds, so a restored store gives out none that a reader has already passed.
"""

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Literal, NamedTuple

from pydantic_core import to_json
from sqlalchemy import func, select

from twosettle.events.auctions import AuctionCleared, AuctionEvent, AuctionSettled, AuctionVoided
from twosettle.events.event import Event
from twosettle.events.receipts import Receipt
from twosettle.events.telemetry import Instruction
from twosettle.runtime.tables import notices
from twosettle.runtime.transaction import Transaction

Kind = Literal["receipt", "award", "instruction", "settlement", "statement"]
BIDDERS = ""
"""The holder of an auction's notice. One row serves all, and each reader is shown its own part."""
KEPT = timedelta(days=7)


class Notice(NamedTuple):
    holder: str
    kind: Kind
    subject: str
    data: str
    """JSON."""


def receipt_subject(topic: str, message_id: str) -> str:
    return f"{topic}/{message_id}"


def _of_auction(kind: Kind, event: AuctionEvent, state: str, **amounts: dict[str, str]) -> Notice:
    facts = {"state": state} | event.model_dump(include={"run", "version", "code"})
    data = {"heading": event.auction, "facts": facts, "amounts": amounts}
    return Notice(BIDDERS, kind, event.auction.id, to_json(data).decode())


def notice_of(event: Event, value: bytes) -> Notice | None:
    """Returns the notice for an event, if it has one. `value` is the event as JSON."""
    if type(event) is Receipt:
        return Notice(event.sender, "receipt", receipt_subject(event.source_topic, event.id), value.decode())
    if type(event) is Instruction:
        return Notice(event.participant, "instruction", event.auction, value.decode())
    if type(event) is AuctionCleared:
        return _of_auction("award", event, "cleared", award=event.awards, day_ahead=event.day_ahead)
    if type(event) is AuctionVoided:
        return _of_auction("award", event, "void", award={}, day_ahead={})
    if type(event) is AuctionSettled and event.day_ahead is not None:
        return _of_auction(
            "settlement", event, event.state, day_ahead=event.day_ahead, real_time=event.real_time
        )
    if type(event) is AuctionSettled:
        return _of_auction(
            "settlement", event, event.state, delivered=event.delivered_mwh, real_time=event.real_time
        )
    return None


def position_at(moment: datetime) -> int:
    return int(moment.timestamp() * 1_000_000)


def last_position(tx: Transaction) -> int:
    return int(tx.scalar(select(func.max(notices.c.position))) or 1)


def add(tx: Transaction, added: Sequence[Notice]) -> None:
    def write() -> None:
        tx.lock("notices", [""])
        first = max(last_position(tx) + 1, position_at(tx.now()))
        tx.append(notices, [(position, *notice) for position, notice in enumerate(added, first)])

    if added:
        tx.before_commit.append(write)
