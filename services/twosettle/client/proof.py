"""Checks a proof with nothing but the platform's public key: no server and no store."""

import base64
from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import NamedTuple

from twosettle.core.ed25519 import read_public_key, verifies
from twosettle.core.jsontext import read_json
from twosettle.core.proofs import claim, climb, leaf, message_digest
from twosettle.core.signing import RELAY, is_signed
from twosettle.errors import Refusal
from twosettle.events.claims import SentBid, book_claim, head_claim, is_in_message, receipt_claim, relay_claim
from twosettle.events.fields import instant_text
from twosettle.events.proof import Proof, ProofContent, SignedHead, SignedMessage
from twosettle.events.receipts import Receipt
from twosettle.views.lines import UNEXPLAINED


class Check(NamedTuple):
    """A statement, and whether it holds. That is None where it cannot be checked with what was given."""

    holds: bool | None
    text: str


class Keys(NamedTuple):
    """The platform's public keys, in hex, and the participant's own key if it gave one."""

    platform: Sequence[str]
    secret: str | None = None
    public_key: str | None = None
    key_id: str | None = None

    def platform_signed(self, claimed: bytes, signature: str | None) -> bool:
        return any(verifies(each, signature or "", claimed) for each in self.platform)


def check_receipt(receipt: Receipt, keys: Keys) -> Check:
    holds = keys.platform_signed(receipt_claim(receipt, receipt.key_id, receipt.digest), receipt.signature)
    whose = receipt.sender + (f", on behalf of {receipt.on_behalf_of}" if receipt.on_behalf_of else "")
    return Check(holds, f"The platform signed this receipt for the message {receipt.id} of {whose}.")


def _check_head(head: SignedHead, keys: Keys) -> Check:
    holds = keys.platform_signed(head_claim(head.sequence, head.hash, head.at), head.signature)
    return Check(holds, f"The platform signed the ledger's head, entry {head.sequence}: {head.hash}")


def _sender(message: SignedMessage, value: bytes, keys: Keys) -> Check:
    signature, key_id = message.signatures[-1], message.receipt.key_id or ""
    if signature.startswith(RELAY):
        holds = keys.platform_signed(relay_claim(key_id, value), signature.rpartition(":")[2])
        return Check(holds, f"The platform signed that it took the message by HTTP, with the key {key_id}.")
    if keys.public_key:
        is_yours = verifies(keys.public_key, signature, value)
    else:
        is_yours = bool(keys.secret) and is_signed(keys.secret or "", value, {"signature": signature})
    if is_yours or keys.key_id == key_id:
        return Check(is_yours, "The message is signed with your key.")
    if message.public_key and not verifies(read_public_key(message.public_key, ""), signature, value):
        return Check(False, f"The message is signed with the key {key_id}.")
    if message.receipt.on_behalf_of:
        text = f"The message is signed with the key {key_id} of {message.receipt.sender}."
        return Check(True if message.public_key else None, text)
    return Check(None, f"The message is signed with the key {key_id}. If that is yours, give its --key-file.")


def _mandate(message: SignedMessage, named: object, participant: str) -> Check:
    """Checks that the agent itself named the participant, and that its mandate held at the broker's time."""
    receipt, mandate = message.receipt, message.mandate
    text = f"{receipt.sender} sent it for {participant} at {instant_text(receipt.received_at)}"
    if mandate is None:
        return Check(False, f"{text}, under a mandate.")
    is_this = (mandate.id, mandate.agent, mandate.participant) == (
        receipt.mandate,
        receipt.sender,
        participant,
    )
    return Check(
        is_this and named == participant and mandate.holds_at(receipt.received_at),
        f"{text}, under the mandate that {mandate.given_by} gave at {instant_text(mandate.since)}.",
    )


