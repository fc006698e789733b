import json
from collections.abc import Mapping, Sequence

from sqlalchemy import select

from twosettle.core.money import micros_text
from twosettle.events.event import Event
from twosettle.events.ledger import PaymentsPosted
from twosettle.processors.ledger import tables
from twosettle.processors.ledger.journal import Journal
from twosettle.processors.ledger.postings import Posting, difference, postings_of
from twosettle.runtime.processor import Incoming, Processor
from twosettle.runtime.transaction import Transaction


def _post(journal: Journal, posting: Posting, changes: Mapping[str, int], is_later: bool) -> None:
    if not is_later or posting.corrected is None or not posting.amounts:
        journal.post(posting, changes, is_later)
        return
    for correction in (False, True):
        some = {name: change for name, change in changes.items() if (name in posting.corrected) == correction}
        journal.post(posting, some, correction)


def handle(tx: Transaction, batch: Sequence[Incoming]) -> list[Event]:
    postings = [posting for _, event in batch for posting in postings_of(event)]
    # One chain has one writer at a time.
    tx.lock("ledger", [""])
    rows = tx.rows_in(select(tables.postings), tables.postings.c.source, (each.source for each in postings))
    posted = {(row.source, row.part): (row.version, json.loads(row.amounts)) for row in rows}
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
        _post(journal, posting, changes, version > 0 if posting.part == "real_time" else bool(before))
        posted[key] = (posting.version, posting.amounts)
        updates[key] = {"version": posting.version, "amounts": json.dumps(posting.amounts)}
        changes[posting.other_side] = -sum(changes.values())
        events.append(
            PaymentsPosted(
                source=posting.source,
                part=posting.part,
                version=posting.version,
                run=posting.run,
                currency=posting.currency,
                changes={name: micros_text(change) for name, change in changes.items()},
                final=posting.is_final,
            )
        )
    journal.save()
    tx.upsert(tables.postings, [{"source": key[0], "part": key[1]} | rest for key, rest in updates.items()])
    return events


PROCESSOR = Processor("ledger", ("awards", "payments"), handle, batch_records=200)
