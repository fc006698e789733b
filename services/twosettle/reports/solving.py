"""Working on a sealed book again, which takes as long as clearing it did. Hold no transaction meanwhile."""

import json
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sqlalchemy import select

from twosettle import mechanisms
from twosettle.errors import Refusal
from twosettle.events.auctions import AuctionCleared, AuctionSettled, BookSealed
from twosettle.mechanisms.book import read_book
from twosettle.mechanisms.interface import Actuals, Book, Json, Mechanism
from twosettle.processors.clearing.result import Result
from twosettle.processors.clearing.tables import awards
from twosettle.processors.settlement import tables as settlement
from twosettle.processors.settlement.inputs import gather
from twosettle.runtime.transaction import Transaction

SOLVES_AT_ONCE = 2
WAIT_SECONDS = 5
_turns = threading.BoundedSemaphore(SOLVES_AT_ONCE)


@contextmanager
def solving(sealed: BookSealed) -> Iterator[tuple[Mechanism[Any, Any], Book[Any, Any]]]:
    """Only a few at a time, so that questions about large books leave the server free to take bids."""
    if not _turns.acquire(timeout=WAIT_SECONDS):
        raise Refusal("unavailable", "the server is busy explaining other auctions; ask again in a moment")
    try:
        mechanism = mechanisms.find(sealed.auction.mechanism)
        yield mechanism, read_book(mechanism, sealed.auction.id, sealed.terms, sealed.bids)
    finally:
        _turns.release()


def find_result(tx: Transaction, auction: str) -> Result | None:
    text = tx.scalar(select(awards.c.result).where(awards.c.auction == auction))
    return Result.model_validate_json(text) if text else None


def find_plan(tx: Transaction, auction: str) -> Json | None:
    """The mechanism's notes for the second stage, once settlement has them."""
    text = tx.scalar(select(settlement.plans.c.event).where(settlement.plans.c.auction == auction))
    return json.loads(AuctionCleared.model_validate_json(text).plan) if text else None


def actuals_of(plan: Json, settled: AuctionSettled) -> Actuals:
    """The very inputs of that settlement, whatever has been revised or registered since."""
    realised = {each.series: each for each in settled.realisations}
    mechanism = mechanisms.find(settled.auction.mechanism)
    return gather(mechanism, plan, settled.auction, realised, lambda _: settled.meters).actuals
