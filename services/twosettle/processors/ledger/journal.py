"""Adds entries to the ledger. A debit lowers a balance; a positive balance is owed to its holder."""

import json
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

from sqlalchemy import select

from twosettle.processors.ledger import tables
from twosettle.processors.ledger.chain import FIRST_HASH, EntryHeading, Movement, entry_hash, heading_text
from twosettle.processors.ledger.postings import Posting
from twosettle.runtime.transaction import Transaction


class Journal:
    """Hold the ledger's lock from before it is made until after `save`."""

    def __init__(self, tx: Transaction, accounts: Iterable[str]) -> None:
        self._tx = tx
        last = tx.row(select(tables.head))
        self._sequence: int = last.sequence if last else 0
        self._hash: str = last.hash if last else FIRST_HASH
        # Time never runs backwards in the ledger, so "as of" always means a prefix of it.
        self._posted_at = max(tx.now(), last.posted_at) if last else tx.now()
        rows = tx.rows_in(select(tables.accounts), tables.accounts.c.account, accounts)
        self._balances = {(row.account, row.currency): row.balance for row in rows}
        self._first_sequences = {(row.account, row.currency): row.first_sequence for row in rows}
        self._moved: set[tuple[str, str]] = set()
        self._rows: list[tuple[Any, ...]] = []
        self._runs: list[tuple[Any, ...]] = []
        self._notes: list[tuple[int, str, str | None]] = []

    def _move(self, account: str, currency: str, change: int) -> int:
        key = (account, currency)
        if key not in self._balances:
            self._first_sequences[key] = self._sequence
        self._moved.add(key)
        balance = self._balances[key] = self._balances.get(key, 0) + change
        return int(balance)

    def _unreversed(self, posting: Posting) -> dict[str, list[int]]:
        """Each participant's entries of this part, since the last reversal of it."""
        self._write_entries()
        entry, note = tables.entries.c, tables.notes.c
        query = select(entry.participant, entry.sequence, note.reverses)
        query = query.outerjoin(tables.notes, note.sequence == entry.sequence)
        rows = self._tx.rows(query.where(entry.source == posting.source, entry.part == posting.part))
        found: dict[str, list[int]] = defaultdict(list)
        for participant, sequence, reverses in sorted(rows, key=lambda row: row.sequence):
            found[participant] = [*found[participant], sequence] if reverses in (None, "[]") else []
        return found

    def post(self, posting: Posting, changes: Mapping[str, int], correction: bool) -> None:
        """One entry for each participant whose change, in millionths, is not zero."""
        currency, other = posting.currency, posting.other_side
        heading = EntryHeading(
            self._posted_at,
            *posting[:3],
            correction,
            posting.market,
            posting.start,
            posting.statement,
        )
        originals = self._unreversed(posting) if correction and not posting.amounts and changes else {}
        text, first = heading_text(heading), self._sequence + 1
        for participant, change in sorted(changes.items()):
            if not change:
                continue
            self._sequence += 1
            debit, credit, amount = (
                (other, participant, change) if change > 0 else (participant, other, -change)
            )
            after = (self._move(debit, currency, -amount), self._move(credit, currency, amount))
            movement = Movement(participant, debit, credit, amount, currency, *after)
            self._hash = entry_hash(self._hash, self._sequence, text, movement)
            self._rows.append((self._sequence, *heading, *movement, self._hash))
            if originals or posting.reason:
                self._notes.append(
                    (self._sequence, json.dumps(originals.get(participant, [])), posting.reason)
                )
        if posting.market and self._sequence >= first:
            self._runs.append((first, self._sequence, posting.market, posting.start))

    def _write_entries(self) -> None:
        self._tx.append(tables.entries, self._rows)
        self._tx.append(tables.notes, self._notes)
        self._rows, self._notes = [], []

    def save(self) -> None:
        if not self._moved:
            return
        self._write_entries()
        self._tx.append(tables.runs, self._runs)
        accounts = [
            {"account": key[0], "currency": key[1]}
            | {"balance": self._balances[key], "first_sequence": self._first_sequences[key]}
            for key in self._moved
        ]
        self._tx.upsert(tables.accounts, accounts)
        last = {"id": 1, "sequence": self._sequence, "posted_at": self._posted_at, "hash": self._hash}
        self._tx.upsert(tables.head, [last])
