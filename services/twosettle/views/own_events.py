"""One holder's part of the notices: its receipts, awards, instructions, settlements and statements."""

import json
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from sqlalchemy import case, func, select, union_all

from twosettle.core.money import micros_text, text_micros
from twosettle.errors import Refusal
from twosettle.events.receipts import Receipt
from twosettle.processors.intake.queries import bids
from twosettle.runtime.notices import BIDDERS, KEPT, Kind, last_position, position_at, receipt_subject
from twosettle.runtime.store import Store
from twosettle.runtime.tables import notices
from twosettle.runtime.transaction import Transaction, filled

_PAGE_NOTICES = 50
_PAGE_CHARACTERS = 2**18
"""A client that does not read keeps one page in memory, and one receipt can be longer than this."""
_MONEY = ("day_ahead", "real_time")


class OwnEvent(NamedTuple):
    id: int
    kind: Kind
    data: str


class Page(NamedTuple):
    events: Sequence[OwnEvent]
    reached: int
    """Nothing of the holder's is left up to this position."""
    is_last: bool


def starting_position(tx: Transaction, after: int | None) -> int:
    """Says where a stream starts: now by default, and for 0 at the oldest notice that is kept."""
    if after is None:
        return last_position(tx)
    # Pruning leaves the newest of the expired notices, as a mark of how far it went.
    oldest = tx.scalar(select(func.min(notices.c.position))) or 0
    if 0 < after < oldest < position_at(tx.now() - KEPT):
        reason = (
            f"events are kept for {KEPT.days} days, and some after this one are gone: read your results anew"
        )
        raise Refusal("conflict", reason, "Last-Event-ID")
    return after


@lru_cache(maxsize=8)
def _read(store: Store, position: int) -> dict[str, Any]:
    """Every stream asks for an auction's notice at the same moment, and it may be megabytes long."""
    with store.read() as tx:
        data: dict[str, Any] = json.loads(
            tx.scalar(select(notices.c.data).where(notices.c.position == position))
        )
    return data


def _own_part(notice: dict[str, Any], holder: str, has_bid: bool) -> str | None:
    heading, amounts = notice["heading"], notice["amounts"]
    is_auctioneer = holder == heading["auctioneer"]
    if not (has_bid or is_auctioneer or any(holder in each for each in amounts.values())):
        return None
    part = {"auction": heading["id"]} | {
        name: heading[name] for name in ("market", "start", "end", "currency")
    }
    part |= notice["facts"]
    for name, by_holder in amounts.items():
        part[name] = by_holder.get(holder, micros_text(0))
        if is_auctioneer:
            others = [amount for each, amount in by_holder.items() if each != holder]
            part[name] = micros_text(-sum(map(text_micros, others))) if name in _MONEY else None
    return json.dumps(part, separators=(",", ":"))


def read_page(store: Store, holder: str, after: int) -> Page:
    column = notices.c
    size = case((column.holder == holder, func.length(column.data)), else_=0).label("size")
    heads = select(column.position, column.holder, column.kind, column.subject, size).where(
        column.position > after
    )
    # Each half is one walk along the index, however far behind the reader is.
    halves = (
        select(heads.where(column.holder == each).order_by(column.position).limit(_PAGE_NOTICES).subquery())
        for each in (holder, BIDDERS)
    )
    with store.read() as tx:
        last = last_position(tx)
        found = sorted(tx.rows(union_all(*halves)))[:_PAGE_NOTICES]
        rows = next(filled(found, lambda row: row.size, _PAGE_CHARACTERS), ())
        own = (row.position for row in rows if row.holder == holder)
        data = {
            r.position: r.data for r in tx.rows_in(select(column.position, column.data), column.position, own)
        }
        auctions = (row.subject for row in rows if row.holder == BIDDERS)
        bid_in = select(bids.c.auction).where(bids.c.participant == holder).distinct()
        entered = {row.auction for row in tx.rows_in(bid_in, bids.c.auction, auctions)}
    events = []
    for row in rows:
        if text := data.get(row.position) or _own_part(
            _read(store, row.position), holder, row.subject in entered
        ):
            events.append(OwnEvent(row.position, row.kind, text))
    is_last = len(rows) == len(found) < _PAGE_NOTICES
    return Page(events, max(last, after) if is_last else rows[-1].position, is_last)


def latest_receipts(tx: Transaction, sender: str, limit: int) -> list[Receipt]:
    """Lists the receipts for a sender's messages on `bids`, as far back as notices are kept."""
    column = notices.c
    query = select(column.data).where(column.holder == sender, column.kind == "receipt")
    query = query.where(column.subject.startswith(receipt_subject("bids", "")))
    rows = tx.rows(query.order_by(column.position.desc()).limit(limit))
    return [Receipt.model_validate_json(row.data) for row in rows]
