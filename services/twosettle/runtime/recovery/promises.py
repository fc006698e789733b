"""The verdicts that were given in a time that the store has lost. While `rewind` replays it, they stand.

A credit check depends on how far the ledger had come at that very moment, which no replay can reproduce. So
intake asks here first. Outside a replay there are no promises.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import lru_cache

from twosettle.core.proofs import message_digest
from twosettle.errors import Refusal
from twosettle.events.receipts import ItemReceipt, Receipt

_digest = lru_cache(maxsize=1)(message_digest)


def _refusal(item: ItemReceipt, reason: str) -> Refusal:
    return Refusal(item.code or "", reason, item.field or "")


@dataclass
class Promises:
    _items: dict[str, dict[str, Refusal | None]] = field(default_factory=dict)
    """By a message's digest and an item's place: its refusal, or None if it was taken."""
    _set_aside: dict[tuple[str, str], Refusal] = field(default_factory=dict)
    _books: dict[str, frozenset[str]] = field(default_factory=dict)

    def add_receipt(self, receipt: Receipt) -> None:
        if receipt.digest:
            self._items[receipt.digest] = {
                item.item: _refusal(item, item.reason or "") if item.status == "refused" else None
                for item in receipt.items
            }
        elif receipt.signature:
            (item,) = receipt.items
            reason = (item.reason or "").partition("set aside: ")[2]
            self._set_aside[item.auction or "", receipt.sender] = _refusal(item, reason)

    def add_book(self, auction: str, participants: frozenset[str]) -> None:
        self._books[auction] = participants

    @contextmanager
    def kept(self) -> Iterator[None]:
        """Makes these promises stand for the handlers that run in this thread."""
        token = _CURRENT.set(self)
        try:
            yield
        finally:
            _CURRENT.reset(token)

    def check_item(self, signature: str, value: bytes, place: str) -> bool:
        items = self._items.get(_digest(signature, value))
        if items is None:
            return False
        # A shortened receipt leaves out only refused items.
        if refusal := items.get(place, Refusal("invalid_field", "it was refused when it was first read")):
            raise refusal
        return True

    def check_at_gate(self, auction: str, participant: str) -> bool:
        if participant in self._books.get(auction, ()):
            return True
        if refusal := self._set_aside.get((auction, participant)):
            raise refusal
        return False


_CURRENT: ContextVar[Promises | None] = ContextVar("promises", default=None)


def was_accepted(signature: str, value: bytes | None, place: str) -> bool:
    """Returns whether a receipt has accepted this item of a message. If one has refused it, raises that."""
    promises = _CURRENT.get()
    return promises is not None and promises.check_item(signature, value or b"", place)


def was_in_book(auction: str, participant: str) -> bool:
    """Returns whether this bid was in the book as first sealed. If it was set aside then, raises that."""
    promises = _CURRENT.get()
    return promises is not None and promises.check_at_gate(auction, participant)
