"""Draws one day's auctions on a time axis, in hours from local midnight. Floats only place the marks."""

from collections.abc import Callable, Iterator, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

from twosettle.core import phrases
from twosettle.core.money import MICRO
from twosettle.views.auctions import AuctionSummary
from twosettle.views.charts import Band, Cell, Chart, Dots, Line
from twosettle.views.charts.marks import Mark
from twosettle.views.days import MarketDay
from twosettle.views.glance import Glance
from twosettle.views.periods import PeriodFigures
from twosettle.web.console import figures

_HOUR = timedelta(hours=1)
_HOURS_BETWEEN_TICKS = 3
_BLUE, _ORANGE, _GREEN, _PURPLE = range(4)
_NODE_COLOURS = (0, 2, 3, 4, 5, 6)


class Row(NamedTuple):
    auction: AuctionSummary
    glance: Glance


class Slot(NamedTuple):
    """Holds the figures of an auction, or of one period of an auction that has several."""

    start: datetime
    end: datetime
    glance: Glance
    figures: PeriodFigures
    link: str

    def energy(self, by_period: float | None, micros: int | None) -> float | None:
        if len(self.glance.periods) > 1:
            return by_period
        return None if micros is None else micros / MICRO


class Congestion(NamedTuple):
    line: str
    periods: int
    highest_shadow_price: float
    worst: Slot


def slots_of(auction: AuctionSummary, glance: Glance) -> Iterator[Slot]:
    periods = glance.periods or [PeriodFigures(price=glance.price, real_time_price=glance.real_time_price)]
    step = (auction.end - auction.start) / len(periods)
    for place, each in enumerate(periods):
        query = f"?period={place + 1}" if place > 0 else ""
        link = f"/auctions/{auction.id}{query}#network"
        yield Slot(auction.start + place * step, auction.start + (place + 1) * step, glance, each, link)


ValueOf = Callable[[Slot], float | None]


class DayCharts:
    def __init__(self, day: MarketDay, rows: Sequence[Row], unit: str) -> None:
        self._day, self._rows, self._unit = day, rows, unit
        self._slots = [
            slot for row in rows for slot in slots_of(*row) if day.start < slot.end and slot.start < day.end
        ]
        self.metered_as = min((row.glance.metered_as for row in rows), default="Metered")

    def _span(self, period: phrases.Span) -> tuple[float, float]:
        first, last = self._day.start, self._day.end
        return (max(period.start, first) - first) / _HOUR, (min(period.end, last) - first) / _HOUR

    def _values(self, value_of: ValueOf) -> list[tuple[float, float, float]]:
        return [(*self._span(slot), value) for slot in self._slots if (value := value_of(slot)) is not None]

    def _steps(self, label: str, value_of: ValueOf, colour: int, dashed: bool = False) -> Line:
        return Line.steps(label, self._values(value_of), colour, dashed)

    def _dots(self, label: str, value_of: ValueOf, colour: int) -> Dots:
        return Dots(
            label, [((left + right) / 2, value) for left, right, value in self._values(value_of)], colour
        )

    def _mean(self, slot: Slot, micros: int | None, by_period: float | None = None) -> float | None:
        """Convert energy to the axis's unit. On an axis of MW it is the mean over the period."""
        mwh = slot.energy(by_period, micros)
        return mwh / ((slot.end - slot.start) / _HOUR) if mwh and self._unit == "MW" else mwh

    def _chart(self, title: str, marks: list[Mark], y_label: str, cells: Sequence[Cell] = ()) -> Chart:
        length = self._span(self._day)[1]
        clock = [
            (hour, (self._day.start + hour * _HOUR).astimezone(self._day.zone)) for hour in range(int(length))
        ]
        ticks = [(float(hour), f"{at:%H:%M}") for hour, at in clock if at.hour % _HOURS_BETWEEN_TICKS == 0]
        return Chart(title, marks, "", y_label, [*ticks, (length, "24:00")], (0, length), cells)

    def _cell(self, row: Row) -> Cell:
        auction, glance = row
        title = (
            f"{phrases.period(auction, self._day.zone, dated=False)}: {auction.state}\n"
            f"Awarded {figures.quantity(glance.award)} {self._unit}, "
            f"{self.metered_as.lower()} {figures.quantity(glance.metered)} MWh"
        )
        return Cell(*self._span(auction), auction.state, title, f"/auctions/{auction.id}")

    def _forecast(self) -> list[Mark]:
        band_of = next((slot.glance.band_of for slot in self._slots if slot.glance.band_mwh), "")
        spans = [
            (*self._span(slot), band[0], band[-1]) for slot in self._slots if (band := slot.glance.band_mwh)
        ]
        median = self._steps(
            "Median", lambda slot: levels[1] if (levels := slot.glance.band_mwh) else None, _BLUE, True
        )
        return [Band(f"{band_of}, P10–P90", spans, _BLUE), median]

    def forecast(self) -> Chart:
        return self._chart("The forecast. The table below has the figures.", self._forecast(), self._unit)

    def quantities(self) -> Chart:
        mean = ", mean" if self._unit == "MW" else ""
        awarded = "Scheduled, sales positive" if len(self._slots) > len(self._rows) else "Awarded"
        marks: list[Mark] = [
            *self._forecast(),
            self._steps(awarded, lambda slot: slot.energy(slot.figures.scheduled, slot.glance.award), _GREEN),
            self._steps(f"Called{mean}", lambda slot: self._mean(slot, slot.glance.called), _PURPLE, True),
            self._dots("Generator’s output", lambda slot: self._mean(slot, slot.glance.output), _BLUE),
            self._dots(
                f"{self.metered_as}{mean}",
                lambda slot: self._mean(slot, slot.glance.metered, slot.figures.metered),
                _ORANGE,
            ),
        ]
        title = "Forecast, award, metered output and state of each auction. The table below has the figures."
        return self._chart(title, marks, self._unit, list(map(self._cell, self._rows)))

    def _node(self, node: str, colour: int) -> Line:
        return self._steps(node, lambda slot: slot.figures.by_node.get(node), colour)

    def prices(self, currency: str) -> Chart | None:
        nodes = dict.fromkeys(node for slot in self._slots for node in slot.figures.by_node)
        spans = [
            (*self._span(slot), low, high)
            for slot in self._slots
            if (low := slot.figures.lowest) is not None and (high := slot.figures.highest) is not None
        ]
        lines = list(map(self._node, nodes, _NODE_COLOURS))
        if not spans:
            lines.append(self._steps("Day-ahead price", lambda slot: slot.figures.price, _GREEN))
        elif len(nodes) < 2:
            lines.append(self._steps("Lowest", lambda slot: slot.figures.lowest, _GREEN, True))
        lines.append(
            self._steps("Real-time price", lambda slot: slot.figures.real_time_price, _ORANGE, bool(spans))
        )
        if not any(line.points for line in lines):
            return None
        band = Band("All nodes", spans if len(nodes) < 2 else [], 7)
        return self._chart("The day-ahead and real-time prices", [band, *lines], f"{currency}/MWh")

    def congestion(self) -> list[Congestion]:
        """List the lines that bind, the most often first."""
        found: dict[str, list[tuple[float, Slot]]] = {}
        for slot in self._slots:
            for line in slot.figures.binding:
                found.setdefault(line["line"], []).append((line["shadow_price"], slot))
        lines = [
            Congestion(name, len(each), *max(each, key=lambda pair: pair[0])) for name, each in found.items()
        ]
        return sorted(lines, key=lambda each: (-each.periods, -each.highest_shadow_price))
