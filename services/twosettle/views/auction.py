"""One auction in full. `viewer` is a participant, who sees only its own part, or None for staff."""

import json
from typing import Any

from pydantic import Field
from sqlalchemy import select

from twosettle.core.model import Model
from twosettle.errors import Refusal
from twosettle.events.auctions import CANCELLED, AuctionSettled, SetAside
from twosettle.events.fields import Instant
from twosettle.events.readings import Realisation
from twosettle.mechanisms import PORTFOLIOS
from twosettle.mechanisms.balance_group import HOUSE
from twosettle.processors.clearing.queries import ZERO, Result, StoredAward, find_award
from twosettle.processors.intake.queries import (
    bids,
    books,
    find_set_aside,
    public_terms,
    sealed_terms,
    shown_revision,
)
from twosettle.processors.settlement import queries as settlement
from twosettle.registry.amendments import Amendment, list_amendments
from twosettle.registry.auctions import require_auction
from twosettle.registry.runs import Run, list_runs
from twosettle.runtime.transaction import Transaction
from twosettle.views.auctions import AuctionSummary, find_summary
from twosettle.views.portfolio.period import account_figures, posted_period
from twosettle.views.posted import posted_fees
from twosettle.views.settled import find_settlement, visible_realisations
from twosettle.views.solving import find_plan
from twosettle.views.visibility import own_part_of_portfolio, seen_by


class Share(Model):
    """One bidder's award and payments. Positive is paid to the bidder."""

    award: str
    day_ahead: str
    real_time: str | None
    fee: str = Field(ZERO, description="The market's fees, as posted so far.")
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
    amendments: list[Amendment] = Field(default_factory=list, description="What changed before the gate.")
    run: int = Field(1, description="The run that these results are of.")
    runs: list[Run] = Field(default_factory=list, description="The reruns and cancellations.")
    set_aside: dict[str, SetAside] = Field(
        default_factory=dict, description="Accepted bids that took no part."
    )


class StoredBid(Model):
    participant: str
    revision: int = Field(description="0 for what a standing bid became at the gate.")
    bid: dict[str, Any] | None = Field(description="Null for a withdrawal.")
    standing: bool
    message: str
    agent: str | None = Field(None, description="Who sent it for the participant.")
    received_at: Instant


def _shares(
    result: Result, settled: AuctionSettled | None, fees: dict[str, str], viewer: str | None
) -> dict[str, Share]:
    absent = None if settled is None or settled.state == "waiting" else ZERO
    real_time, delivered = (settled.real_time, settled.delivered_mwh) if settled else ({}, {})
    return {
        name: Share(
            award=result.awards[name],
            day_ahead=result.day_ahead[name],
            real_time=real_time.get(name, absent),
            fee=fees.get(name, ZERO),
            delivered=delivered.get(name, absent) if delivered else None,
            details=result.details.get(name, {}),
        )
        for name in result.awards
        if viewer in (None, name)
    }


def _waiting_for(tx: Transaction, auction: str) -> list[str]:
    column = settlement.auctions.c
    return list(json.loads(tx.scalar(select(column.waiting_for).where(column.auction == auction)) or "[]"))


def _portfolio_detail(tx: Transaction, auction: AuctionSummary, viewer: str | None) -> AuctionDetail:
    """Give a portfolio's period as an auction. An award is what was sold, less what was bought."""
    own, period = own_part_of_portfolio(viewer, auction.auctioneer), posted_period(tx, auction.id)
    shares = {
        name: Share(
            award=figures.net_sold_mwh or ZERO,
            day_ahead=figures.day_ahead,
            real_time=figures.real_time,
            delivered=figures.metered_mwh,
            details={"imbalance_mwh": figures.imbalance_mwh},
        )
        for name, figures in (account_figures(period) if period else {}).items()
        if name != HOUSE and own in (None, name)
    }
    settled = find_settlement(tx, auction.id, period.version) if period else None
    return AuctionDetail(
        **dict(auction),
        terms=json.loads(require_auction(tx, auction.id).terms),
        participants=shares,
        settlement_version=settled.version if settled else 0,
        realisations=settled.realisations if settled else [],
        waiting_for=[] if own else _waiting_for(tx, auction.id),
    )


def _results(
    tx: Transaction, auction: AuctionSummary, award: StoredAward, viewer: str | None
) -> dict[str, Any]:
    result, fields = Result.model_validate_json(award.result or ""), dict[str, Any]()
    settled = find_settlement(tx, award.auction)
    if settled and settled.run == award.run:
        fields = {
            "settlement_version": settled.version,
            "realisations": visible_realisations(settled, viewer),
        }
    fields["participants"] = _shares(result, settled if fields else None, posted_fees(tx, auction), viewer)
    if viewer:
        return fields | {"report": seen_by(viewer, auction, result, find_plan(tx, auction.id)).report}
    waiting_for = _waiting_for(tx, auction.id)
    return fields | {"objective": result.objective, "report": result.report, "waiting_for": waiting_for}


def auction_detail(tx: Transaction, auction: str, viewer: str | None) -> AuctionDetail:
    summary = find_summary(tx, auction)
    if summary.mechanism in PORTFOLIOS:
        return _portfolio_detail(tx, summary, viewer)
    fields: dict[str, Any] = dict(summary)
    registered, award = require_auction(tx, auction), find_award(tx, auction)
    runs = list_runs(tx, auction) if registered.run > 1 else []
    sealed = sealed_terms(tx, auction, runs[-1].terms if runs else {})
    set_aside = (find_set_aside(tx, auction) if sealed else {}) | (award.set_aside_bids if award else {})
    fields |= {
        "terms": json.loads(sealed) if sealed else public_terms(tx, registered),
        "amendments": list_amendments(tx, auction) if registered.amendments else [],
        "run": award.run if award else 1,
        "runs": runs,
        "set_aside": {name: why for name, why in set_aside.items() if viewer in (None, name)},
    }
    if award:
        fields |= {"mechanism_version": award.mechanism_version, "void_code": award.void_code}
        fields["void_reason"] = None if viewer and award.void_code != CANCELLED else award.void_reason
    return AuctionDetail(**fields | (_results(tx, summary, award, viewer) if award and award.result else {}))


def stored_bids(tx: Transaction, auction: str, viewer: str | None) -> list[StoredBid]:
    """Lists every revision. Until the book is sealed, not even an operator reads another's bid."""
    if require_auction(tx, auction).mechanism in PORTFOLIOS:
        return []
    query = select(bids, shown_revision.label("shown")).where(bids.c.auction == auction)
    query = query.order_by(bids.c.participant, bids.c.revision)
    if viewer:
        query = query.where(bids.c.participant == viewer)
    elif not tx.row(select(books.c.auction).where(books.c.auction == auction)):
        raise Refusal("forbidden", "bids are secret until the book is sealed")
    rows = tx.rows(query)
    left_out = find_set_aside(tx, auction)
    highest = {row.participant: row.revision for row in rows}
    return [
        StoredBid(
            participant=row.participant,
            revision=row.shown,
            bid=json.loads(row.body or "null"),
            standing=row.body is not None
            and row.revision == highest[row.participant]
            and row.participant not in left_out,
            message=row.message,
            agent=row.agent,
            received_at=row.received_at,
        )
        for row in rows
    ]
