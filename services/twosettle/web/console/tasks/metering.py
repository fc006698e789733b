"""Meters and their readings."""

from twosettle.errors import Refusal
from twosettle.registry.meters import list_meters, require_meter
from twosettle.runtime.transaction import Transaction
from twosettle.web.api import meter_repairs, meters
from twosettle.web.console.forms.flow import Data, Link
from twosettle.web.console.tasks.task import Setup, Task

_METERS = Link("Meters", "/meters")


def _new(tx: Transaction, data: Data) -> Data:
    if any(meter.id == data.get("id") for meter in list_meters(tx)):
        raise Refusal("conflict", "there is such a meter already: change it instead", "id")
    return data


TASKS = {
    "add-meter": Task(
        meters.register_meter,
        "Register a meter",
        "A participant’s output in an auction is the sum of its meters that count there.",
        "The meter is registered.",
        _METERS,
        order=_new,
    ),
    "change-meter": Task(
        meters.change_meter,
        "Change a meter",
        "Auctions that have settled keep the meters that they used.",
        "The meter is changed.",
        _METERS,
        ("meter",),
        lambda tx, subject: Setup(now=require_meter(tx, subject["meter"]).model_dump(mode="json")),
    ),
    "reassign-meter": Task(
        meter_repairs.reassign_meter,
        "Correct a meter’s owner",
        "The auctions from that time on settle again.",
        "The owner is corrected.",
        _METERS,
    ),
    "strike-reading": Task(
        meter_repairs.strike_reading,
        "Strike a reading",
        "It is taken out for good. What it had replaced counts again, or else the auction waits.",
        "The reading is struck.",
        _METERS,
        ("reading",),
    ),
}
