"""The log of what operators did, written in the transaction that did it."""

import json
from collections.abc import Sequence
from typing import Any

from pydantic import Field
from pydantic_core import to_json
from sqlalchemy import insert, select

from twosettle.core.model import Model
from twosettle.events.fields import Instant
from twosettle.registry.tables import actions
from twosettle.runtime.transaction import AnyRow, Transaction


class Difference(Model):
    subject: str = Field(description="Such as a participant's or an auction's id.")
    field: str = Field(description="Such as credit_limit or terms.price_cap.")
    before: Any
    after: Any


class Action(Model):
    sequence: int
    at: Instant
    actor: str
    action: str
    detail: Any = Field(description="What was asked for.")
    steps: list[str] = Field([], description="What it did.")
    differences: list[Difference] = Field([], description="Each detail that it changed.")


def log_action(
    tx: Transaction,
    actor: str,
    action: str,
    detail: object,
    steps: Sequence[str] = (),
    differences: Sequence[Difference] = (),
) -> None:
    asked = to_json(detail, exclude_none=True).decode()
    outcome = to_json({"steps": steps, "differences": differences}).decode()
    tx.write(insert(actions).values(at=tx.now(), actor=actor, action=action, detail=asked, outcome=outcome))


def _action(row: AnyRow) -> Action:
    heading = {name: getattr(row, name) for name in ("sequence", "at", "actor", "action")}
    return Action(**heading, detail=json.loads(row.detail), **json.loads(row.outcome or "{}"))


def list_actions(tx: Transaction, after: int, limit: int) -> list[Action]:
    query = select(actions).where(actions.c.sequence > after).order_by(actions.c.sequence)
    return [_action(row) for row in tx.rows(query.limit(limit))]


def latest_actions(tx: Transaction, before: int | None, limit: int) -> list[Action]:
    """Lists the newest first."""
    query = select(actions).order_by(actions.c.sequence.desc()).limit(limit)
    return [_action(row) for row in tx.rows(query.where(actions.c.sequence < before) if before else query)]
