"""One auction in full. `viewer` is a participant, who sees only its own part, or None for staff."""

import json
from typing import Any

from pydantic import Field
from sqlalchemy import select

from twosettle.core.model import Model
from twosettle.errors import Refusal
from twosettle.events.auctions import AuctionSettled
from twosettle.events.fields import Instant
from twosettle.events.readings import Realisation, meter_series
from twosettle.processors.clearing.awards import find_award
from twosettle.processors.clearing.result import ZERO, Result
from twosettle.processors.intake.books import public_terms
from twosettle.processors.intake.tables import bids, books
from twosettle.processors.settlement import tables as settlement
from twosettle.registry.auctions import require_auction
from twosettle.reports.auctions import AuctionSummary, find_summary
from twosettle.runtime.transaction import Transaction


class Share(Model):
    """One bidder's award and payments. Positive is paid to the bidder."""

    award: str
    day_ahead: str
    real_time: str | None
    delivered: str | None
    details: dict[str, Any]


class AuctionDetail(AuctionSummary):
    terms: dict[str, Any] = Field(
        description="With the generator's forecast, and after the gate the hidden terms."
    )
    mechanism_version: int | None = None
    void_code: str | None = None
    void_reason: str | None = None
    objective: float | None = None
    report: dict[str, Any] = Field(default_factory=dict)
    participants: dict[str, Share] = Field(default_factory=dict)
    settlement_version: int = 0
    realisations: list[Realisation] = Field(default_factory=list)
    waiting_for: list[str] = Field(default_factory=list)


class StoredBid(Model):
    participant: str
    revision: int
    bid: dict[str, Any] | None = Field(description="Null for a withdrawal.")
    standing: bool
    message: str
    received_at: Instant


def find_settlement(tx: Transaction, auction: str, version: int | None = None) -> AuctionSettled | None:
    """The given version, or the latest."""
    column = settlement.versions.c
    query = select(column.event).where(column.auction == auction).order_by(column.version.desc()).limit(1)
    text = tx.scalar(query if version is None else query.where(column.version == version))
    return AuctionSettled.model_validate_json(text) if text else None


def visible_realisations(settled: AuctionSettled, viewer: str | None) -> list[Realisation]:
    """A participant sees its own meters and calls, the price, and the output that was being sold."""
    if viewer is None:
        return settled.realisations
    owners = (viewer, settled.auction.auctioneer)
    meters = {meter_series(meter) for owner in owners for meter in settled.meters.get(owner, ())}
    return [
        each.model_copy(update={"called_mwh": {viewer: each.called_mwh.get(viewer, ZERO)}})
        if each.called_mwh is not None
        else each
        for each in settled.realisations
        if each.series in meters or not each.series.startswith("meter:")
    ]


def _shares(result: Result, settled: AuctionSettled | None, viewer: str | None) -> dict[str, Share]:
    return {
        name: Share(
            award=result.awards[name],
            day_ahead=result.day_ahead[name],
            real_time=settled.real_time.get(name, ZERO) if settled else None,
            delivered=settled.delivered_mwh.get(name, ZERO) if settled and settled.delivered_mwh else None,
            details=result.details.get(name, {}),
        )
        for name in result.awards
        if viewer in (None, name)
    }


def auction_detail(tx: Transaction, auction: str, viewer: str | None) -> AuctionDetail:
    fields: dict[str, Any] = dict(find_summary(tx, auction))
    sealed_terms = tx.scalar(select(books.c.terms).where(books.c.auction == auction))
    fields["terms"] = (
        json.loads(sealed_terms) if sealed_terms else public_terms(tx, require_auction(tx, auction))
    )
    award = find_award(tx, auction)
    if award:
        fields |= {"mechanism_version": award.mechanism_version, "void_code": award.void_code}
        fields["void_reason"] = None if viewer else award.void_reason
    if award and award.result:
        result = Result.model_validate_json(award.result)
        if settled := find_settlement(tx, auction):
            fields |= {
                "settlement_version": settled.version,
                "realisations": visible_realisations(settled, viewer),
            }
        fields["participants"] = _shares(
            result, settled if settled and settled.state != "waiting" else None, viewer
        )
        if viewer:
            fields["report"] = {k: v for k, v in result.report.items() if isinstance(v, int | float | None)}
        else:
            column = settlement.auctions.c
            waiting_for = json.loads(
                tx.scalar(select(column.waiting_for).where(column.auction == auction)) or "[]"
            )
            fields |= {"objective": result.objective, "report": result.report, "waiting_for": waiting_for}
    return AuctionDetail(**fields)


def stored_bids(tx: Transaction, auction: str, viewer: str | None) -> list[StoredBid]:
    """Every revision. Until the book is sealed, not even an operator reads another's bid."""
    require_auction(tx, auction)
    query = select(bids).where(bids.c.auction == auction).order_by(bids.c.participant, bids.c.revision)
    if viewer:
        query = query.where(bids.c.participant == viewer)
    elif not tx.row(select(books.c.auction).where(books.c.auction == auction)):
        raise Refusal("forbidden", "bids are secret until the book is sealed")
    rows = tx.rows(query)
    highest = {row.participant: row.revision for row in rows}
    return [
        StoredBid(
            participant=row.participant,
            revision=row.revision,
            bid=json.loads(row.body or "null"),
            standing=row.body is not None and row.revision == highest[row.participant],
            message=row.message,
            received_at=row.received_at,
        )
        for row in rows
    ]
