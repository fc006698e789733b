"""Checks each stored bid and forecast against the message that brought it, and each book against its seal."""

from collections.abc import Iterator, Sequence
from itertools import groupby, islice
from typing import Any

from sqlalchemy import false, func, literal, null, select, union_all

from twosettle.audit.signatures import Fault, SignatureVerifier, VerifiedMessage, unsound
from twosettle.core.jsontext import read_json
from twosettle.core.proofs import tree_root
from twosettle.events.claims import SentBid, book_claim, is_in_message
from twosettle.events.receipts import Receipt
from twosettle.processors.intake.queries import (
    bids,
    book_bodies,
    books,
    find_seal,
    forecasts,
    leaves_of,
    shown_revision,
)
from twosettle.registry.signed import MESSAGES
from twosettle.runtime.transaction import AnyRow

_TABLES = {"bids": bids, "forecasts": forecasts}
_MESSAGES_AT_ONCE = 200


def _rows_by_message(verifier: SignatureVerifier) -> Iterator[tuple[tuple[str, str], list[AnyRow]]]:
    revisions = {"bids": shown_revision, "forecasts": forecasts.c.revision}
    marks = {"bids": bids.c.by_standing_bid, "forecasts": false()}
    parts: list[Any] = [
        select(
            func.coalesce(table.c.agent, table.c.participant).label("sender"),
            *(table.c[name] for name in ("message", "participant", "auction", "body")),
            revisions[kind].label("revision"),
            marks[kind].label("by_standing_bid"),
            literal(kind).label("kind"),
        ).where(*verifier.chosen(table.c.auction))
        for kind, table in _TABLES.items()
    ]
    if verifier.is_whole:
        kept = MESSAGES["bids"].c
        parts.append(select(kept.sender, kept.id, null(), null(), null(), null(), null(), null()))
    rows = verifier.stream(union_all(*parts).order_by("sender", "message"))
    for identity, group in groupby(rows, lambda row: (row.sender, row.message)):
        yield identity, [row for row in group if row.kind]


def _named(row: AnyRow) -> str:
    return f"revision {row.revision} of the {row.kind.removesuffix('s')} of {row.participant}"


def _is_under_mandate(verifier: SignatureVerifier, receipt: Receipt) -> bool:
    """Says whether the mandate that an agent's receipt names is for those two, and held at the time."""
    mandate = verifier.mandate(receipt.mandate)
    return (
        mandate is not None
        and (mandate.agent, mandate.participant) == (receipt.sender, receipt.on_behalf_of)
        and mandate.holds_at(receipt.received_at)
    )


def _compare(
    verifier: SignatureVerifier, checked: VerifiedMessage | None, rows: Sequence[AnyRow]
) -> Iterator[Fault]:
    if checked is None:
        for row in rows:
            if not verifier.inherited.has(
                _TABLES[row.kind].name, row.auction, row.participant, row.revision, row.body
            ):
                yield Fault(row.auction, f"no signed message stands behind {_named(row)}")
        return
    message, receipt = checked
    if receipt is None:
        yield from (
            Fault(source, unsound(message))
            for source in sorted({row.auction for row in rows}) or [message.sender]
        )
        return
    sent = read_json(message.value)
    participant = sent.get("on_behalf_of") or message.sender
    if participant != message.sender and not _is_under_mandate(verifier, receipt):
        finding = f"{message.sender} had no mandate for {participant} when it sent the message {message.id}"
        yield from (Fault(source, finding) for source in sorted({r.auction for r in rows}) or [participant])
    accepted = {
        (item.item.partition("[")[0], item.auction, item.revision): item
        for item in receipt.items
        if item.status == "accepted" and item.auction
    }
    for row in rows:
        item = accepted.pop((row.kind, row.auction, row.revision), None)
        bid = SentBid(row.participant, row.auction, row.revision, row.body, row.by_standing_bid)
        if row.participant != participant or not is_in_message(bid, sent, item, message.signatures.split()):
            yield Fault(row.auction, f"{_named(row)} is not what was signed, in the message {message.id}")
    if not verifier.is_whole:
        return
    for kind, auction, revision in accepted:
        name = f"revision {revision} of the {kind.removesuffix('s')} of {participant}"
        yield Fault(str(auction), f"{name} was accepted, and is missing from the store")


def bid_findings(verifier: SignatureVerifier) -> Iterator[Fault]:
    groups, kept = _rows_by_message(verifier), MESSAGES["bids"].c
    while batch := dict(islice(groups, _MESSAGES_AT_ONCE)):
        rows = verifier.tx.rows_by_pair(verifier.messages("bids"), kept.sender, kept.id, batch)
        found = {(row.sender, row.id): verifier.check("bids", row) for row in rows}
        for identity, stored in batch.items():
            yield from _compare(verifier, found.get(identity), stored)
    yield from verifier.missing_messages("bids")


def book_findings(verifier: SignatureVerifier) -> Iterator[Fault]:
    tx = verifier.tx
    for book in verifier.stream(select(books).where(*verifier.chosen(books.c.auction))):
        if seal := find_seal(tx, book.auction):
            root = tree_root(leaves_of(seal.salt, book_bodies(tx, book.auction)))
            is_sound = verifier.key.has_signed(book_claim(book.auction, book.terms, root), seal.signature)
        else:
            is_sound = verifier.inherited.has(books.name, book.auction, book.digest)
        if not is_sound:
            yield Fault(book.auction, "its bids and terms are not those that the platform signed at the gate")
