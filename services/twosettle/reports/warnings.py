"""What will go wrong at a gate unless somebody acts before it."""

import json
import math
from datetime import timedelta
from functools import lru_cache
from hashlib import sha256

from pydantic import Field
from sqlalchemy import select

from twosettle import mechanisms
from twosettle.core.model import Model
from twosettle.errors import Refusal, printable
from twosettle.events.fields import Instant
from twosettle.mechanisms.setting_aside import clear_sealed
from twosettle.processors.intake.books import terms_at_gate
from twosettle.processors.intake.overlaps import meters_in_use
from twosettle.registry.auctions import Auction
from twosettle.registry.markets import list_markets
from twosettle.registry.scheduler import list_skipped_days
from twosettle.registry.tables import auctions
from twosettle.registry.terms import filled_terms
from twosettle.runtime.faults import is_record_fault
from twosettle.runtime.transaction import Transaction

AUCTIONS_LOOKED_AT = 5_000
HORIZONS = {"1h": timedelta(hours=1), "6h": timedelta(hours=6), "any": None}


class GateWarning(Model):
    auction: str | None = Field(description="Null for a day that a calendar could not open.")
    market: str
    gate: Instant | None
    warning: str


@lru_cache(maxsize=2 * AUCTIONS_LOOKED_AT)
def _remembered(mechanism: str, terms_digest: bytes) -> list[Refusal | None]:
    """An empty place at first, for the outcome of a trial."""
    return []


def _trial(tx: Transaction, auction: Auction, terms: str) -> Refusal | None:
    """No bid can void an auction, so one that clears with no bids will clear with them."""
    try:
        clear_sealed(
            mechanisms.find(auction.mechanism), auction.id, filled_terms(tx, auction, json.loads(terms)), []
        )
    except Refusal as refusal:
        return Refusal(refusal.code, refusal.reason, refusal.field.removeprefix("auction."))
    except Exception as error:
        if not is_record_fault(error):
            raise
        return Refusal("clearing_failed", f"its mechanism fails on these terms ({type(error).__name__})")
    return None


def gate_warnings(tx: Transaction) -> list[GateWarning]:
    """The nearest gate first."""
    column = auctions.c
    query = select(auctions).where(column.closed_at.is_(None)).order_by(column.gate.nulls_last(), column.id)
    still_open = [Auction(*row) for row in tx.rows(query.limit(AUCTIONS_LOOKED_AT))]
    forecasters = {market.id: market.forecaster for market in list_markets(tx)}
    found = [
        GateWarning(auction=None, market=market, gate=gate, warning=f"not all of {day} could open: {reason}")
        for market, day, gate, reason in list_skipped_days(tx)
    ]
    # A meter that was registered after both auctions had opened.
    twice = meters_in_use(tx, still_open)
    found += [
        GateWarning(
            auction=each.id, market=each.market, gate=each.gate, warning=printable(twice[each.id].reason)
        )
        for each in still_open
        if each.id in twice
    ]
    for auction, terms in terms_at_gate(tx, still_open):
        if not (outcome := _remembered(auction.mechanism, sha256(terms.encode()).digest())):
            outcome.append(_trial(tx, auction, terms))
        if refusal := outcome[0]:
            cause = printable(str(refusal))
            if (refusal.code, refusal.field) == ("missing_field", "forecast"):
                cause = f"no forecast has come from {forecasters[auction.market] or 'the generator'}"
            warning = f"it will be void: {cause}"
            found.append(
                GateWarning(auction=auction.id, market=auction.market, gate=auction.gate, warning=warning)
            )
    return sorted(found, key=lambda each: each.gate.timestamp() if each.gate else math.inf)


def count_warnings(tx: Transaction) -> dict[str, int]:
    """By how near the gate is."""
    warnings, now = gate_warnings(tx), tx.now()
    return {
        name: sum(ahead is None or (each.gate is not None and each.gate <= now + ahead) for each in warnings)
        for name, ahead in HORIZONS.items()
    }