def _message(proof: ProofContent, keys: Keys) -> Iterator[Check]:
    bid, message = proof.bid, proof.bid.message
    if message is None:
        yield Check(None, "The bid is the one that was sent: it is from before messages were kept.")
        return
    value, receipt = base64.b64decode(message.value_base64), message.receipt
    yield _sender(message, value, keys)
    signed = check_receipt(receipt, keys)
    is_its = (receipt.on_behalf_of or receipt.sender, receipt.digest) == (
        proof.participant,
        message_digest(message.signatures[-1], value),
    )
    yield signed._replace(holds=signed.holds and is_its)
    if receipt.on_behalf_of:
        yield _mandate(message, read_json(value).get("on_behalf_of"), proof.participant)
    answers = (each for each in receipt.items if each.status == "accepted" and each.item.startswith("bids["))
    answer = next(
        (each for each in answers if (each.auction, each.revision) == (proof.auction, bid.revision)), None
    )
    sent = SentBid(proof.participant, proof.auction, bid.revision, bid.body)
    which = f"revision {bid.revision}" if bid.revision else "a standing bid"
    yield Check(
        is_in_message(sent, read_json(value), answer, message.signatures),
        f"The bid is {which} in that message: {bid.body}",
    )


def _payments(proof: ProofContent) -> Iterator[Check]:
    def posted(part: str) -> Decimal:
        own = (entry for entry in proof.entries if entry["part"] == part)
        signed = (Decimal(e["amount"]) * (1 if e["credit"] == proof.participant else -1) for e in own)
        return sum(signed, Decimal("0.000000"))

    auction = proof.explanation["auction"]
    currency = auction["currency"]
    for part in ("day_ahead", "real_time"):
        payment = proof.explanation[part] or {"lines": [], "total": 0}
        explained = sum(Decimal(line["amount"]) for line in payment["lines"])
        # The explanation closes a gap between the mechanism and the ledger with a line of its own.
        has_gap = any(line["label"] == UNEXPLAINED for line in payment["lines"])
        text = f"The {part.replace('_', '-')} entries come to {posted(part)} {currency}, as explained."
        yield Check(explained == Decimal(payment["total"]) == posted(part) and not has_gap, text)
    awarded = abs(Decimal(proof.explanation["award"] or 0))
    per_mwh, fixed = (Decimal(auction.get(name) or 0) for name in ("fee_per_mwh", "fee_fixed"))
    if per_mwh or fixed or posted("fee"):
        due = (fixed + (per_mwh * awarded).quantize(Decimal("0.000001"))) if awarded else 0
        yield Check(
            posted("fee") == -due,
            f"The fees of {-posted('fee')} {currency} follow from the award.",
        )
    if posted("metered_fee"):
        fees = Decimal((proof.explanation["fee"] or {"total": 0})["total"])
        text = f"The fee on metered energy comes to {-posted('metered_fee')} {currency}, as explained."
        yield Check(posted("fee") + posted("metered_fee") == fees, text)


def _checks(proof: ProofContent, keys: Keys) -> Iterator[Check]:
    book, bid, head = proof.book, proof.bid, proof.head
    yield from _message(proof, keys)
    root = climb(leaf(bid.salt, proof.participant, bid.body), bid.path)
    is_in_book = keys.platform_signed(book_claim(proof.auction, book.terms, root), book.signature)
    yield Check(
        is_in_book and root == book.root,
        f"It is in the book that the platform signed at the gate: {book.root}",
    )
    yield from _payments(proof)
    is_covered = all(entry["sequence"] <= head.sequence for entry in proof.entries)
    signed = _check_head(head, keys)
    yield signed._replace(holds=signed.holds and is_covered)


def check_proof(proof: Proof, keys: Keys) -> list[Check]:
    if not keys.platform_signed(claim("proof", proof.content), proof.signature):
        return [Check(False, "The platform signed this proof, with the public key that was given.")]
    content = ProofContent.parse(read_json(proof.content.encode()), "content")
    first = Check(True, f"The platform signed this proof, for {content.participant} in {content.auction}.")
    try:
        return [first, *_checks(content, keys)]
    except (LookupError, TypeError, ValueError, ArithmeticError, Refusal) as error:
        return [first, Check(False, f"The proof is whole ({type(error).__name__}: {error}).")]


def check_document(data: object, keys: Keys) -> list[Check]:
    """Checks a proof, a receipt or a signed head of the ledger."""
    if isinstance(data, dict) and "items" in data:
        return [check_receipt(Receipt.parse(data), keys)]
    if isinstance(data, dict) and "hash" in data:
        return [_check_head(SignedHead.parse(data), keys)]
    if not (isinstance(data, dict) and "content" in data):
        raise Refusal("invalid_field", "this is not a proof, a receipt or a head")
    return check_proof(Proof.parse(data), keys)
