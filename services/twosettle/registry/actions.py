"""The log of what operators did, written in the transaction that did it."""

import json
from typing import Any

from pydantic_core import to_json
from sqlalchemy import insert, select

from twosettle.core.model import Model
from twosettle.events.fields import Instant
from twosettle.registry.tables import actions
from twosettle.runtime.transaction import Transaction


class Action(Model):
    sequence: int
    at: Instant
    actor: str
    action: str
    detail: Any


def log_action(tx: Transaction, actor: str, action: str, detail: object) -> None:
    text = to_json(detail, exclude_none=True).decode()
    tx.write(insert(actions).values(at=tx.now(), actor=actor, action=action, detail=text))


def list_actions(tx: Transaction, after: int, limit: int) -> list[Action]:
    rows = tx.rows(
        select(actions).where(actions.c.sequence > after).order_by(actions.c.sequence).limit(limit)
    )
    return [Action(**row._asdict() | {"detail": json.loads(row.detail)}) for row in rows]
