from typing import Annotated

from fastapi import APIRouter, Query
from sqlalchemy import select, tuple_

from twosettle.core.model import Model
from twosettle.events.fields import Id, Instant
from twosettle.registry import actions
from twosettle.registry.actions import Action
from twosettle.runtime.dead_letters import require_dead_letter, take_for_resending
from twosettle.runtime.tables import dead_letters
from twosettle.web.access import Operator, Staff, ThePlatform

router = APIRouter(tags=["operations"])
Limit = Annotated[int, Query(ge=1, le=10_000)]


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


@router.get("/dead-letters")
def list_dead_letters(
    platform: ThePlatform, key: Staff, after: Id | None = None, limit: Limit = 200
) -> list[DeadLetter]:
    """Newest first. For the next page, pass the last id as `after`."""
    column = dead_letters.c
    query = select(*(column[name] for name in DeadLetter.model_fields))
    with platform.store.read() as tx:
        if after:
            query = query.where(
                tuple_(column.failed_at, column.id) < (require_dead_letter(tx, after).failed_at, after)
            )
        rows = tx.rows(query.order_by(column.failed_at.desc(), column.id.desc()).limit(limit))
    return [DeadLetter(**row._asdict()) for row in rows]


@router.post("/dead-letters/{letter}/resending", status_code=204)
def resend_dead_letter(platform: ThePlatform, key: Operator, letter: Id) -> None:
    """Puts the record back on its topic, unchanged. It gets a new append time."""
    with platform.operate(key.holder, "resend dead letter", {"letter": letter}) as (tx, _):
        platform.transport.stage(tx, [take_for_resending(tx, letter)])


@router.get("/actions")
def list_actions(
    platform: ThePlatform, key: Staff, after: Annotated[int, Query(ge=0, le=2**62)] = 0, limit: Limit = 200
) -> list[Action]:
    """What operators did, oldest first. For the next page, pass the last sequence as `after`."""
    with platform.store.read() as tx:
        return actions.list_actions(tx, after, limit)
