"""Puts together one participant's proof of one auction."""

import base64

from sqlalchemy import select

from twosettle.core.ed25519 import public_pem
from twosettle.core.proofs import claim, leaf, leaf_salt, tree_path, tree_root
from twosettle.errors import Refusal
from twosettle.events.claims import head_claim
from twosettle.events.proof import BidInBook, Proof, ProofContent, SignedBook, SignedHead, SignedMessage
from twosettle.mechanisms import PORTFOLIOS
from twosettle.processors.intake.queries import (
    Seal,
    bids,
    book_bodies,
    books,
    find_seal,
    find_set_aside,
    leaves_of,
    receipts,
    shown_revision,
)
from twosettle.processors.ledger.queries import EntryFilter, find_entries, find_head
from twosettle.registry.auctions import require_auction
from twosettle.registry.keys import find_key
from twosettle.registry.mandates import find_mandate
from twosettle.registry.receipts import find_receipt
from twosettle.registry.signed import find_message
from twosettle.runtime.platform_key import platform_key
from twosettle.runtime.store import Store
from twosettle.runtime.transaction import Transaction
from twosettle.views.explanation import explain


def signed_head(tx: Transaction) -> SignedHead:
    (sequence, hash), at = find_head(tx), tx.now()
    signature = platform_key(tx).sign(head_claim(sequence, hash, at))
    return SignedHead(sequence=sequence, hash=hash, at=at, signature=signature)


def _message(tx: Transaction, sender: str, id: str) -> SignedMessage | None:
    kept, answered = find_message(tx, "bids", sender, id), find_receipt(tx, receipts, sender, id)
    if not (kept and answered):
        return None
    public_key = find_key(tx, answered.receipt.key_id or "").public_key
    return SignedMessage(
        value_base64=base64.b64encode(kept.value).decode(),
        signatures=kept.signatures.split(),
        public_key=public_key and public_pem(public_key),
        receipt=answered.receipt,
        mandate=find_mandate(tx, answered.receipt.mandate),
    )


def _bid(tx: Transaction, seal: Seal, participant: str) -> BidInBook:
    standing = book_bodies(tx, seal.auction)
    if participant not in standing:
        if why := find_set_aside(tx, seal.auction).get(participant):
            raise Refusal("not_found", f"the bid of {participant} was set aside at the gate: {why.reason}")
        raise Refusal("not_found", f"{participant} has no bid in the book of {seal.auction}")
    leaves = leaves_of(seal.salt, standing)
    if tree_root(leaves) != seal.root:
        raise Refusal("conflict", "the stored book is not the one that was sealed: ask for an audit")
    query = select(shown_revision.label("shown"), bids.c.message, bids.c.agent)
    query = query.where(bids.c.auction == seal.auction, bids.c.participant == participant)
    last = tx.rows(query.order_by(bids.c.revision.desc()).limit(1))[0]
    salt, body = leaf_salt(seal.salt, participant), standing[participant]
    path = tree_path(leaves, leaf(salt, participant, body))
    return BidInBook(
        revision=last.shown,
        body=body,
        salt=salt,
        path=path,
        message=_message(tx, last.agent or participant, last.message),
    )


def _entries(tx: Transaction, auction: str, participant: str) -> list[dict[str, object]]:
    wanted = EntryFilter(auction=auction, participant=participant, limit=10_000)
    return [entry.model_dump(mode="json") for entry in find_entries(tx, wanted).entries]


def prove(store: Store, auction: str, participant: str) -> Proof:
    with store.read() as tx:
        if require_auction(tx, auction).mechanism in PORTFOLIOS:
            raise Refusal(
                "not_found",
                "a portfolio's period has no bid to prove: `twosettle explain` gives its payments",
            )
        terms = tx.scalar(select(books.c.terms).where(books.c.auction == auction))
        if terms is None:
            raise Refusal("conflict", "the book is not sealed: until it is, the signed receipt is the proof")
        if (seal := find_seal(tx, auction)) is None:
            raise Refusal("not_found", "this book was sealed before the platform signed books")
        bid, entries = _bid(tx, seal, participant), _entries(tx, auction, participant)
    # It clears the book again, which must hold no transaction.
    explanation = explain(store, auction, participant, False)
    with store.read() as tx:
        # Entries beside a book that is only sealed are those of the run before.
        is_posting = explanation.auction.state in (("cleared", "sealed") if entries else ("cleared",))
        if is_posting or entries != _entries(tx, auction, participant):
            raise Refusal("unavailable", "the ledger is posting this auction; ask again in a moment")
        content = ProofContent(
            auction=auction,
            participant=participant,
            book=SignedBook(terms=terms, root=seal.root, signature=seal.signature),
            bid=bid,
            explanation=explanation.model_dump(mode="json"),
            entries=entries,
            head=signed_head(tx),
        ).model_dump_json()
        return Proof(content=content, signature=platform_key(tx).sign(claim("proof", content)))
