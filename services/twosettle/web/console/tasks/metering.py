"""Meters and their readings."""

from twosettle.operations import inbox, meters, readings
from twosettle.registry.meters import require_meter
from twosettle.web.console.forms.flow import Link
from twosettle.web.console.tasks.task import Setup, Task

_METERS, _WAITING = Link("Meters", "/meters"), Link("Waiting", "/waiting")


TASKS = {
    "dismiss-file": Task(
        inbox.dismiss_file,
        "Dismiss a file",
        "It stops waiting, and the copy that was kept is dropped. What of it was accepted still counts.",
        Link("Inbox", "/inbox"),
        ("file",),
        fixed={"is_sent": False, "version": None},
    ),
    "add-meter": Task(
        meters.register_meter,
        "Register a meter",
        "A participant’s output in an auction is the sum of its meters that count there.",
        _METERS,
        fixed={"only_new": True},
    ),
    "change-meter": Task(
        meters.change_meter,
        "Change a meter",
        "Auctions that have settled keep the meters that they used.",
        _METERS,
        ("meter",),
        lambda tx, subject: Setup(start=require_meter(tx, subject["meter"]).model_dump(mode="json")),
    ),
    "reassign-meter": Task(
        meters.reassign_meter,
        "Correct a meter’s owner",
        "The auctions from that time on settle again.",
        _METERS,
    ),
    "accept-reading": Task(
        readings.decide_reading,
        "Accept a held reading",
        "It counts as it was read, and the auctions that waited for it settle.",
        _WAITING,
        ("reading",),
        fixed={"accept": True},
    ),
    "reject-reading": Task(
        readings.decide_reading,
        "Reject a held reading",
        "It stays out for good. Upload the right value with a higher version.",
        _WAITING,
        ("reading",),
        fixed={"accept": False},
    ),
    "strike-reading": Task(
        readings.strike_reading,
        "Strike a reading",
        "It is taken out for good. What it had replaced counts again, or else the auction waits.",
        _METERS,
        ("reading",),
    ),
}
