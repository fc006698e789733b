"""Walks the whole ledger, and finds an entry that was changed, removed or inserted."""

from collections import Counter

from pydantic import Field
from sqlalchemy import select

from twosettle.core.model import Model
from twosettle.core.money import micros_text
from twosettle.processors.ledger import tables
from twosettle.processors.ledger.chain import (
    FIRST_HASH,
    EntryHeading,
    Movement,
    entry_hash,
    find_head,
    heading_text,
)
from twosettle.runtime.transaction import AnyRow, Transaction

FAULTS_SHOWN = 100
_HEADING, _MOVEMENT = slice(1, 9), slice(9, 16)


class Verification(Model):
    entries: int
    head: str = Field(description="The last entry's hash. Keep it outside the store, to pass as an anchor.")
    faults: list[str] = Field(description="Empty for a sound ledger.")


class _Walk:
    def __init__(self) -> None:
        self.count = self.sequence = 0
        self.hash = FIRST_HASH
        self.balances: Counter[tuple[str, str]] = Counter()
        self.faults: list[str] = []
        self._heading: tuple[object, str] = (None, "")

    def step(self, row: AnyRow) -> None:
        """Checks the next entry's sequence, hash and balances."""
        if row[_HEADING] != self._heading[0]:
            self._heading = (row[_HEADING], heading_text(EntryHeading._make(row[_HEADING])))
        sequence, movement = row[0], Movement._make(row[_MOVEMENT])
        _, debit, credit, amount, currency, *after = movement
        self.balances[debit, currency] -= amount
        self.balances[credit, currency] += amount
        if sequence > self.sequence + 1:
            self.fault(f"{_entries(self.sequence + 1, sequence - 1)} removed")
        elif row[-1] != entry_hash(self.hash, sequence, self._heading[1], movement):
            self.fault(
                f"entry {sequence} does not match its hash: it or the one before was changed or inserted"
            )
        elif not self.faults and after != [self.balances[debit, currency], self.balances[credit, currency]]:
            self.fault(f"entry {sequence} carries balances that the entries before it do not add up to")
        self.count, self.sequence, self.hash = self.count + 1, sequence, row[-1]

    def fault(self, text: str) -> None:
        if len(self.faults) < FAULTS_SHOWN:
            self.faults.append(text)


def _entries(first: int, last: int) -> str:
    return f"entry {first} was" if first == last else f"entries {first} to {last} were"


def verify(tx: Transaction, anchor: str | None = None) -> Verification:
    """Checks the chain of hashes and every balance.

    `anchor` is an earlier head. Only that shows a rewrite of the whole chain from some entry on.
    """
    walk, anchored = _Walk(), anchor in (None, FIRST_HASH)
    in_order = select(tables.entries).order_by(tables.entries.c.sequence).execution_options(yield_per=5_000)
    for row in tx.connection.execute(in_order):
        walk.step(row)
        anchored = anchored or walk.hash == anchor
    last, last_hash = find_head(tx)
    if walk.sequence != last:
        low, high = sorted((walk.sequence, last))
        walk.fault(
            f"{_entries(low + 1, high)} {'removed from' if last > walk.sequence else 'added to'} the end"
        )
    elif walk.hash != last_hash:
        walk.fault(f"entry {last} is not the one that the ledger last wrote")
    stored = {(row.account, row.currency): row.balance for row in tx.rows(select(tables.accounts))}
    for account, currency in sorted(stored.keys() | walk.balances.keys()):
        kept, summed = stored.get((account, currency), 0), walk.balances[account, currency]
        if kept != summed:
            walk.fault(
                f"{account} shows {micros_text(kept)} {currency}; its entries give {micros_text(summed)}"
            )
    if not anchored:
        walk.fault("no entry has the anchor's hash: the ledger up to it was rewritten or cut")
    return Verification(entries=walk.count, head=walk.hash, faults=walk.faults)
