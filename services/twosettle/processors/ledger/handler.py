"""Handles awards, settlements and transfers, and posts how each differs from its last version."""

from collections.abc import Mapping, Sequence

from pydantic_core import from_json, to_json
from sqlalchemy import select

from twosettle.core.money import micros_text
from twosettle.events.event import Event
from twosettle.processors.ledger import tables
from twosettle.processors.ledger.journal import Journal
from twosettle.processors.ledger.postings import Posting, difference, postings_of
from twosettle.runtime.processor import Incoming, Processor
from twosettle.runtime.transaction import Transaction


def _post(journal: Journal, posting: Posting, changes: Mapping[str, int], is_later: bool) -> None:
    """Posts the changes. In a later version, it marks as corrections only those that revise a payment."""
    if not is_later or posting.corrected is None or not posting.amounts:
        journal.post(posting, changes, is_later)
        return
    for correction in (False, True):
        some = {name: change for name, change in changes.items() if (name in posting.corrected) == correction}
        journal.post(posting, some, correction)


def handle(tx: Transaction, batch: Sequence[Incoming]) -> list[Event]:
    """Posts a batch, and returns the changes in balances for intake's credit checks."""
    postings = [posting for _, event in batch for posting in postings_of(event)]
    # One chain has one writer at a time.
    tx.lock("ledger", [""])
    column = tables.postings.c
    wanted = [(each.source, each.part) for each in postings]
    rows = tx.rows_by_pair(select(tables.postings), column.source, column.part, wanted)
    posted = {(row.source, row.part): (row.version, from_json(row.amounts)) for row in rows}
    named = {name for each in postings for name in (each.other_side, *each.amounts)}
    journal = Journal(tx, named.union(*(amounts for _, amounts in posted.values())))
    events: list[Event] = []
    updates = {}
    for posting in tx.keeping_locks(postings):
        key = (posting.source, posting.part)
        version, before = posted.get(key, (0, {}))
        if posting.version <= version:
            continue
        changes = difference(posting.amounts, before)
        # The rerun of a void auction corrects nothing, but a settlement that was taken back is made again.
        is_later = version > 0 if posting.part == "real_time" else bool(before)
        _post(journal, posting, changes, is_later)
        posted[key] = (posting.version, posting.amounts)
        updates[key] = {"version": posting.version, "amounts": to_json(posting.amounts).decode()}
        # An auction's first amounts are the changes, and are already written so.
        is_first = posting.market and not before
        texts = posting.amounts if is_first else {name: micros_text(each) for name, each in changes.items()}
        events.append(posting.posted({**texts, posting.other_side: micros_text(-sum(changes.values()))}))
    journal.save()
    tx.upsert(tables.postings, [{"source": key[0], "part": key[1]} | rest for key, rest in updates.items()])
    return events


# A batch rewrites each account once, so it must hold several of the largest awards.
PROCESSOR = Processor("ledger", ("awards", "payments"), handle, batch_records=200, batch_bytes=8 * 2**20)
