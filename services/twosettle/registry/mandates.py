"""Mandates. Each lets an agent bid, forecast and read for one participant, for a span of time."""

import secrets
from collections import defaultdict
from collections.abc import Iterable
from datetime import datetime

from sqlalchemy import Column, ColumnElement, Table, Text, insert, select, update

from twosettle.errors import Refusal
from twosettle.events.fields import instant_text
from twosettle.events.proof import Mandate
from twosettle.registry.keys import Key, Role
from twosettle.runtime import columns
from twosettle.runtime.transaction import Transaction

AGENT_ROLES: tuple[Role, ...] = ("agent", "operator")
"""The roles that can hold a mandate."""

# A row is never removed, so that a message is judged by the broker's time for it, however late it is read.
mandates = Table(
    "registry_mandates",
    columns.metadata,
    Column("id", columns.Key, primary_key=True),
    Column("participant", columns.Key, nullable=False, index=True),
    Column("agent", columns.Key, nullable=False, index=True),
    Column("since", columns.Moment, nullable=False),
    Column("until", columns.Moment),
    Column("given_by", Text, nullable=False),
    Column("ended_by", Text),
)


def mandates_where(tx: Transaction, *conditions: ColumnElement[bool]) -> list[Mandate]:
    """Lists mandates, ended ones too, by participant and agent, and then oldest first."""
    column = mandates.c
    query = select(mandates).where(*conditions).order_by(column.participant, column.agent, column.since)
    return [Mandate(**row._asdict()) for row in tx.rows(query)]


def find_mandate(tx: Transaction, mandate: str | None) -> Mandate | None:
    return next(iter(mandates_where(tx, mandates.c.id == mandate)), None)


def principals_of(tx: Transaction, agent: str) -> list[str]:
    """Names the participants for which an agent may act now."""
    held = mandates_where(tx, mandates.c.agent == agent)
    return [each.participant for each in held if each.is_in_force(tx.now())]


def require_any_mandate(tx: Transaction, key: Key) -> None:
    """Refuses an operator that is nobody's agent, since it has no bids of its own."""
    if key.role == "operator" and not tx.row(select(mandates.c.id).where(mandates.c.agent == key.holder)):
        reason = "this needs the role participant or forecaster, or a mandate; the key has the role operator"
        raise Refusal("forbidden", f"{reason}. `twosettle mandate give {key.holder} NAME` gives it one")


def give_mandate(
    tx: Transaction, agent: str, participant: str, until: datetime | None, given_by: str
) -> Mandate:
    mandate = Mandate(
        id=secrets.token_hex(6),
        participant=participant,
        agent=agent,
        since=tx.now(),
        until=until,
        given_by=given_by,
    )
    tx.write(insert(mandates).values(dict(mandate)))
    return mandate


def set_end(
    tx: Transaction, mandate: Mandate, until: datetime | None, ended_by: str | None = None
) -> Mandate:
    changes = {"until": until, "ended_by": ended_by}
    tx.write(update(mandates).where(mandates.c.id == mandate.id).values(changes))
    return mandate.model_copy(update=changes)


def _no_mandate(agent: str, participant: str, ended: Iterable[Mandate]) -> Refusal:
    """Makes the refusal. It does not show whether the participant exists."""
    if ends := [each.until for each in ended if each.until]:
        reason = f"the mandate of {agent} for {participant} ended at {instant_text(max(ends))}"
    else:
        reason = f"{agent} has no mandate for {participant[:80]!r}"
    return Refusal("no_mandate", reason, "on_behalf_of")


class Mandates:
    """Says which mandate held at a moment, for the given pairs of agent and participant."""

    def __init__(self, tx: Transaction, pairs: Iterable[tuple[str, str]]) -> None:
        self._by_pair: dict[tuple[str, str], list[Mandate]] = defaultdict(list)
        for row in tx.rows_by_pair(select(mandates), mandates.c.agent, mandates.c.participant, pairs):
            self._by_pair[row.agent, row.participant].append(Mandate(**row._asdict()))

    def require(self, agent: str, participant: str, moment: datetime) -> Mandate:
        """Returns the mandate that held then, or raises."""
        given = self._by_pair.get((agent, participant), [])
        for mandate in given:
            if mandate.holds_at(moment):
                return mandate
        raise _no_mandate(agent, participant, [each for each in given if each.since <= moment])


def acting_for(tx: Transaction, key: Key, participant: str | None) -> Key:
    """Gives a key the rights of a participant for which its holder has a mandate now, and no others.

    With no participant, or with the one that the key already stands for, it returns the key unchanged.
    """
    if participant is None or participant == key.holder:
        return key
    if key.acting_from:
        reason = f"this request is on behalf of {key.holder}, and not of {participant[:80]!r}"
        raise Refusal("forbidden", reason, "on_behalf_of")
    pair = (mandates.c.agent == key.holder, mandates.c.participant == participant)
    given = mandates_where(tx, *pair) if participant.isprintable() else []
    if not any(each.is_in_force(tx.now()) for each in given):
        raise _no_mandate(key.holder, participant, given)
    nothing = frozenset[str]()
    return key._replace(
        holder=participant, role="participant", meters=nothing, markets=nothing, acting_from=key
    )
