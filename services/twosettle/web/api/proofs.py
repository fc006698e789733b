from fastapi import APIRouter
from pydantic import Field

from twosettle.core.ed25519 import public_pem
from twosettle.core.model import Model
from twosettle.errors import Refusal
from twosettle.events.fields import Id, LongId
from twosettle.events.proof import Proof, SignedHead
from twosettle.registry.platform_key import platform_key
from twosettle.reports.proof import prove, signed_head
from twosettle.web.access import Anyone, Member, ThePlatform, own_account

router = APIRouter(tags=["audit"])


class PublicKey(Model):
    public_key: str = Field(description="Ed25519, in PEM.")
    current: bool = Field(description="If false, it was replaced. What it signed is still valid.")


@router.get("/public-keys")
def list_public_keys(platform: ThePlatform, key: Anyone) -> list[PublicKey]:
    """The keys with which the platform signs receipts, books, heads and proofs. The current one is first."""
    with platform.store.read() as tx:
        halves = platform_key(tx).public_keys
    return [PublicKey(public_key=public_pem(each), current=each == halves[0]) for each in halves]


@router.get("/ledger/head")
def show_head(platform: ThePlatform, key: Member) -> SignedHead:
    with platform.store.read() as tx:
        return signed_head(tx)


@router.get("/auctions/{auction}/proof")
def show_proof(platform: ThePlatform, key: Member, auction: LongId, participant: Id | None = None) -> Proof:
    """That a bid was in the book, with its payments' explanation and entries. A participant gets its own."""
    if (whose := own_account(key, participant)) is None:
        raise Refusal("missing_field", "name the participant", "participant")
    return prove(platform.store, auction, whose)
