"""The log of what was done, the audit, signed proofs, and records that could not be taken."""

from itertools import islice
from typing import Annotated

from anyio.to_thread import run_sync
from pydantic import Field
from sqlalchemy import select, tuple_

from twosettle.audit.payments import AuditPage, audit
from twosettle.audit.proof import prove, signed_head
from twosettle.audit.transfers import transfer_findings
from twosettle.core.ed25519 import public_pem
from twosettle.core.model import Advice, Model
from twosettle.errors import Refusal
from twosettle.events.fields import Id, Instant, LongId
from twosettle.events.proof import Proof, SignedHead
from twosettle.operations.executor.definitions import Nothing, Route, operation, query, relay, slow_query
from twosettle.operations.executor.work import Work
from twosettle.operations.roles import ANYONE, MEMBERS, OPERATORS, STAFF, own_account
from twosettle.processors.ledger.queries import FAULTS_SHOWN, Verification, verify
from twosettle.processors.wiring import Platform
from twosettle.registry import actions
from twosettle.registry.actions import Action
from twosettle.registry.keys import Key
from twosettle.runtime.dead_letters import require_dead_letter, take_for_resending
from twosettle.runtime.platform_key import platform_key
from twosettle.runtime.store import Store
from twosettle.runtime.tables import dead_letters
from twosettle.runtime.transaction import Transaction
from twosettle.views.auctions import AuctionFilter

Limit = Annotated[int, Field(ge=1, le=10_000)]
Hash = Annotated[
    str, Field(pattern="^[0-9a-f]{64}$"), Advice("write a hash as its 64 digits and letters a to f")
]


class ActionFilter(Model):
    after: int = Field(0, ge=0, le=2**62)
    limit: Limit = 200


class Anchor(Model):
    anchor: Hash | None = Field(None, description="An earlier `head`.")


class WhichProof(Model):
    auction: LongId
    participant: Id | None = None


class PublicKey(Model):
    public_key: str = Field(description="Ed25519, in PEM.")
    current: bool = Field(description="If false, it was replaced. What it signed is still valid.")


class LetterFilter(Model):
    after: Id | None = None
    limit: Limit = 200


class WhichLetter(Model):
    letter: Id


class DeadLetter(Model):
    """Without its bytes, which may be a bid that is still secret."""

    id: str
    processor: str
    topic: str
    partition: int
    offset: int
    code: str
    reason: str
    failed_at: Instant
    resent_at: Instant | None


@query(STAFF, "/actions")
def list_actions(tx: Transaction, key: Key, wanted: ActionFilter) -> list[Action]:
    """What operators did, oldest first. For the next page, pass the last sequence as `after`."""
    return actions.list_actions(tx, wanted.after, wanted.limit)


@query(STAFF, "/ledger/verification")
def verify_ledger(tx: Transaction, key: Key, wanted: Anchor) -> Verification:
    """Walks the whole hash chain, and holds cash, adjustments and tax against their signed orders."""
    walked = verify(tx, wanted.anchor)
    forged = (f"{source}: {finding}" for source, finding in islice(transfer_findings(tx), FAULTS_SHOWN))
    return walked.model_copy(update={"faults": [*walked.faults, *forged]})


@query(STAFF, "/audit")
def audit_auctions(tx: Transaction, key: Key, wanted: AuctionFilter) -> AuditPage:
    """Clears and settles a page of auctions again, and compares with the ledger."""
    return audit(tx, wanted)


@query(ANYONE, "/public-keys")
def list_public_keys(tx: Transaction, key: Key, _: Nothing) -> list[PublicKey]:
    """The keys with which the platform signs receipts, books, heads and proofs. The current one is first."""
    halves = platform_key(tx).public_keys
    return [PublicKey(public_key=public_pem(each), current=each == halves[0]) for each in halves]


@query(MEMBERS, "/ledger/head")
def show_head(tx: Transaction, key: Key, _: Nothing) -> SignedHead:
    return signed_head(tx)


@slow_query(MEMBERS, "/auctions/{auction}/proof")
def show_proof(store: Store, key: Key, wanted: WhichProof) -> Proof:
    """That a bid was in the book, with its payments' explanation and entries. A participant gets its own."""
    if (whose := own_account(key, wanted.participant)) is None:
        raise Refusal("missing_field", "name the participant", "participant")
    return prove(store, wanted.auction, whose)


@query(STAFF, "/dead-letters")
def list_dead_letters(tx: Transaction, key: Key, wanted: LetterFilter) -> list[DeadLetter]:
    """Newest first. For the next page, pass the last id as `after`."""
    column = dead_letters.c
    letters = select(*(column[name] for name in DeadLetter.model_fields))
    if wanted.after:
        last = (require_dead_letter(tx, wanted.after).failed_at, wanted.after)
        letters = letters.where(tuple_(column.failed_at, column.id) < last)
    rows = tx.rows(letters.order_by(column.failed_at.desc(), column.id.desc()).limit(wanted.limit))
    return [DeadLetter(**row._asdict()) for row in rows]


@operation("resend dead letter", OPERATORS, Route("POST", "/dead-letters/{letter}/resending", 204))
def resend_dead_letter(work: Work, order: WhichLetter) -> None:
    """Puts the record back on its topic, unchanged. It gets a new append time."""
    work.records.append(record := take_for_resending(work.tx, order.letter))
    work.steps.append(f"put the dead letter {order.letter} back on {record.topic}")


@relay(STAFF, Route("GET", "/backlog"))
async def show_backlog(platform: Platform, key: Key, _: Nothing) -> dict[str, int]:
    """What each processor has yet to handle. With all zeros, whatever was sent has reached the ledger."""
    return await run_sync(platform.transport.lag)
