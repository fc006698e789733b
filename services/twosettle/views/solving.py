"""Reads an auction's stored result and plan, and has its mechanism sum them up or solve its book again.

Solving can take as long as clearing did, so hold no transaction meanwhile.
"""

import json
import threading
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from sqlalchemy import select

from twosettle import mechanisms
from twosettle.errors import Refusal
from twosettle.events.auctions import AuctionSettled, BookSealed, SettledPeriod
from twosettle.mechanisms.book import kept_book
from twosettle.mechanisms.interface import Actuals, Book, Json, Mechanism, Summary, Terms
from twosettle.processors.clearing.queries import Result, StoredAward, awards
from twosettle.processors.intake.queries import sealed_book
from twosettle.processors.settlement.queries import CountedMeters, find_cleared, gather
from twosettle.registry.auctions import require_auction
from twosettle.runtime.transaction import Transaction
from twosettle.views.settled import periods_of

SOLVES_AT_ONCE = 2
WAIT_SECONDS = 5
_turns = threading.BoundedSemaphore(SOLVES_AT_ONCE)


def awarded_book(tx: Transaction, award: StoredAward) -> BookSealed:
    """Return the book of the latest run, less the bids that were set aside."""
    book = sealed_book(tx, require_auction(tx, award.auction), award.run)
    assert book is not None
    set_aside = award.set_aside_bids
    return book.model_copy(update={"bids": [bid for bid in book.bids if bid["participant"] not in set_aside]})


@contextmanager
def solving(
    sealed: BookSealed, plan: Json | None = None
) -> Iterator[tuple[Mechanism[Any, Any], Book[Any, Any]]]:
    """Give the mechanism and the book, to a few callers at a time, so that the server stays free for bids."""
    if not _turns.acquire(timeout=WAIT_SECONDS):
        raise Refusal("unavailable", "the server is busy explaining other auctions; ask again in a moment")
    try:
        mechanism = mechanisms.find(sealed.auction.mechanism)
        yield (
            mechanism,
            replace(kept_book(mechanism, sealed.auction.id, sealed.terms, sealed.bids), plan=plan),
        )
    finally:
        _turns.release()


def find_result(tx: Transaction, auction: str) -> Result | None:
    text = tx.scalar(select(awards.c.result).where(awards.c.auction == auction))
    return Result.model_validate_json(text) if text else None


def find_plan(tx: Transaction, auction: str) -> Json | None:
    """Return the mechanism's plan for the second stage, once settlement has it."""
    cleared = find_cleared(tx, auction)
    return json.loads(cleared.plan) if cleared else None


def _actuals(plan: Json, settled: AuctionSettled, period: SettledPeriod) -> Actuals | None:
    realised = {each.series: each for each in period.realisations}
    mechanism, market = mechanisms.find(settled.auction.mechanism), settled.auction.market
    return gather(
        mechanism, plan, market, period.period, realised, lambda _: CountedMeters(period.meters)
    ).actuals


def settled_actuals(
    plan: Json, settled: AuctionSettled, participant: str | None = None, terms: Terms | None = None
) -> list[Actuals]:
    """Return the inputs of each period that has settled, for everyone or at least for `participant`."""
    mechanism, found = mechanisms.find(settled.auction.mechanism), []
    for period in periods_of(settled):
        is_whole = period.state != "waiting"
        actuals = _actuals(plan, settled, period) if is_whole or period.realisations else None
        actuals = actuals and replace(actuals, terms=terms)
        if actuals and (is_whole or participant in mechanism.settle_part(plan, actuals)):
            found.append(actuals)
    return found


def actuals_of(plan: Json, settled: AuctionSettled) -> Actuals:
    """Return the inputs on which an auction settled. For a day, they are only the meters' totals."""
    periods = settled_actuals(plan, settled)
    if len(periods) == 1:
        return periods[0]
    metered: dict[str, float] = defaultdict(float)
    for each in periods:
        for name, mwh in each.meter.items():
            metered[name] += mwh
    return Actuals(dict(metered))


def award_unit(mechanism: str) -> str:
    return mechanisms.find(mechanism).unit


def summary_of(mechanism: str, result: Result, plan: Json | None) -> Summary:
    return mechanisms.find(mechanism).summarise(result, plan)
