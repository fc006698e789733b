"""Giving, ending and listing mandates. A participant may give and end its own."""

from datetime import datetime, timedelta
from typing import Self

from pydantic import Field, model_validator
from sqlalchemy import func, select

from twosettle.core.limits import MAX_ITEMS_IN_MESSAGE
from twosettle.core.model import Model
from twosettle.core.phrases import counted
from twosettle.errors import Refusal
from twosettle.events.fields import Id, Instant, instant_text
from twosettle.events.proof import Mandate
from twosettle.operations.executor.definitions import Nothing, Route, operation, query
from twosettle.operations.executor.work import Work
from twosettle.operations.roles import MEMBERS, own_account, viewer
from twosettle.processors.intake.queries import last_message_under_mandate
from twosettle.registry.keys import LOCAL_OPERATOR, Key, keys_by_holder
from twosettle.registry.mandates import AGENT_ROLES, give_mandate, mandates, mandates_where, set_end
from twosettle.registry.participants import list_participants, require_participant
from twosettle.runtime.transaction import Transaction
from twosettle.views.own_bids import standing_bids

MAX_OWN_MANDATES_A_DAY = 10
NAMES_SHOWN = 5


class WhichMandates(Model):
    agent: Id = Field(description="The holder of a key with the role agent or operator.")
    participants: list[Id] = Field(
        [], max_length=MAX_ITEMS_IN_MESSAGE, description="A participant's own key need not name it."
    )
    all: bool = Field(False, description="Every participant, in place of a list.")

    @model_validator(mode="after")
    def _check_one_choice(self) -> Self:
        if self.all and self.participants:
            raise ValueError("name participants or ask for all, not both")
        return self


class GiveMandates(WhichMandates):
    until: Instant | None = Field(None, description="By default, it lasts until someone ends it.")


class ListedMandate(Mandate):
    in_force: bool


def _names(participants: list[str]) -> str:
    if len(participants) > NAMES_SHOWN:
        return f"{counted(len(participants), 'participant')}, from {participants[0]} to {participants[-1]}"
    return ", ".join(participants)


def _chosen(work: Work, order: WhichMandates) -> list[str]:
    """Names the participants that an order is about. A participant can name only itself."""
    if work.key.role == "participant":
        for name in order.participants:
            own_account(work.key, name)
        return [work.key.holder]
    if order.all:
        return [each.id for each in list_participants(work.tx)]
    if not order.participants:
        raise Refusal("missing_field", "name the participants, or ask for all", "participants")
    for name in order.participants:
        require_participant(work.tx, name, "participants")
    return sorted(set(order.participants))


def _latest_mandates(tx: Transaction, agent: str) -> dict[str, Mandate]:
    """Finds, by participant, the agent's mandate that is in force, or else its last."""
    held = mandates_where(tx, mandates.c.agent == agent)
    return {each.participant: each for each in sorted(held, key=lambda each: each.is_in_force(tx.now()))}


def _check_is_agent(tx: Transaction, agent: str) -> None:
    roles = {each.role for each in keys_by_holder(tx, [agent])[agent]}
    if agent != LOCAL_OPERATOR and roles.isdisjoint(AGENT_ROLES):
        reason = f"{agent} is no agent: an operator makes one with `twosettle key issue NAME --role agent`"
        raise Refusal("not_found", reason, "agent")


def _check_not_too_many(tx: Transaction, participant: str) -> None:
    """Each mandate is kept for good and logged, so a participant must not be able to fill the store."""
    column = mandates.c
    own = (column.participant == participant, column.given_by == participant)
    recent = select(func.count()).where(*own, column.since > tx.now() - timedelta(days=1))
    if tx.scalar(recent) >= MAX_OWN_MANDATES_A_DAY:
        reason = f"a participant gives at most {MAX_OWN_MANDATES_A_DAY} mandates in a day"
        raise Refusal("too_large", reason)


def _end(work: Work, mandate: Mandate) -> Mandate:
    """Ends a mandate now. Hold intake's lock for its participant.

    The broker's clock may be ahead of ours. So the end comes after every message that the mandate has let in.
    """
    until: datetime = max(work.tx.now(), mandate.since)
    if last := last_message_under_mandate(work.tx, mandate, until):
        until = last + timedelta(microseconds=1)
    return set_end(work.tx, mandate, until, work.key.holder)


