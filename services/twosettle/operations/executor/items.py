"""What a submission is about to send, and what it answers: how a file was read, and what became of it."""

from collections.abc import Sequence
from math import ceil
from typing import Any, NamedTuple

from pydantic import Field

from twosettle.core.model import Model
from twosettle.events.fields import Instant
from twosettle.events.packing import Summary
from twosettle.formats.account import Account, Finding
from twosettle.formats.clock import moment
from twosettle.formats.items import FileValues, Item
from twosettle.formats.numbers import ONE
from twosettle.formats.series import Series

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
    items: Sequence[Item] | FileValues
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


def curves(values: FileValues) -> list[Curve]:
    unit = "MWh" if values.kind == "reading" else "per MWh"
    return [
        Curve(
            name=shared.get("meter") or shared.get("node") or shared["market"],
            unit=unit,
            points=_points(series),
        )
        for series, shared in zip(values.series[:CURVES_SHOWN], values.shared, strict=False)
    ]


def _points(series: Series) -> list[Point]:
    return [
        Point(
            start=moment(part.starts[0]),
            end=moment(part.ends[-1]),
            value=part.amounts.sum() / (len(part) * ONE),
        )
        for part in series.parts(ceil(len(series) / POINTS_SHOWN))
    ]
