"""Registering, changing and suspending participants."""

from twosettle.operations import participants
from twosettle.registry.participants import show_participant
from twosettle.web.console.forms.flow import Link
from twosettle.web.console.tasks.task import Setup, Task

_PARTICIPANT = Link("{participant}", "/participants/{participant}")


TASKS = {
    "add-participant": Task(
        participants.register_participant,
        "Register a participant",
        "It then needs a key to bid, and a meter if its output counts.",
        Link("Participants", "/participants"),
        fixed={"only_new": True},
    ),
    "change-participant": Task(
        participants.set_participant,
        "Change a participant",
        "Bids that are already taken keep the old details.",
        _PARTICIPANT,
        ("participant",),
        lambda tx, subject: Setup(start=show_participant(tx, subject["participant"]).model_dump(mode="json")),
    ),
    "suspend-participant": Task(
        participants.suspend_participant,
        "Suspend a participant",
        "Its open bids stop counting and new ones are refused. What it has won still settles.",
        _PARTICIPANT,
        ("participant",),
    ),
    "resume-participant": Task(
        participants.resume_participant,
        "Resume a participant",
        "It can bid again, and its bids in auctions that are still open count again.",
        _PARTICIPANT,
        ("participant",),
    ),
}
