from collections.abc import Iterable
from typing import Annotated, NamedTuple

from pydantic import Field
from sqlalchemy import select

from twosettle.core.model import Model, Name, NonNegativePrice, PositiveQuantity
from twosettle.core.money import micros_text, text_micros
from twosettle.errors import Refusal
from twosettle.events.fields import Id, NonNegativeMoney
from twosettle.registry.keys import check_name_is_free
from twosettle.registry.tables import participants
from twosettle.runtime.transaction import Transaction


class Participant(Model):
    id: Id
    name: Name | None = None
    capacity_mw: PositiveQuantity | None = None
    penalty: Annotated[NonNegativePrice | None, Field(description="Per MWh, for shortfall-penalty.")] = None
    credit_limit: NonNegativeMoney | None = Field(None, description="Applies to each currency on its own.")


class Registration(NamedTuple):
    """A row of the registry's `participants`. `credit_limit` is in millionths."""

    id: str
    name: str | None
    capacity_mw: float | None
    penalty: float | None
    credit_limit: int | None


def _participant(row: Registration) -> Participant:
    limit = None if row.credit_limit is None else micros_text(row.credit_limit)
    return Participant.model_validate(row._asdict() | {"credit_limit": limit})


def register_participant(tx: Transaction, participant: Participant) -> None:
    """Registering again replaces the details. Bids already taken keep the old ones."""
    check_name_is_free(tx, participant.id, "participant", "id")
    limit = None if participant.credit_limit is None else text_micros(participant.credit_limit)
    tx.upsert(participants, [participant.model_dump() | {"credit_limit": limit}])


def list_participants(tx: Transaction, only: str | None = None) -> list[Participant]:
    query = select(participants).order_by(participants.c.id)
    rows = tx.rows(query.where(participants.c.id == only) if only else query)
    return [_participant(Registration(*row)) for row in rows]


def find_participants(tx: Transaction, ids: Iterable[str]) -> dict[str, Registration]:
    return {row.id: Registration(*row) for row in tx.rows_in(select(participants), participants.c.id, ids)}


def require_participant(tx: Transaction, participant: str, field: str) -> None:
    if not find_participants(tx, [participant]):
        raise Refusal("unknown_participant", f"{participant!r} is not a registered participant", field)
