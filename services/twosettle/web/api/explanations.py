from typing import Annotated

from fastapi import APIRouter, Query

from twosettle.events.fields import LongId
from twosettle.reports.explanation import ExplainedAward, explain
from twosettle.web.access import Member, ThePlatform, own_account

router = APIRouter(tags=["auctions"])


@router.get("/auctions/{auction}/explanations/{participant}")
def explain_award(
    platform: ThePlatform,
    key: Member,
    auction: LongId,
    participant: LongId,
    what_if: Annotated[bool, Query(description="Also try other bids. Each clears the book again.")] = False,
) -> ExplainedAward:
    """Why that award and those two payments. A participant gets only its own, and no rival is named."""
    own_account(key, participant)
    return explain(platform.store, auction, participant, what_if)
