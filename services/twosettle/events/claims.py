"""The exact text under each of the platform's signatures. No later version may change one."""

import json
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from typing import Any, NamedTuple, Protocol

from twosettle.core.proofs import body_digest, claim, is_as_sent, sha256
from twosettle.events.receipts import ItemReceipt


class Answer(Protocol):
    """A receipt, or what is to become one."""

    @property
    def sender(self) -> str: ...
    @property
    def id(self) -> str: ...
    @property
    def source_topic(self) -> str: ...
    @property
    def received_at(self) -> datetime: ...
    @property
    def counts(self) -> Mapping[str, int]: ...
    @property
    def items(self) -> Sequence[ItemReceipt]: ...
    @property
    def on_behalf_of(self) -> str | None: ...
    @property
    def mandate(self) -> str | None: ...


def receipt_claim(receipt: Answer, key: str | None, digest: str | None) -> bytes:
    counts = " ".join([f"{status}={count}" for status, count in sorted(receipt.counts.items())])
    items = [
        f"{item.item} {item.status} {item.auction or '-'} {item.revision or '-'} {item.digest or '-'}"
        for item in receipt.items
    ]
    heading = (receipt.source_topic, receipt.sender, receipt.id, key, digest, receipt.received_at)
    if receipt.on_behalf_of is None and receipt.mandate is None:
        return claim("receipt", *heading, counts, *items)
    return claim(
        "agent receipt", receipt.on_behalf_of or "-", receipt.mandate or "-", *heading, counts, *items
    )


def relay_claim(key: str, value: bytes) -> bytes:
    """States that the platform took this message by HTTP, with the token of this key."""
    return claim("relay", key, sha256(value))


def book_claim(auction: str, terms: str, root: str) -> bytes:
    return claim("book", auction, sha256(terms.encode()), root)


def head_claim(sequence: int, hash: str, at: datetime) -> bytes:
    return claim("ledger head", sequence, hash, at)


class SentBid(NamedTuple):
    """A bid or a forecast as it is stored. Revision 0 is one that a standing bid made at the gate."""

    participant: str
    auction: str
    revision: int
    body: str | None
    uses_standing: bool = False


def is_in_message(
    bid: SentBid, message: Mapping[str, Any], answer: ItemReceipt | None, signatures: Iterable[str]
) -> bool:
    """Says whether the sender signed this content, and the platform's receipt has these very bytes."""
    try:
        stored = json.loads(bid.body or "null")
    except ValueError:
        return False
    if not isinstance(stored, dict | None):
        return False
    if bid.revision == 0:
        standing = (each.get("bid") for each in message.get("standing_bids", ()) if isinstance(each, dict))
        # The gate adds the local clock on a day whose periods are not those of an ordinary one.
        stored = stored and {name: value for name, value in stored.items() if name != "clock"}
        return any(isinstance(each, dict) and is_as_sent(each, stored, bid.participant) for each in standing)
    if answer is None or all(answer.digest != body_digest(each, bid.body) for each in signatures):
        return False
    kind, _, index = answer.item.removesuffix("]").partition("[")
    try:
        item = message[kind][int(index)]
    except (LookupError, ValueError):
        return False
    sent = (item["auction"], item.get("revision", 1), item.get("use_standing", False))
    is_this = sent == (bid.auction, bid.revision, bid.uses_standing)
    return is_this and is_as_sent(item.get(kind.removesuffix("s")), stored, bid.participant)
