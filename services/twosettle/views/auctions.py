"""Auctions with their state, which is read off the tables of the stages that they have passed."""

from datetime import datetime
from typing import Any, Literal

from pydantic import Field
from sqlalchemy import (
    ColumnElement,
    FromClause,
    and_,
    case,
    exists,
    false,
    func,
    or_,
    select,
    true,
    tuple_,
    union_all,
)

from twosettle.core.model import Model
from twosettle.errors import Refusal
from twosettle.events.auctions import Heading
from twosettle.events.fields import Id, Instant, LongId, Window
from twosettle.mechanisms import PORTFOLIOS
from twosettle.processors.clearing.queries import awards
from twosettle.processors.intake.queries import books
from twosettle.processors.ledger.queries import postings
from twosettle.processors.settlement import queries as settlement
from twosettle.registry.auctions import NOT_CLOSED
from twosettle.registry.portfolios import portfolio_ids
from twosettle.registry.tables import auctions, runs
from twosettle.runtime.transaction import Transaction

State = Literal["open", "closed", "sealed", "void", "cleared", "waiting", "provisional", "settled"]


class AuctionSummary(Heading):
    gate: Instant | None
    state: State = Field(description="waiting, provisional and settled mean that the ledger is up to date.")


class AuctionFilter(Window):
    market: Id | None = None
    state: State | None = None
    after: LongId | None = Field(None, description="The `next` of the page before.")
    limit: int = Field(200, ge=1, le=10_000)


class AuctionPage(Model):
    auctions: list[AuctionSummary]
    next: str | None


def _summaries(now: datetime, auctions: FromClause = auctions) -> tuple[Any, Any]:
    """Builds the query for auctions with their state, and returns it with that column."""
    settled = settlement.auctions.c

    def posted(part: str) -> Any:
        this_part = select(postings.c.version).where(
            postings.c.source == auctions.c.id, postings.c.part == part
        )
        return func.coalesce(this_part.scalar_subquery(), 0)

    is_awarded = awards.c.run >= auctions.c.run
    is_posted = and_(
        posted("day_ahead") >= awards.c.run,
        settled.run == awards.c.run,
        posted("real_time") == settled.version,
    )
    is_portfolio = auctions.c.mechanism.in_(PORTFOLIOS)
    state = case(
        # A portfolio's period has no book or award, and each of its settlements posts both parts.
        (and_(is_portfolio, posted("real_time") == settled.version), settled.state),
        (is_portfolio, "cleared"),
        # A later run may have payments to take back, and is void only once the ledger has done so.
        (and_(is_awarded, awards.c.void_code.is_not(None), or_(awards.c.run == 1, is_posted)), "void"),
        (and_(is_awarded, is_posted), settled.state),
        (is_awarded, "cleared"),
        (books.c.auction.is_not(None), "sealed"),
        (or_(auctions.c.closed_at.is_not(None), auctions.c.gate <= now), "closed"),
        else_="open",
    )
    query = select(
        *(auctions.c[name] for name in Heading.model_fields), auctions.c.gate, state.label("state")
    )
    query = query.select_from(auctions)
    for table in (books, awards, settlement.auctions):
        query = query.outerjoin(table, table.c.auction == auctions.c.id)
    return query, state


def may_lack_award(tx: Transaction) -> ColumnElement[bool]:
    """Builds a condition for the auctions with no award, and those that were run again.

    Counting is far quicker than joining, and tells the search, from the newest back, when it has them all.
    """
    total, awarded = (tx.scalar(select(func.count()).select_from(table)) for table in (auctions, awards))
    other, award = auctions.alias().c, awards.alias().c
    missing = select(other.id).where(~exists().where(award.auction == other.id))
    if portfolios := portfolio_ids(tx):
        total -= tx.scalar(select(func.count()).where(auctions.c.market.in_(portfolios)))
        missing = missing.where(other.market.not_in(portfolios))
    newest = missing.order_by(other.start.desc()).limit(max(total - awarded, 0)).subquery()
    return auctions.c.id.in_(union_all(select(newest), select(runs.c.auction)))


def _in_state(tx: Transaction, state: Any, wanted: State) -> list[ColumnElement[bool]]:
    """Builds the conditions for one state. A cheap one comes first, to spare working out every auction's."""
    settled, award = settlement.auctions.alias().c, awards.alias().c
    near: ColumnElement[bool]
    match wanted:
        case "open":
            near = NOT_CLOSED
        case "closed" | "sealed":
            near = may_lack_award(tx)
        case "waiting" | "provisional":
            near = auctions.c.id.in_(select(settled.auction).where(settled.state == wanted))
        case "void":
            near = auctions.c.id.in_(select(award.auction).where(award.void_code.is_not(None)))
        case "settled":
            # Given a join or a plain equality, PostgreSQL would sort every auction for one page.
            query, state = _summaries(tx.now(), same := auctions.alias())
            own = query.with_only_columns(state).where(same.c.id == auctions.c.id).correlate(auctions)
            return [func.coalesce(own.scalar_subquery() == wanted, false())]
        case _:
            near = true()
    return [near, state == wanted]


def find_summary(tx: Transaction, auction: str) -> AuctionSummary:
    row = tx.row(_summaries(tx.now())[0].where(auctions.c.id == auction))
    if row is None:
        raise Refusal("not_found", f"there is no auction {auction}")
    return AuctionSummary(**row._asdict())


def unsettled_between(tx: Transaction, start: datetime, end: datetime) -> list[AuctionSummary]:
    query, state = _summaries(tx.now())
    query = query.where(auctions.c.start >= start, auctions.c.start < end, state.not_in(("settled", "void")))
    return [AuctionSummary(**row._asdict()) for row in tx.rows(query)]


def list_auctions(tx: Transaction, wanted: AuctionFilter) -> AuctionPage:
    query, state = _summaries(tx.now())
    if wanted.market:
        query = query.where(auctions.c.market == wanted.market)
    if wanted.state:
        query = query.where(*_in_state(tx, state, wanted.state))
    query = query.where(*wanted.conditions(auctions.c.start))
    if wanted.after:
        last = find_summary(tx, wanted.after)
        query = query.where(tuple_(auctions.c.start, auctions.c.id) > (last.start, last.id))
    rows = tx.rows(query.order_by(auctions.c.start, auctions.c.id).limit(wanted.limit + 1))
    page = [AuctionSummary(**row._asdict()) for row in rows[: wanted.limit]]
    return AuctionPage(auctions=page, next=page[-1].id if len(rows) > len(page) else None)
