"""Lists what is waiting, and why."""

import json
from datetime import timedelta
from typing import Literal

from pydantic import Field
from sqlalchemy import exists, select

from twosettle.core.model import Model
from twosettle.events.fields import Instant
from twosettle.mechanisms.work import UNFINISHED
from twosettle.processors.clearing.queries import awards
from twosettle.processors.intake.queries import BidSetAside, books, lately_set_aside
from twosettle.processors.metering.queries import StoredReading, held_readings
from twosettle.processors.settlement import queries as settlement
from twosettle.processors.settlement.queries import count_unsettled
from twosettle.registry.inbox import InboxFile
from twosettle.registry.tables import auctions
from twosettle.runtime.halts import find_halt
from twosettle.runtime.transaction import Transaction
from twosettle.views.auctions import may_lack_award
from twosettle.views.warnings import GateWarning, gate_warnings

UNFINISHED_SHOWN_FOR = timedelta(days=62)
_column = settlement.auctions.c


class WaitingAuction(Model):
    auction: str
    start: Instant
    end: Instant
    state: Literal["closed", "sealed", "void", "waiting", "provisional"]
    waiting_for: list[str]


class Waiting(Model):
    total_auctions: int
    auctions: list[WaitingAuction] = Field(description="The oldest.")
    held_readings: list[StoredReading]
    total_warnings: int = 0
    warnings: list[GateWarning] = Field(default_factory=list, description="Of the nearest gates.")
    set_aside: list[BidSetAside] = Field(
        default_factory=list, description="In the last two days, newest first."
    )
    files: list[InboxFile] = Field(default_factory=list, description="Of watched folders, newest first.")
    halted: str | None = Field(None, description="Why every worker has stopped, and the way on.")


def _not_cleared(tx: Transaction) -> list[WaitingAuction]:
    sealed = exists().where(books.c.auction == auctions.c.id)
    stuck = (
        may_lack_award(tx),
        auctions.c.closed_at.is_not(None),
        ~exists().where(awards.c.auction == auctions.c.id, awards.c.run >= auctions.c.run),
    )
    rows = tx.rows(select(auctions.c.id, auctions.c.start, auctions.c.end, sealed).where(*stuck))
    return [
        WaitingAuction(
            auction=auction,
            start=start,
            end=end,
            state="sealed" if is_sealed else "closed",
            waiting_for=["the clearing processor" if is_sealed else "intake, to pass every gate marker"],
        )
        for auction, start, end, is_sealed in rows
    ]


def _unfinished(tx: Transaction) -> list[WaitingAuction]:
    """List the auctions whose payments could not be worked out, until they are run again or cancelled."""
    query = select(auctions.c.id, auctions.c.start, auctions.c.end, awards.c.void_reason).join(
        awards, (awards.c.auction == auctions.c.id) & (awards.c.run == auctions.c.run)
    )
    recent = auctions.c.start > tx.now() - UNFINISHED_SHOWN_FOR
    return [
        WaitingAuction(
            auction=auction, start=start, end=end, state="void", waiting_for=[f"a rerun: {reason}"]
        )
        for auction, start, end, reason in tx.rows(query.where(recent, awards.c.void_code == UNFINISHED))
    ]


def find_waiting(tx: Transaction, limit: int = 200) -> Waiting:
    """Lists the unsettled auctions, the held readings, the gates' warnings and the bids set aside."""
    found = _not_cleared(tx) + _unfinished(tx)
    total = len(found) + sum(count_unsettled(tx).values())
    unsettled = select(settlement.auctions).where(_column.state.in_(("waiting", "provisional")))
    for row in tx.rows(unsettled.order_by(_column.start, _column.auction).limit(limit)):
        reasons = json.loads(row.waiting_for) or ["actual readings, to replace estimated ones"]
        found.append(
            WaitingAuction(
                auction=row.auction, start=row.start, end=row.end, state=row.state, waiting_for=reasons
            )
        )
    warnings = gate_warnings(tx)
    return Waiting(
        total_auctions=total,
        auctions=sorted(found, key=lambda each: (each.start, each.auction))[:limit],
        held_readings=sorted(held_readings(tx, limit), key=lambda each: (each.start, each.series)),
        total_warnings=len(warnings),
        warnings=warnings[:limit],
        set_aside=lately_set_aside(tx, limit),
        halted=str(halted) if (halted := find_halt(tx)) else None,
    )
