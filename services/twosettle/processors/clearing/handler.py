import logging
from collections.abc import Iterable, Sequence
from operator import attrgetter

from pydantic_core import to_json
from sqlalchemy import insert, select

from twosettle import mechanisms
from twosettle.errors import Refusal, printable
from twosettle.events.auctions import (
    CANCELLED,
    AuctionCancelled,
    AuctionCleared,
    AuctionVoided,
    BidsSetAside,
    BookSealed,
)
from twosettle.events.event import Event
from twosettle.processors.clearing.awards import StoredAward
from twosettle.processors.clearing.result import clear_book
from twosettle.processors.clearing.tables import awards, earlier_awards
from twosettle.registry.terms import filled_terms
from twosettle.runtime.faults import is_record_fault
from twosettle.runtime.metrics import CLEARING_SECONDS
from twosettle.runtime.processor import Incoming, Processor
from twosettle.runtime.transaction import Transaction

log = logging.getLogger(__name__)
Order = BookSealed | AuctionCancelled


def _standing_runs(tx: Transaction, auctions: Iterable[str]) -> dict[str, int]:
    rows = tx.rows_in(select(awards.c.auction, awards.c.run), awards.c.auction, auctions)
    return {row.auction: row.run for row in rows}


def _clear(tx: Transaction, order: Order) -> tuple[AuctionCleared | AuctionVoided, str | None]:
    """With the result as JSON."""
    try:
        if isinstance(order, AuctionCancelled):
            raise Refusal(CANCELLED, order.reason)
        book = order.model_copy(update={"terms": filled_terms(tx, order.auction, order.terms)})
        with CLEARING_SECONDS.labels(order.auction.mechanism).time():
            result, cleared = clear_book(book)
        return cleared, result.model_dump_json()
    except Refusal as refusal:
        code, reason = refusal.code, printable(str(refusal))
    except Exception as error:
        if not is_record_fault(error) and not isinstance(error, MemoryError):
            raise
        log.exception("could not clear %s", order.auction.id)
        code, reason = "clearing_failed", f"{type(error).__name__}: see the log of clearing"
    return AuctionVoided(auction=order.auction, run=order.run, code=code, reason=reason), None


def _award(tx: Transaction, order: Order) -> tuple[StoredAward, list[Event]]:
    event, result = _clear(tx, order)
    code, reason = (event.code, event.reason) if isinstance(event, AuctionVoided) else (None, None)
    digest = order.digest if isinstance(order, BookSealed) else ""
    version = mechanisms.find(order.auction.mechanism).version
    award = StoredAward(order.auction.id, tx.now(), digest, version, code, reason, result, order.run, None)
    if isinstance(event, AuctionVoided) or not event.set_aside:
        return award, [event]
    told = BidsSetAside(auction=order.auction, run=order.run, set_aside=event.set_aside)
    return award._replace(set_aside=to_json(event.set_aside).decode()), [event, told]


def handle(tx: Transaction, batch: Sequence[Incoming]) -> list[Event]:
    given = sorted((event for _, event in batch if isinstance(event, Order)), key=attrgetter("run"))
    orders = {order.auction.id: order for order in given}
    # The solve may be long, so it holds no lock. If another worker finishes first, its result stands.
    done = _standing_runs(tx, orders)
    made = [_award(tx, order) for auction, order in orders.items() if order.run > done.get(auction, 0)]
    tx.lock("clearing", [award.auction for award, _ in made])
    done = _standing_runs(tx, [award.auction for award, _ in made])
    made = [(award, events) for award, events in made if award.run > done.get(award.auction, 0)]
    if replacing := [award for award, _ in made if award.auction in done]:
        replaced = select(awards).where(awards.c.auction.in_([award.auction for award in replacing]))
        tx.write(insert(earlier_awards).from_select(awards.c.keys(), replaced))
        tx.upsert(awards, [award._asdict() for award in replacing])
    tx.append(awards, [award for award, _ in made if award.auction not in done])
    return [event for _, events in made for event in events]


PROCESSOR = Processor("clearing", ("books",), handle, batch_records=50)
