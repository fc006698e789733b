"""Registers, changes and suspends participants, and finds them."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from datetime import datetime
from typing import Annotated, NamedTuple

from pydantic import Field
from sqlalchemy import delete, insert, select, update

from twosettle.core.model import Model, Name, NonNegativePrice, PositiveQuantity
from twosettle.core.money import micros_text, text_micros
from twosettle.errors import Refusal
from twosettle.events.fields import Id, StatedMoney
from twosettle.registry.keys import check_name_is_free
from twosettle.registry.tables import credit_holds, participants, suspensions
from twosettle.runtime.transaction import Transaction


class ParticipantDetails(Model):
    name: Name | None = None
    capacity_mw: PositiveQuantity | None = None
    penalty: Annotated[NonNegativePrice | None, Field(description="Per MWh, for shortfall-penalty.")] = None
    credit_limit: StatedMoney | None = Field(None, description="Applies to each currency on its own.")
    node: Name | None = Field(None, description="Where it is on a network.")


class _Identified(Model):
    id: Id


class Participant(ParticipantDetails, _Identified):
    suspended: bool = Field(
        False, description="Registering does not change it.", json_schema_extra={"readOnly": True}
    )


class Registration(NamedTuple):
    """A row of the registry's `participants`. `credit_limit` is in millionths."""

    id: str
    name: str | None = None
    capacity_mw: float | None = None
    penalty: float | None = None
    credit_limit: int | None = None
    node: str | None = None


def register_participant(tx: Transaction, participant: Participant) -> None:
    """Registers a participant, or replaces its details. Bids already taken keep the old ones."""
    check_name_is_free(tx, participant.id, "participant", "id")
    limit = None if participant.credit_limit is None else text_micros(participant.credit_limit)
    tx.upsert(participants, [participant.model_dump(exclude={"suspended"}) | {"credit_limit": limit}])


def list_participants(tx: Transaction, only: str | None = None) -> list[Participant]:
    query = select(participants).order_by(participants.c.id)
    rows = tx.rows(query.where(participants.c.id == only) if only else query)
    lasting = select(suspensions.c.participant).where(suspensions.c.until.is_(None))
    suspended = {row.participant for row in tx.rows(lasting)}
    return [
        Participant.model_validate(
            row._asdict()
            | {"credit_limit": None if row.credit_limit is None else micros_text(row.credit_limit)}
            | {"suspended": row.id in suspended}
        )
        for row in rows
    ]


def show_participant(tx: Transaction, participant: str) -> Participant:
    if found := list_participants(tx, participant):
        return found[0]
    raise Refusal("not_found", f"there is no participant {participant}")


def change_participant(tx: Transaction, participant: str, changes: ParticipantDetails) -> Participant:
    """Changes only the details that were given."""
    given = changes.model_dump(include=set(ParticipantDetails.model_fields), exclude_unset=True)
    register_participant(tx, show_participant(tx, participant).model_copy(update=given))
    return show_participant(tx, participant)


def find_participants(tx: Transaction, ids: Iterable[str]) -> dict[str, Registration]:
    return {row.id: Registration(*row) for row in tx.rows_in(select(participants), participants.c.id, ids)}


def require_participant(tx: Transaction, participant: str, field: str) -> None:
    if not find_participants(tx, [participant]):
        raise Refusal("unknown_participant", f"{participant!r} is not a registered participant", field)


def suspend(tx: Transaction, participant: str, reason: str) -> None:
    if not show_participant(tx, participant).suspended:
        tx.write(insert(suspensions).values(participant=participant, since=tx.now(), reason=reason))


def resume(tx: Transaction, participant: str) -> None:
    lasting = (suspensions.c.participant == participant, suspensions.c.until.is_(None))
    tx.write(update(suspensions).where(*lasting).values(until=tx.now()))


class Suspensions:
    """Says who was suspended at a moment, for any moment from `earliest` on."""

    def __init__(self, tx: Transaction, earliest: datetime) -> None:
        column = suspensions.c
        self._spans = defaultdict(list)
        for span in tx.rows(select(suspensions).where(column.until.is_(None) | (column.until > earliest))):
            self._spans[span.participant].append(span)

    def refusal(self, participant: str, moment: datetime) -> Refusal | None:
        for span in self._spans.get(participant, ()):
            if span.since <= moment and (span.until is None or moment < span.until):
                return Refusal("suspended", f"the operator has suspended {participant}: {span.reason}")
        return None

    def everyone_at(self, moment: datetime) -> dict[str, Refusal]:
        return {name: refusal for name in self._spans if (refusal := self.refusal(name, moment))}


def add_credit_holds(tx: Transaction, owners_by_reading: Mapping[str, str]) -> None:
    """Stops these owners' bids while their readings are held, since each may be a debt not yet posted."""
    rows = [{"reading": reading, "participant": owner} for reading, owner in owners_by_reading.items()]
    tx.upsert(credit_holds, rows, keep_first=True)


def lift_credit_holds(tx: Transaction, readings: Collection[str]) -> None:
    if readings:
        tx.write(delete(credit_holds).where(tx.among(credit_holds.c.reading, readings)))
