"""Checks a kept message against its sender's signature and the platform's receipt."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

from pydantic import ValidationError
from sqlalchemy import ColumnElement, Executable, Table, and_, select

from twosettle.core.proofs import message_digest
from twosettle.core.signing import RELAY
from twosettle.events.claims import receipt_claim
from twosettle.events.receipts import Receipt, has_taken
from twosettle.processors.intake import queries as intake
from twosettle.processors.metering import queries as metering
from twosettle.registry.keys import keys_by_holder
from twosettle.registry.mandates import find_mandate
from twosettle.registry.messages import has_signed
from twosettle.registry.signed import MESSAGES, Inherited, KeptMessage
from twosettle.registry.tables import auctions
from twosettle.runtime.platform_key import platform_key
from twosettle.runtime.transaction import AnyRow, Transaction
from twosettle.views.auctions import AuctionFilter

_RECEIPTS = {"bids": intake.receipts, "readings": metering.receipts}


class Fault(NamedTuple):
    source: str
    finding: str


class VerifiedMessage(NamedTuple):
    """A kept message with its receipt, which is None if either is not as it was signed."""

    message: KeptMessage
    receipt: Receipt | None


def _answers(first: Table, second: Table) -> ColumnElement[bool]:
    return and_(first.c.sender == second.c.sender, first.c.id == second.c.id)


def _read(text: str | None) -> Receipt | None:
    try:
        return Receipt.model_validate_json(text or "")
    except ValidationError:
        return None


class SignatureVerifier:
    """Verifies the signatures of kept messages and their receipts, for one audit."""

    def __init__(self, tx: Transaction, wanted: AuctionFilter) -> None:
        self.tx, self.key, self.inherited = tx, platform_key(tx), Inherited(tx)
        self._keys_of = lru_cache(maxsize=1_024)(lambda holder: keys_by_holder(tx, [holder])[holder])
        self.mandate = lru_cache(maxsize=4_096)(lambda mandate: find_mandate(tx, mandate))
        self.wanted = wanted
        self.is_whole = not (wanted.market or wanted.start or wanted.end)
        """Only an audit of everything can tell that a row is missing, and not merely left out."""

    def chosen(self, auction: Any) -> list[ColumnElement[bool]]:
        """Gives the conditions that narrow a column of auctions' ids to those being audited."""
        if self.is_whole:
            return []
        query = select(auctions.c.id).where(*self.wanted.conditions(auctions.c.start))
        if self.wanted.market:
            query = query.where(auctions.c.market == self.wanted.market)
        return [auction.in_(query)]

    def stream(self, query: Executable) -> Iterator[AnyRow]:
        with self.tx.connection.execute(query.execution_options(yield_per=5_000)) as rows:
            yield from rows

    def messages(self, topic: str) -> Any:
        """Gives a query for the rows that `check` takes."""
        kept, receipts = MESSAGES[topic], _RECEIPTS[topic]
        return select(kept, receipts.c.receipt).outerjoin(receipts, _answers(kept, receipts))

    def check(self, topic: str, row: AnyRow) -> VerifiedMessage:
        message, receipt = KeptMessage(*row[:-1]), _read(row.receipt)
        return VerifiedMessage(
            message, receipt if receipt and self._is_sound(topic, message, receipt) else None
        )

    def _is_sound(self, topic: str, message: KeptMessage, receipt: Receipt) -> bool:
        value = message.value
        heading = (topic, message.sender, message.id, message.received_at)
        claim = receipt_claim(receipt, receipt.key_id, message_digest(message.signature, value))
        if heading != (receipt.source_topic, receipt.sender, receipt.id, receipt.received_at):
            return False
        key = next((each for each in self._keys_of(message.sender) if each.id == receipt.key_id), None)
        if key is None or not self.key.has_signed(claim, receipt.signature):
            return False
        # Where the secret was lost with the key that encrypted it, the receipt alone vouches for the message.
        is_lost = not (key.secret or key.public_key or message.signature.startswith(RELAY))
        return is_lost or has_signed(self.tx, key, message.signature, value)

    def missing_messages(self, topic: str) -> Iterator[Fault]:
        """Finds the receipts whose message was taken and is no longer kept."""
        if not self.is_whole:
            return
        kept, receipts = MESSAGES[topic], _RECEIPTS[topic]
        unkept = select(receipts.c.receipt).where(~select(kept.c.id).where(_answers(kept, receipts)).exists())
        for row in self.stream(unkept):
            if (receipt := _read(row.receipt)) and receipt.signature and has_taken(receipt.counts):
                yield Fault(receipt.sender, f"the message {receipt.id} was accepted, and its bytes are gone")


def unsound(message: KeptMessage) -> str:
    return f"the message {message.id} of {message.sender}, or its receipt or key, is not as it was signed"
