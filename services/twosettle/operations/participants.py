"""Registering, changing and suspending participants, and their credit."""

from twosettle.core.model import Model
from twosettle.events.fields import Id
from twosettle.operations.executor.definitions import Nothing, Route, operation, query
from twosettle.operations.executor.work import Work
from twosettle.operations.registering import (
    PerhapsWhy,
    Registering,
    Warnings,
    Why,
    note_change,
    refuse_dropped_details,
)
from twosettle.operations.roles import MEMBERS, OPERATORS, own_account, viewer
from twosettle.registry import participants
from twosettle.registry.keys import Key
from twosettle.registry.participants import Participant, ParticipantDetails, show_participant
from twosettle.runtime.transaction import Transaction
from twosettle.views.credit import CreditLine, credit_lines


class WhichParticipant(Model):
    participant: Id


class PerhapsParticipant(Model):
    participant: Id | None = None


class RegisterParticipant(Registering, Participant):
    pass


class RegisteredParticipant(Participant):
    warnings: Warnings


class SetParticipant(PerhapsWhy, ParticipantDetails, WhichParticipant):
    """What is left out stays, and null takes a detail away."""


class Suspend(Why, WhichParticipant):
    pass


class Resume(PerhapsWhy, WhichParticipant):
    pass


@operation("register participant", OPERATORS, Route("POST", "/participants", in_query=("only_new",)))
def register_participant(work: Work, order: RegisterParticipant) -> RegisteredParticipant:
    """Registering an id again changes its details. It is refused if it drops one."""
    before = next(iter(participants.list_participants(work.tx, order.id)), None)
    order.check_is_new(before, "participant")
    participants.register_participant(work.tx, order)
    after = show_participant(work.tx, order.id)
    note_change(work, "participant", order.id, before, after)
    refuse_dropped_details(work, "participant", order)
    return RegisteredParticipant(**dict(after), warnings=work.warnings)


@operation("set participant", OPERATORS, Route("PATCH", "/participants/{participant}"))
def set_participant(work: Work, order: SetParticipant) -> Participant:
    """Changes only the details that are given. Bids already taken keep the old ones."""
    before = show_participant(work.tx, order.participant)
    after = participants.change_participant(work.tx, order.participant, order)
    note_change(work, "participant", order.participant, before, after)
    return after


@operation("suspend participant", OPERATORS, Route("POST", "/participants/{participant}/suspension"))
def suspend_participant(work: Work, order: Suspend) -> Participant:
    """Its open bids stop counting, and new ones are refused. What it has won still settles."""
    if show_participant(work.tx, order.participant).suspended:
        work.passed_over.append(f"{order.participant} is suspended already")
    else:
        participants.suspend(work.tx, order.participant, order.reason)
        work.steps.append(f"suspend {order.participant}")
    return show_participant(work.tx, order.participant)


@operation("resume participant", OPERATORS, Route("POST", "/participants/{participant}/resumption"))
def resume_participant(work: Work, order: Resume) -> Participant:
    """It may bid again, and its bids in auctions that are still open count again."""
    if show_participant(work.tx, order.participant).suspended:
        participants.resume(work.tx, order.participant)
        work.steps.append(f"let {order.participant} bid again")
    else:
        work.passed_over.append(f"{order.participant} is not suspended")
    return show_participant(work.tx, order.participant)


@query(MEMBERS, "/participants")
def list_participants(tx: Transaction, key: Key, _: Nothing) -> list[Participant]:
    return participants.list_participants(tx, only=viewer(key))


@query(MEMBERS, "/credit")
def list_credit(tx: Transaction, key: Key, wanted: PerhapsParticipant) -> list[CreditLine]:
    """Each participant's limit, debt, exposure and headroom. A participant sees its own."""
    if only := own_account(key, wanted.participant):
        show_participant(tx, only)
    return credit_lines(tx, only)
