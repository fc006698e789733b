"""What a submission is about to send, and what it answers: how a file was read, and what became of it."""

from collections.abc import Sequence
from datetime import datetime
from math import ceil
from typing import Any, NamedTuple

from pydantic import Field

from twosettle.core.model import Model
from twosettle.events.fields import Instant
from twosettle.events.packing import Summary
from twosettle.formats.account import Account, Finding
from twosettle.formats.items import Item

ITEMS_SHOWN = 200
CURVES_SHOWN = 6
POINTS_SHOWN = 400


class Replacement(Model):
    """One bid, forecast or standing bid, beside the one that it replaces."""

    subject: str = Field(description="The auction, or a standing bid's name.")
    on_behalf_of: str | None = Field(None, description="Whose it is, if an agent sends it.")
    before: dict[str, Any] | None
    after: dict[str, Any] | None = Field(description="Null for a withdrawal.")
    worst_payment: str | None = Field(None, description="Null where it has no bound.")
    status: str = ""
    code: str | None = None
    field: str | None = None
    reason: str | None = None
    notes: list[str] = Field(default_factory=list)


class Items(NamedTuple):
    field: str
    """The list of a message that the items go in, such as `bids` or `readings`."""
    items: Sequence[Item]
    replacements: Sequence[Replacement] = ()
    """One for each item, unless they are readings or prices."""
    account: Account | None = None
    """How the file was read, if they come from one."""


class Point(Model):
    start: Instant
    end: Instant
    value: float


class Curve(Model):
    name: str
    unit: str
    points: list[Point] = Field(description="In a long series, each is the mean of several intervals.")


class Submitted(Summary):
    """A preview counts the items as `read`, and says what the real checks would make of each."""

    messages: list[str] = Field([], description="The ids of the messages that were sent, for their receipts.")
    understood: list[Finding] = Field([], description="The column, unit, zone, stamps and quality, and why.")
    warnings: list[str] = Field([], description="What was left out or assumed.")
    items: list[dict[str, Any]] = Field(
        [], description="In a preview, the first items as they would be sent."
    )
    curves: list[Curve] = Field([], description="In a preview of readings or prices, the first series.")
    replacements: list[Replacement] = Field([], description="In a preview of bids or forecasts, each one.")


def curves(items: Sequence[Item]) -> list[Curve]:
    series: dict[str, list[Item]] = {}
    for item in items:
        is_of_series = "start" in item and "seller" not in item
        name = is_of_series and (item.get("meter") or item.get("node") or item["market"])
        if name and (name in series or len(series) < CURVES_SHOWN):
            series.setdefault(name, []).append(item)
    return [_curve(name, each) for name, each in series.items()]


def _curve(name: str, items: list[Item]) -> Curve:
    field, unit = ("value", "MWh") if "value" in items[0] else ("price", "per MWh")
    size = ceil(len(items) / POINTS_SHOWN)
    runs = [items[first : first + size] for first in range(0, len(items), size)]
    points = [
        Point(
            start=datetime.fromisoformat(run[0]["start"]),
            end=datetime.fromisoformat(run[-1]["end"]),
            value=sum(float(item[field]) for item in run) / len(run),
        )
        for run in runs
    ]
    return Curve(name=name, unit=unit, points=points)
