from typing import Annotated

from fastapi import APIRouter, Query

from twosettle.processors.ledger.verify import Verification, verify
from twosettle.reports.auctions import AuctionFilter
from twosettle.reports.audit import AuditPage, audit
from twosettle.web.access import Staff, ThePlatform

router = APIRouter(tags=["audit"])


@router.get("/ledger/verification")
def verify_ledger(
    platform: ThePlatform,
    key: Staff,
    anchor: Annotated[str | None, Query(pattern="^[0-9a-f]{64}$", description="An earlier `head`.")] = None,
) -> Verification:
    """Walks the whole hash chain."""
    with platform.store.read() as tx:
        return verify(tx, anchor)


@router.get("/audit")
def audit_auctions(platform: ThePlatform, key: Staff, wanted: Annotated[AuctionFilter, Query()]) -> AuditPage:
    """Clears and settles a page of auctions again, and compares with the ledger."""
    with platform.store.read() as tx:
        return audit(tx, wanted)
