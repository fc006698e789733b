"""What an upload answers: how the file was understood, and what became of it or would."""

from collections.abc import Sequence
from datetime import datetime
from math import ceil
from typing import Any

from pydantic import Field

from twosettle.core.model import Model
from twosettle.events.fields import Instant
from twosettle.events.packing import Summary
from twosettle.formats.account import Finding
from twosettle.formats.items import Item

ITEMS_SHOWN = 200
CURVES_SHOWN = 6
POINTS_SHOWN = 400


class Point(Model):
    start: Instant
    end: Instant
    value: float


class Curve(Model):
    name: str
    unit: str
    points: list[Point] = Field(description="In a long series, each is the mean of several intervals.")


class Uploaded(Summary):
    understood: list[Finding] = Field([], description="The column, unit, zone, stamps and quality, and why.")
    warnings: list[str] = Field([], description="What was left out or assumed.")
    items: list[dict[str, Any]] = Field(
        [], description="In a preview, the first items as they would be sent."
    )
    curves: list[Curve] = Field([], description="In a preview of readings or prices, the first series.")


def curves(items: Sequence[Item]) -> list[Curve]:
    series: dict[str, list[Item]] = {}
    for item in items:
        name = "start" in item and (item.get("meter") or item.get("node") or item["market"])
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
