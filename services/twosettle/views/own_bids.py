"""What one sender has in the market. Nobody else may see it."""

import json
from typing import Any

from pydantic import Field
from sqlalchemy import ColumnElement

from twosettle.core.model import Model
from twosettle.events.bids import Schedule
from twosettle.events.fields import Id, Instant, LongId, Window
from twosettle.processors.intake import queries as intake
from twosettle.processors.intake.queries import (
    Revision,
    StandingRevision,
    covering,
    highest_revisions,
    highest_standing,
)
from twosettle.registry.auctions import NOT_CLOSED, auctions_where
from twosettle.registry.tables import auctions
from twosettle.runtime.transaction import Transaction


class StandingBid(Schedule):
    market: str
    name: str
    revision: int
    bid: dict[str, Any] | None = Field(description="Null once it is withdrawn.")
    received_at: Instant
    agent: str | None = Field(None, description="Who placed it for you. It is made while that mandate holds.")


class OwnRevision(Model):
    auction: str
    revision: int = Field(description="Of the sender's bid or withdrawal, and 0 with none. Send one higher.")
    bid: dict[str, Any] | None = Field(description="Null with none, or after a withdrawal.")
    forecast_revision: int
    standing_bid: str | None = Field(description="The name of the standing bid that the gate would make.")


class RevisionFilter(Window):
    """With no `auction` and no times, the auctions that are open."""

    auction: list[LongId] = Field(default_factory=list, max_length=1_000, description="Repeat it for each.")
    market: Id | None = None
    limit: int = Field(10_000, ge=1, le=10_000)


def _standing(tx: Transaction, participant: str, market: str | None) -> list[StandingRevision]:
    column = intake.standing_bids.c
    return highest_standing(
        tx, column.participant == participant, *([column.market == market] if market else [])
    )


def standing_bids(tx: Transaction, participant: str, market: str | None = None) -> list[StandingBid]:
    """Lists a sender's standing bids, withdrawn ones too, since a new one of that name must outrank them."""
    return [
        StandingBid(
            market=each.market,
            name=each.name,
            revision=each.revision,
            bid=json.loads(each.body or "null"),
            received_at=each.received_at,
            agent=each.agent,
            **json.loads(each.schedule),
        )
        for each in _standing(tx, participant, market)
    ]


def _conditions(wanted: RevisionFilter) -> list[ColumnElement[bool]]:
    column = auctions.c
    chosen = wanted.conditions(column.start)
    if wanted.auction:
        chosen.append(column.id.in_(wanted.auction))
    if not chosen:
        chosen.append(NOT_CLOSED)
    if wanted.market:
        chosen.append(column.market == wanted.market)
    return chosen


def own_revisions(tx: Transaction, sender: str, wanted: RevisionFilter) -> list[OwnRevision]:
    found = auctions_where(tx, *_conditions(wanted), limit=wanted.limit)
    pairs, standing = [(each.id, sender) for each in found], _standing(tx, sender, wanted.market)
    bids, forecasts = (highest_revisions(tx, table, pairs) for table in (intake.bids, intake.forecasts))
    listed = []
    for auction, pair in zip(found, pairs, strict=True):
        bid = bids.get(pair, Revision())
        is_due = bid.leaves_it_to_standing_bid and not auction.closed_at
        due = covering(tx, auction, standing).get(sender) if is_due else None
        own = OwnRevision(
            auction=auction.id,
            revision=bid.revision,
            bid=json.loads(bid.body or "null"),
            forecast_revision=forecasts.get(pair, Revision()).revision,
            standing_bid=due.name if due else None,
        )
        listed.append(own)
    return listed


def standing_bids_due(tx: Transaction, sender: str, market: str | None = None) -> dict[str, dict[str, Any]]:
    """Finds the standing bid that the gate would make for the sender, in each open auction that has one."""
    due: dict[str, dict[str, Any]] = {}
    for name in {each.market for each in standing_bids(tx, sender, market) if each.bid}:
        bids = {each.name: each.bid for each in standing_bids(tx, sender, name) if each.bid}
        found = own_revisions(tx, sender, RevisionFilter(market=name))
        due |= {each.auction: bids[each.standing_bid] for each in found if each.standing_bid}
    return due
