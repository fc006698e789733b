"""Adds entries to the ledger. A debit lowers a balance; a positive balance is owed to its holder."""

import json
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

from sqlalchemy import select

from twosettle.processors.ledger import tables
from twosettle.processors.ledger.chain import FIRST_HASH, EntryHeading, entry_hash, heading_text
from twosettle.processors.ledger.postings import Posting
from twosettle.runtime.transaction import Transaction

ROWS_HELD = 5_000


class Journal:
    """Adds one batch's entries. Hold the ledger's lock from before it is made until after `save`."""

    def __init__(self, tx: Transaction, accounts: Iterable[str]) -> None:
        self._tx = tx
        last = tx.row(select(tables.head))
        self._sequence: int = last.sequence if last else 0
        self._hash: str = last.hash if last else FIRST_HASH
        # Time never runs backwards in the ledger, so "as of" always means a prefix of it.
        self._posted_at = max(tx.now(), last.posted_at) if last else tx.now()
        rows = tx.rows_in(select(tables.accounts), tables.accounts.c.account, accounts)
        self._balances: dict[str, dict[str, int]] = defaultdict(dict)
        self._first_sequences: dict[str, dict[str, int]] = defaultdict(dict)
        for account, currency, balance, first_sequence in rows:
            self._balances[currency][account] = balance
            self._first_sequences[currency][account] = first_sequence
        self._moved: dict[str, set[str]] = defaultdict(set)
        self._rows: list[tuple[Any, ...]] = []
        self._runs: list[tuple[Any, ...]] = []
        self._notes: list[tuple[int, str, str | None]] = []

    def _moved_by(self, currency: str, changes: Mapping[str, int], other: str) -> dict[str, int]:
        """Notes which accounts a posting moves, opens the new ones, and returns the currency's balances."""
        balances, firsts = self._balances[currency], self._first_sequences[currency]
        for sequence, name in enumerate(changes, self._sequence + 1):
            if name not in balances:
                balances[name], firsts[name] = 0, sequence
        if other not in balances:
            balances[other], firsts[other] = 0, self._sequence + 1
        self._moved[currency].update(changes, [other])
        return balances

    def _unreversed(self, posting: Posting) -> dict[str, list[int]]:
        """Finds each participant's entries of this part, since the last reversal of it."""
        self._write_entries()
        entry, note = tables.entries.c, tables.notes.c
        query = select(entry.participant, entry.sequence, note.reverses)
        query = query.outerjoin(tables.notes, note.sequence == entry.sequence)
        rows = self._tx.rows(query.where(entry.source == posting.source, entry.part == posting.part))
        found: dict[str, list[int]] = defaultdict(list)
        for participant, sequence, reverses in sorted(rows, key=lambda row: row.sequence):
            if reverses in (None, "[]"):
                found[participant].append(sequence)
            else:
                found[participant] = []
        return found

    def post(self, posting: Posting, changes: Mapping[str, int], correction: bool) -> None:
        """Adds an entry for each participant whose change, in millionths, is not zero."""
        currency, other = posting.currency, posting.other_side
        heading = EntryHeading(
            self._posted_at,
            posting.source,
            posting.part,
            posting.version,
            correction,
            posting.market,
            posting.start,
            posting.statement,
        )
        if not (changes := {name: changes[name] for name in sorted(changes) if changes[name]}):
            return
        originals = self._unreversed(posting) if correction and not posting.amounts else {}
        balances = self._moved_by(currency, changes, other)
        text, first = heading_text(heading), self._sequence + 1
        for sequence, (name, change) in enumerate(changes.items(), first):
            own = balances[name] = balances[name] + change
            rest = balances[other] = balances[other] - change
            if change > 0:
                movement = (name, other, name, change, currency, rest, own)
            else:
                movement = (name, name, other, -change, currency, own, rest)
            self._hash = entry_hash(self._hash, sequence, text, movement)
            self._rows.append((sequence, *heading, *movement, self._hash))
            if originals or posting.reason:
                self._notes.append((sequence, json.dumps(originals.get(name, [])), posting.reason))
        self._sequence += len(changes)
        if posting.market:
            self._runs.append((first, self._sequence, posting.market, posting.start))
        if len(self._rows) >= ROWS_HELD:
            self._write_entries()

    def _write_entries(self) -> None:
        self._tx.append(tables.entries, self._rows)
        self._tx.append(tables.notes, self._notes)
        self._rows, self._notes = [], []

    def save(self) -> None:
        """Writes the remaining entries, the accounts' balances and the head of the chain."""
        if not self._moved:
            return
        self._write_entries()
        self._tx.append(tables.runs, self._runs)
        accounts = [
            {"account": name, "currency": currency, "balance": self._balances[currency][name]}
            | {"first_sequence": self._first_sequences[currency][name]}
            for currency, names in self._moved.items()
            for name in sorted(names)
        ]
        self._tx.upsert(tables.accounts, accounts)
        last = {"id": 1, "sequence": self._sequence, "posted_at": self._posted_at, "hash": self._hash}
        self._tx.upsert(tables.head, [last])
