"""Warns of what will go wrong at a gate unless somebody acts before it."""

import json
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import timedelta
from functools import lru_cache
from hashlib import sha256
from itertools import groupby
from operator import attrgetter

from pydantic import Field
from sqlalchemy import select

from twosettle import mechanisms
from twosettle.core.model import Model
from twosettle.errors import Refusal, printable
from twosettle.events.fields import Instant
from twosettle.mechanisms.setting_aside import clear_sealed
from twosettle.processors.intake.queries import find_plants, meters_in_use, terms_at_gate
from twosettle.registry.auctions import Auction
from twosettle.registry.markets import find_markets
from twosettle.registry.participants import Suspensions
from twosettle.registry.scheduler import list_missed_days, list_skipped_days
from twosettle.registry.tables import auctions
from twosettle.registry.terms import filled_terms
from twosettle.runtime.faults import is_record_fault
from twosettle.runtime.transaction import Transaction

AUCTIONS_LOOKED_AT = 5_000
NAMES_SHOWN = 20
HORIZONS = {"1h": timedelta(hours=1), "6h": timedelta(hours=6), "any": None}


class GateWarning(Model):
    auction: str | None = Field(description="Null for a day that a calendar could not open.")
    market: str
    gate: Instant | None
    warning: str


@lru_cache(maxsize=2 * AUCTIONS_LOOKED_AT)
def _remembered(mechanism: str, terms_digest: bytes) -> list[Refusal | None]:
    """Gives the cache's slot for the outcome of a trial on these terms. It starts empty."""
    return []


def _trial(tx: Transaction, auction: Auction, terms: str) -> Refusal | None:
    """Clears an auction with no bids, and gives the refusal if that fails. No bid can void an auction."""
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


def _warning(auction: Auction, text: str) -> GateWarning:
    return GateWarning(auction=auction.id, market=auction.market, gate=auction.gate, warning=printable(text))


def _calendar_warnings(tx: Transaction) -> Iterator[GateWarning]:
    for market, day, gate, reason in list_skipped_days(tx):
        yield GateWarning(
            auction=None, market=market, gate=gate, warning=f"not all of {day} could open: {reason}"
        )
    for market, day, _, reason in list_missed_days(tx):
        yield GateWarning(auction=None, market=market, gate=None, warning=f"{day} was missed: {reason}")


def _void_warnings(tx: Transaction, still_open: Sequence[Auction]) -> Iterator[GateWarning]:
    markets = find_markets(tx, (each.market for each in still_open))
    for auction, terms in terms_at_gate(tx, still_open):
        if not (outcome := _remembered(auction.mechanism, sha256(terms.encode()).digest())):
            outcome.append(_trial(tx, auction, terms))
        if not (refusal := outcome[0]):
            continue
        if (refusal.code, refusal.field) != ("missing_field", "forecast"):
            cause = str(refusal)
        elif forecaster := markets[auction.market].forecaster_of("the generator"):
            cause = f"no forecast has come from {forecaster}"
        else:
            cause = "no forecast can come, since the market names no forecaster"
        yield _warning(auction, f"it will be void: {cause}")


def _plant_warnings(tx: Transaction, still_open: Sequence[Auction]) -> Iterator[GateWarning]:
    """Warns of an auction with no plant, and of each plant that has bid in none of one gate's auctions."""
    by_market = defaultdict(list)
    for auction in still_open:
        if mechanisms.takes_plants(auction.mechanism):
            by_market[auction.market].append(auction)
    suspended = Suspensions(tx, tx.now()).everyone_at(tx.now()) if by_market else {}
    for market, own in by_market.items():
        plants = find_plants(tx, market, own)
        for _, group in groupby(own, attrgetter("gate")):
            at_gate = list(group)
            heard = {name for each in at_gate for name in plants.bidding[each.id] | plants.withdrawn[each.id]}
            if absent := sorted(plants.expected - heard - suspended.keys()):
                names = ", ".join(absent[:NAMES_SHOWN])
                if len(absent) > NAMES_SHOWN:
                    names += f" and {len(absent) - NAMES_SHOWN:,} more"
                yield _warning(at_gate[0], f"no bid for this gate has come from {names}")
            for auction in at_gate:
                if not plants.bidding[auction.id] - suspended.keys():
                    yield _warning(auction, "no plant has bid")


def gate_warnings(tx: Transaction) -> list[GateWarning]:
    """Lists what needs attention before a gate, the nearest gate first."""
    column = auctions.c
    query = select(auctions).where(column.closed_at.is_(None)).order_by(column.gate.nulls_last(), column.id)
    still_open = [Auction(*row) for row in tx.rows(query.limit(AUCTIONS_LOOKED_AT))]
    # Two markets may have opened while they were allowed to share meters.
    twice = meters_in_use(tx, still_open)
    found = [
        *_calendar_warnings(tx),
        *(_warning(each, twice[each.id].reason) for each in still_open if each.id in twice),
        *_void_warnings(tx, still_open),
        *_plant_warnings(tx, still_open),
    ]
    return sorted(found, key=lambda each: each.gate.timestamp() if each.gate else math.inf)


def count_warnings(tx: Transaction) -> dict[str, int]:
    """Counts the warnings by how near their gate is."""
    warnings, now = gate_warnings(tx), tx.now()
    return {
        name: sum(ahead is None or (each.gate is not None and each.gate <= now + ahead) for each in warnings)
        for name, ahead in HORIZONS.items()
    }
