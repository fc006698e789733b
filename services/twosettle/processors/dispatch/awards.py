"""Keeps the awards for which instructions are given. The highest run counts, in whatever order they come."""

import hashlib
from collections.abc import Iterable, Sequence
from datetime import datetime
from functools import lru_cache
from typing import NamedTuple

from pydantic_core import from_json, to_json
from sqlalchemy import ColumnElement, select

from twosettle import mechanisms
from twosettle.events.auctions import AuctionCleared, AuctionVoided
from twosettle.mechanisms.interface import LiveAward
from twosettle.processors.dispatch import tables
from twosettle.processors.dispatch.rule import HOUR
from twosettle.registry.runs import rules_of_run
from twosettle.runtime.processor import Incoming
from twosettle.runtime.transaction import Transaction

_PLANS_IN_MEMORY = 64


class Award(NamedTuple):
    """One auction's highest run, without its plan."""

    auction: str
    market: str
    mechanism: str
    run: int
    start: datetime
    end: datetime
    awarded_at: datetime
    """When the broker took the first run. Nobody can have followed an instruction before that."""
    metered: str
    """JSON: for each participant whose meters the auction reads, the top of its forecast in MW, or null."""
    digest: str
    """Of the plan."""

    @property
    def is_replay(self) -> bool:
        """Whether the period was over before it was awarded. Only its samples then say what time it is."""
        return self.end <= self.awarded_at

    @property
    def top_mw(self) -> dict[str, float | None]:
        tops: dict[str, float | None] = from_json(self.metered)
        return tops


_AWARDS = select(*(tables.awards.c[name] for name in Award._fields))


def awards_where(tx: Transaction, *conditions: ColumnElement[bool]) -> list[Award]:
    column = tables.awards.c
    return [Award(*row) for row in tx.rows(_AWARDS.where(*conditions).order_by(column.start, column.auction))]


def find_awards(tx: Transaction, auctions: Iterable[str]) -> dict[str, Award]:
    return {row.auction: Award(*row) for row in tx.rows_in(_AWARDS, tables.awards.c.auction, auctions)}


def _award_of(event: AuctionCleared | AuctionVoided, plan: str | None, awarded_at: datetime) -> Award:
    heading, top_mw = event.auction, {}
    if plan is not None:
        needs = mechanisms.find(heading.mechanism).needs(from_json(plan), None)
        hours = (heading.end - heading.start) / HOUR
        top_mw = dict.fromkeys(needs.meters) | {name: mwh / hours for name, mwh in needs.bid_mwh.items()}
    return Award(
        auction=heading.id,
        market=heading.market,
        mechanism=heading.mechanism,
        run=event.run,
        start=heading.start,
        end=heading.end,
        awarded_at=awarded_at,
        metered=to_json(top_mw).decode(),
        digest=hashlib.sha256((plan or "").encode()).hexdigest(),
    )


def add_awards(tx: Transaction, batch: Sequence[Incoming]) -> list[Award]:
    """Store the runs that are higher than those known, and return them."""
    # A worker's first start reads all of the topic, most of which is long past.
    oldest = tx.now() - tables.KEPT
    arrived = [
        (record.appended_at, event)
        for record, event in batch
        if isinstance(event, AuctionCleared | AuctionVoided)
        and max(event.auction.end, record.appended_at) > oldest
        and mechanisms.find(event.auction.mechanism).gives_instructions
    ]
    known = find_awards(tx, (event.auction.id for _, event in arrived))
    rows = {}
    for appended_at, event in arrived:
        before = known.get(event.auction.id)
        if before is None or event.run > before.run:
            plan = event.plan if isinstance(event, AuctionCleared) else None
            award = _award_of(event, plan, before.awarded_at if before else appended_at)
            known[award.auction] = award
            rows[award.auction] = award._asdict() | {"kept_from": max(award.end, appended_at), "plan": plan}
    tx.upsert(tables.awards, list(rows.values()))
    return [known[auction] for auction in rows]


@lru_cache(maxsize=_PLANS_IN_MEMORY)
def _remembered(store: object, award: Award) -> list[LiveAward]:
    """Give the cache's slot for an award. It starts empty, since a transaction cannot be in its key."""
    return []


def _read_live_award(tx: Transaction, award: Award) -> LiveAward:
    text = tx.scalar(select(tables.awards.c.plan).where(tables.awards.c.auction == award.auction))
    if text is None:
        return LiveAward()
    mechanism, plan = mechanisms.find(award.mechanism), from_json(text)
    terms = rules_of_run(tx, award.auction, award.run).terms if mechanism.needs(plan, None).terms else None
    return mechanism.live_award(plan, terms)


def live_award(tx: Transaction, award: Award) -> LiveAward:
    """Return the award's plants, parties and second stage. A plan is large, so it is read only once."""
    slot = _remembered(tx.connection.engine, award)
    if not slot:
        slot.append(_read_live_award(tx, award))
    return slot[0]
