import logging
from collections.abc import Iterable, Sequence
from typing import Any

from sqlalchemy import select

from twosettle import mechanisms
from twosettle.errors import Refusal, printable
from twosettle.events.auctions import AuctionVoided, BookSealed
from twosettle.events.event import Event
from twosettle.processors.clearing.result import clear_book
from twosettle.processors.clearing.tables import awards
from twosettle.runtime.faults import is_record_fault
from twosettle.runtime.metrics import CLEARING_SECONDS
from twosettle.runtime.processor import Incoming, Processor
from twosettle.runtime.transaction import Transaction

log = logging.getLogger(__name__)


def _cleared(tx: Transaction, auctions: Iterable[str]) -> set[str]:
    return {row.auction for row in tx.rows_in(select(awards.c.auction), awards.c.auction, auctions)}


def _clear(book: BookSealed) -> tuple[Event, tuple[Any, ...]]:
    """The event, and the last three columns of its row."""
    try:
        with CLEARING_SECONDS.labels(book.auction.mechanism).time():
            result, cleared = clear_book(book)
        return cleared, (None, None, result.model_dump_json())
    except Refusal as refusal:
        code, reason = refusal.code, printable(str(refusal))
    except Exception as error:
        if not is_record_fault(error) and not isinstance(error, MemoryError):
            raise
        log.exception("could not clear %s", book.auction.id)
        code, reason = "clearing_failed", f"{type(error).__name__}: see the log of clearing"
    return AuctionVoided(auction=book.auction, code=code, reason=reason), (code, reason, None)


def handle(tx: Transaction, batch: Sequence[Incoming]) -> list[Event]:
    books = {event.auction.id: event for _, event in batch if isinstance(event, BookSealed)}
    # The solve may be long, so it holds no lock. If another worker finishes first, its result stands.
    done = _cleared(tx, books)
    results = {auction: _clear(book) for auction, book in books.items() if auction not in done}
    tx.lock("clearing", results)
    for auction in _cleared(tx, results):
        del results[auction]
    rows = [
        (
            auction,
            tx.now(),
            books[auction].digest,
            mechanisms.find(books[auction].auction.mechanism).version,
            *tail,
        )
        for auction, (_, tail) in results.items()
    ]
    tx.append(awards, rows)
    return [event for event, _ in results.values()]


PROCESSOR = Processor("clearing", ("books",), handle, batch_records=50)
