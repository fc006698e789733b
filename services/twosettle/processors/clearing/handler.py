"""Takes sealed books and cancellations, and stores each auction's award.

A book becomes a job in its market's lane, so that a slow book holds up no other market.
"""

import logging
import time
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from pydantic_core import from_json, to_json
from sqlalchemy import insert, select

from twosettle import mechanisms
from twosettle.errors import Refusal, printable
from twosettle.events.auctions import (
    CANCELLED,
    AuctionCancelled,
    AuctionCleared,
    AuctionEvent,
    AuctionVoided,
    BookSealed,
)
from twosettle.events.event import Event
from twosettle.processors.clearing.queries import StoredAward
from twosettle.processors.clearing.result import clear_book
from twosettle.processors.clearing.tables import awards, earlier_awards
from twosettle.processors.warming import warm_up
from twosettle.registry.terms import filled_terms
from twosettle.runtime.faults import is_record_fault
from twosettle.runtime.jobs import Computation, Job, add_jobs
from twosettle.runtime.metrics import CLEARING_SECONDS
from twosettle.runtime.processor import Incoming, Processor
from twosettle.runtime.transaction import Transaction

log = logging.getLogger(__name__)


class _BookHeading(AuctionEvent):
    """A `BookSealed` without its bids."""

    digest: str
    terms: dict[str, Any]


class LoadedBook(NamedTuple):
    """A `BookSealed` as JSON, with its terms filled in. Objects would take longer to pickle than to clear."""

    text: bytes
    terms: dict[str, Any]


class RunOutcome(NamedTuple):
    """What became of one run of an auction. `result` is a `Result` as JSON, or None if it is void."""

    event: AuctionCleared | AuctionVoided
    book_digest: str
    result: str | None = None
    seconds: float | None = None


def _stored_runs(tx: Transaction, auctions: Iterable[str]) -> dict[str, int]:
    rows = tx.rows_in(select(awards.c.auction, awards.c.run), awards.c.auction, auctions)
    return {row.auction: row.run for row in rows}


def _void(order: AuctionEvent, book_digest: str, error: Exception) -> RunOutcome:
    """Voids an auction for a fault of its own. A fault of the surroundings is raised again."""
    if isinstance(error, Refusal):
        code, reason = error.code, printable(str(error))
    elif is_record_fault(error) or isinstance(error, MemoryError):
        log.error("could not clear %s", order.auction.id, exc_info=error)
        code, reason = "clearing_failed", f"{type(error).__name__}: see the log of clearing"
    else:
        raise error
    return RunOutcome(
        AuctionVoided(auction=order.auction, run=order.run, code=code, reason=reason), book_digest
    )


def load_book(tx: Transaction, payload: bytes) -> LoadedBook | RunOutcome:
    """Returns the book with its terms filled in, or the void auction if they cannot be."""
    book = _BookHeading.model_validate(from_json(payload, cache_strings="keys"))
    try:
        return LoadedBook(payload, filled_terms(tx, book.auction, book.terms))
    except Exception as error:
        return _void(book, book.digest, error)


def clear(loaded: LoadedBook | RunOutcome) -> RunOutcome:
    if isinstance(loaded, RunOutcome):
        return loaded
    book = BookSealed.model_validate(from_json(loaded.text, cache_strings="keys") | {"terms": loaded.terms})
    started = time.perf_counter()
    try:
        result, cleared = clear_book(book)
        outcome = RunOutcome(cleared, book.digest, result.model_dump_json())
    except Exception as error:
        outcome = _void(book, book.digest, error)
    return outcome._replace(seconds=time.perf_counter() - started)


def _award(tx: Transaction, outcome: RunOutcome) -> StoredAward:
    event = outcome.event
    set_aside = None if isinstance(event, AuctionVoided) else event.set_aside
    return StoredAward(
        auction=event.auction.id,
        cleared_at=tx.now(),
        book_digest=outcome.book_digest,
        mechanism_version=mechanisms.find(event.auction.mechanism).version,
        void_code=event.code if isinstance(event, AuctionVoided) else None,
        void_reason=event.reason if isinstance(event, AuctionVoided) else None,
        result=outcome.result,
        run=event.run,
        set_aside=to_json(set_aside).decode() if set_aside else None,
    )


def save_outcomes(tx: Transaction, outcomes: Sequence[RunOutcome]) -> list[Event]:
    """Stores each auction's highest run, unless that run or a later one is stored already."""
    for outcome in outcomes:
        if outcome.seconds is not None:
            CLEARING_SECONDS.labels(outcome.event.auction.mechanism).observe(outcome.seconds)
    highest = {each.event.auction.id: each for each in sorted(outcomes, key=lambda each: each.event.run)}
    tx.lock("clearing", highest)
    stored = _stored_runs(tx, highest)
    new = [each for auction, each in highest.items() if each.event.run > stored.get(auction, 0)]
    rows = [_award(tx, each) for each in new]
    if replacing := [award for award in rows if award.auction in stored]:
        replaced = select(awards).where(awards.c.auction.in_([award.auction for award in replacing]))
        tx.write(insert(earlier_awards).from_select(awards.c.keys(), replaced))
        tx.upsert(awards, [award._asdict() for award in replacing])
    tx.append(awards, [award for award in rows if award.auction not in stored])
    events: list[Event] = []
    for outcome, award in zip(new, rows, strict=True):
        events.append(outcome.event)
        if award.set_aside:
            events.append(award.bids_set_aside(outcome.event.auction))
    return events


def handle(tx: Transaction, batch: Sequence[Incoming]) -> list[Event]:
    books = [(record, event) for record, event in batch if isinstance(event, BookSealed)]
    stored = _stored_runs(tx, (book.auction.id for _, book in books))
    jobs = {
        (book.auction.id, book.run): Job(
            book.auction.market, record.partition, record.value or book.as_json()
        )
        for record, book in books
        if book.run > stored.get(book.auction.id, 0)
    }
    add_jobs(tx, "clearing", list(jobs.values()))
    cancelled = [
        _void(event, "", Refusal(CANCELLED, event.reason))
        for _, event in batch
        if isinstance(event, AuctionCancelled)
    ]
    return save_outcomes(tx, cancelled) if cancelled else []


PROCESSOR = Processor(
    "clearing",
    ("books",),
    handle,
    jobs=Computation(load_book, clear, save_outcomes, warm_up),
    batch_records=50,
)