@operation("give mandates", ("operator", "participant"), Route("POST", "/mandates"))
def give_mandates(work: Work, order: GiveMandates) -> list[Mandate]:
    """Lets an agent bid, forecast and read for participants. For a mandate in force, it sets the end."""
    tx, giver, agent = work.tx, work.key.holder, order.agent
    _check_is_agent(tx, agent)
    if order.until and order.until <= tx.now():
        raise Refusal("invalid_field", "it must lie in the future", "until")
    latest, found = _latest_mandates(tx, agent), []
    given: list[str] = []
    moved: list[str] = []
    as_they_were: list[str] = []
    for name in _chosen(work, order):
        last = latest.get(name)
        is_in_force = last is not None and last.is_in_force(tx.now())
        # What a participant has itself ended or limited, no operator undoes.
        is_its_choice = last is not None and name in (last.ended_by, last.given_by) and giver != name
        if last and is_in_force and last.until == order.until:
            as_they_were.append(name)
            found.append(last)
        elif is_its_choice:
            reason = f"{name} has itself decided on the mandate of {agent}, so only {name} can renew it"
            if not order.all:
                raise Refusal("forbidden", reason, "participants")
            work.passed_over.append(reason)
        elif last and is_in_force and giver == last.given_by:
            moved.append(name)
            found.append(set_end(tx, last, order.until))
        else:
            if giver == name:
                _check_not_too_many(tx, name)
            if last and is_in_force:
                tx.lock("intake", [name])
                _end(work, last)
            given.append(name)
            found.append(give_mandate(tx, agent, name, order.until, giver))
    span = f"until {instant_text(order.until)}" if order.until else "until it is ended"
    if given:
        work.steps.append(f"let {agent} bid, forecast and read for {_names(given)}, {span}")
    if moved:
        work.steps.append(f"make the mandate of {agent} for {_names(moved)} last {span}")
    if as_they_were:
        work.passed_over.append(f"{agent} already acts for {_names(as_they_were)}")
    work.grounds = [given, moved]
    return found


@operation("end mandates", ("operator", "participant", "agent"), Route("POST", "/mandate-endings"))
def end_mandates(work: Work, order: WhichMandates) -> list[Mandate]:
    """Ends an agent's mandates now. Its bids stay, and its standing bids are made no more."""
    tx, agent = work.tx, order.agent
    if work.key.role == "agent" and agent != work.key.holder:
        raise Refusal("forbidden", "an agent ends only its own mandates", "agent")
    latest = _latest_mandates(tx, agent)
    if work.key.role == "agent" and (strangers := sorted(set(order.participants) - latest.keys())):
        raise Refusal("not_found", f"{agent} has never had a mandate for {strangers[0]}", "participants")
    names = [name for name in _chosen(work, order) if name in latest or not order.all]
    if unknown := [name for name in names if name not in latest]:
        raise Refusal("not_found", f"{agent} has never had a mandate for {unknown[0]}", "agent")
    if not names:
        raise Refusal("not_found", f"{agent} has never had a mandate", "agent")
    in_force = [name for name in names if latest[name].is_in_force(tx.now())]
    # Intake looks at mandates under this lock, so it judges no message by one that has just ended.
    tx.lock("intake", in_force)
    ended = [_end(work, latest[name]) for name in in_force]
    if in_force:
        work.steps.append(f"end the mandate of {agent} for {_names(in_force)}")
    if over := sorted(set(names) - set(in_force)):
        work.passed_over.append(f"the mandate of {agent} for {_names(over)} has ended already")
    # Bids are secret until the gate, so only their participant is told of them.
    if in_force and work.key.role == "participant":
        placed = [each for each in standing_bids(tx, work.key.holder) if each.bid and each.agent == agent]
        for market in sorted({each.market for each in placed}):
            work.warnings.append(f"the standing bids that {agent} placed in {market} are made no more")
    work.grounds = [in_force]
    return ended


@query((*MEMBERS, "agent"), "/mandates")
def list_mandates(tx: Transaction, key: Key, _: Nothing) -> list[ListedMandate]:
    """Ended ones too. Staff see all, a participant those for it, and an agent those that it holds."""
    own, column = viewer(key.own), mandates.c
    chosen = [(column.participant == own) | (column.agent == own)] if own else []
    return [ListedMandate(**dict(m), in_force=m.is_in_force(tx.now())) for m in mandates_where(tx, *chosen)]
