"""Registering, changing and suspending participants."""

from twosettle.errors import Refusal
from twosettle.registry.participants import find_participants, show_participant
from twosettle.runtime.transaction import Transaction
from twosettle.web.api import registry
from twosettle.web.console.forms.flow import Data, Link
from twosettle.web.console.tasks.task import Setup, Task

_PARTICIPANT = Link("{participant}", "/participants/{participant}")


def _new(tx: Transaction, data: Data) -> Data:
    if find_participants(tx, [data.get("id", "")]):
        raise Refusal("conflict", "there is such a participant already: change it instead", "id")
    return data


TASKS = {
    "add-participant": Task(
        registry.register_participant,
        "Register a participant",
        "It then needs a key to bid, and a meter if its output counts.",
        "The participant is registered.",
        Link("Participants", "/participants"),
        order=_new,
    ),
    "change-participant": Task(
        registry.set_participant,
        "Change a participant",
        "Bids that are already taken keep the old details.",
        "The participant is changed.",
        _PARTICIPANT,
        ("participant",),
        lambda tx, subject: Setup(now=show_participant(tx, subject["participant"]).model_dump(mode="json")),
    ),
    "suspend-participant": Task(
        registry.suspend_participant,
        "Suspend a participant",
        "Its open bids stop counting and new ones are refused. What it has won still settles.",
        "The participant is suspended.",
        _PARTICIPANT,
        ("participant",),
    ),
    "resume-participant": Task(
        registry.resume_participant,
        "Resume a participant",
        "It can bid again, and its bids in auctions that are still open count again.",
        "The participant can bid again.",
        _PARTICIPANT,
        ("participant",),
    ),
}
