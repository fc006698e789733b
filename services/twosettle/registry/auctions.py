"""Finding auctions, and closing their gates."""

import json
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, func, select, update

from twosettle import mechanisms
from twosettle.core.limits import MAX_PERIOD_DAYS
from twosettle.errors import Refusal
from twosettle.events.auctions import Heading
from twosettle.events.bids import GateClosed
from twosettle.events.fields import Period
from twosettle.registry.tables import auctions
from twosettle.registry.terms import Rules, checked_rules, read_rules
from twosettle.runtime.transaction import Transaction, chunks

AUCTIONS_IN_MARKER = 100
_other = auctions.alias().c
NOT_CLOSED = auctions.c.id.in_(select(_other.id).where(_other.closed_at.is_(None)))
"""Asked plainly of a list in order of time, SQLite would walk every auction and not use the index."""


class Auction(NamedTuple):
    """A row of the registry's `auctions`. Both kinds of terms are JSON text."""

    id: str
    market: str
    mechanism: str
    currency: str
    auctioneer: str
    start: datetime
    end: datetime
    gate: datetime | None
    terms: str
    hidden_terms: str | None = None
    closed_at: datetime | None = None
    amendments: int = 0
    run: int = 1
    cancelled: bool = False
    fee_per_mwh: str | None = None
    fee_fixed: str | None = None
    fee_per_metered_mwh: str | None = None


def auction_id(market: str, start: datetime) -> str:
    return f"{market}-{start:%Y%m%dT%H%MZ}"


def heading_of(auction: Auction) -> Heading:
    return Heading(**{name: getattr(auction, name) for name in Heading.model_fields})


def rules_of(tx: Transaction, auction: Auction) -> Rules:
    """Gives an auction's rules under its public terms, with no submitted forecast."""
    return checked_rules(tx, auction, auction.terms)


def generator_of(tx: Transaction, auction: Auction) -> str | None:
    """Names the generator whose output is sold, if there is one.

    It answers even for terms that no longer pass, so that those stop no gate and can be repaired.
    """
    try:
        return rules_of(tx, auction).generator
    except Refusal:
        generator: str | None = json.loads(auction.terms).get("generator")
        return generator


def find_auctions(tx: Transaction, ids: Iterable[str]) -> dict[str, Auction]:
    return {row.id: Auction(*row) for row in tx.rows_in(select(auctions), auctions.c.id, ids)}


def auctions_where(
    tx: Transaction, *conditions: ColumnElement[bool], limit: int | None = None
) -> list[Auction]:
    query = select(auctions).where(*conditions).order_by(auctions.c.start, auctions.c.id)
    return [Auction(*row) for row in tx.rows(query.limit(limit))]


def require_auction(tx: Transaction, auction: str) -> Auction:
    if row := find_auctions(tx, [auction]).get(auction):
        return row
    raise Refusal("not_found", f"there is no auction {auction}")


def count_open(tx: Transaction, market: str) -> int:
    return int(tx.scalar(select(func.count()).where(auctions.c.market == market, NOT_CLOSED)))


def open_in_market(tx: Transaction, market: str) -> list[Auction]:
    return auctions_where(tx, auctions.c.market == market, NOT_CLOSED)


def runs_across(tx: Transaction, moment: datetime) -> bool:
    """Says whether any auction starts before this moment and ends after it."""
    started = auctions.c.start.between(moment - timedelta(days=MAX_PERIOD_DAYS), moment)
    across = select(auctions.c.id).where(started, auctions.c.start != moment, auctions.c.end > moment)
    return tx.row(across.limit(1)) is not None


def overlapping(tx: Transaction, market: str, period: Period) -> Auction | None:
    """Finds the last of a market's auctions that overlaps a period.

    They never overlap each other, so only the last to start before the period ends can reach into it.
    """
    earliest = period.start - timedelta(days=MAX_PERIOD_DAYS)
    query = select(auctions).where(auctions.c.market == market, auctions.c.start > earliest)
    last = tx.row(query.where(auctions.c.start < period.end).order_by(auctions.c.start.desc()).limit(1))
    return Auction(*last) if last and last.end > period.start else None


def set_hidden_terms(tx: Transaction, auction: str, hidden: dict[str, Any]) -> None:
    """Stores terms that nobody can read until the gate, where they join the others."""
    row = require_auction(tx, auction)
    if row.closed_at:
        raise Refusal("conflict", f"the gate of {auction} has closed")
    public = json.loads(row.terms)
    if repeated := sorted(public.keys() & hidden.keys()):
        raise Refusal("conflict", "this term is already public", repeated[0][:80])
    mechanism = mechanisms.find(row.mechanism)
    if others := sorted(hidden.keys() - set(mechanism.hidden_fields)):
        allowed = " and ".join(mechanism.hidden_fields) or "no term"
        raise Refusal("invalid_field", f"{row.mechanism} lets {allowed} be hidden", others[0][:80])
    read_rules(tx, row, public | hidden)
    tx.write(update(auctions).where(auctions.c.id == auction).values(hidden_terms=json.dumps(hidden)))


def close_gates(
    tx: Transaction, ids: Sequence[str], partitions: int, not_before: datetime | None = None
) -> list[GateClosed]:
    """Closes gates, and returns a marker for each partition. Closing again sends them again, harmlessly."""
    markers = []
    for batch in chunks(ids, AUCTIONS_IN_MARKER):
        still_open = update(auctions).where(auctions.c.id.in_(batch), auctions.c.closed_at.is_(None))
        tx.write(still_open.values(closed_at=tx.now()))
        markers += [
            GateClosed(
                auctions=list(batch), partition=partition, partitions=partitions, not_before=not_before
            )
            for partition in range(partitions)
        ]
    return markers
