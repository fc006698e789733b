"""One day's auctions on a time axis, in hours from local midnight. Floats here only place the marks."""

from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

from twosettle.core.money import MICRO
from twosettle.reports.auctions import AuctionSummary
from twosettle.reports.charts import Band, Cell, Chart, Dots, Line
from twosettle.reports.charts.marks import Mark
from twosettle.reports.days import MarketDay
from twosettle.reports.glance import Glance
from twosettle.web.console import figures

_HOUR = timedelta(hours=1)
_HOURS_BETWEEN_TICKS = 3
_BLUE, _ORANGE, _GREEN, _PURPLE = range(4)


class Row(NamedTuple):
    auction: AuctionSummary
    glance: Glance


class DayCharts:
    def __init__(self, day: MarketDay, rows: Sequence[Row], unit: str) -> None:
        self._day, self._rows, self._unit = day, rows, unit
        self._spans = [(self._hours(row.auction.start), self._hours(row.auction.end)) for row in rows]

    def _hours(self, moment: datetime) -> float:
        return (min(max(moment, self._day.start), self._day.end) - self._day.start) / _HOUR

    def _values(self, value_of: Callable[[Row], float | None]) -> list[tuple[float, float, float]]:
        found = zip(self._spans, map(value_of, self._rows), strict=True)
        return [(*span, value) for span, value in found if value is not None]

    def _steps(
        self, label: str, value_of: Callable[[Row], float | None], colour: int, dashed: bool = False
    ) -> Line:
        points: list[tuple[float, float | None]] = []
        for left, right, value in self._values(value_of):
            if points and points[-1][0] != left:
                points.append((left, None))
            points += [(left, value), (right, value)]
        return Line(label, points, colour, dashed)

    def _energy(self, row: Row, micros: int | None) -> float | None:
        """On an axis of MW, energy is shown as its mean over the period."""
        hours = (row.auction.end - row.auction.start) / _HOUR if self._unit == "MW" else 1
        return None if micros is None else micros / MICRO / hours

    def _chart(self, title: str, marks: list[Mark], y_label: str, cells: Sequence[Cell] = ()) -> Chart:
        length = self._hours(self._day.end)
        clock = [
            (hour, (self._day.start + hour * _HOUR).astimezone(self._day.zone)) for hour in range(int(length))
        ]
        ticks = [(float(hour), f"{at:%H:%M}") for hour, at in clock if at.hour % _HOURS_BETWEEN_TICKS == 0]
        return Chart(title, marks, "", y_label, [*ticks, (length, "24:00")], (0, length), cells)

    def _cell(self, row: Row, span: tuple[float, float]) -> Cell:
        auction, glance = row
        title = (
            f"{figures.period(auction, self._day.zone, dated=False)}: {auction.state}\n"
            f"Awarded {figures.quantity(glance.award)} {self._unit}, "
            f"metered {figures.quantity(glance.metered)} MWh"
        )
        return Cell(*span, auction.state, title, f"/auctions/{auction.id}")

    def quantities(self) -> Chart:
        bands = [(span, row.glance) for span, row in zip(self._spans, self._rows, strict=True)]
        band_of = next((glance.band_of for _, glance in bands if glance.band_mwh), "")
        spans = [(*span, band[0], band[-1]) for span, glance in bands if (band := glance.band_mwh)]
        mean = ", mean" if self._unit == "MW" else ""
        metered = self._values(lambda row: self._energy(row, row.glance.metered))
        marks: list[Mark] = [
            Band(f"{band_of}, P10–P90", spans, _BLUE),
            self._steps(
                "Median", lambda row: levels[1] if (levels := row.glance.band_mwh) else None, _BLUE, True
            ),
            self._steps("Awarded", lambda row: row.glance.award and row.glance.award / MICRO, _GREEN),
            self._steps(f"Called{mean}", lambda row: self._energy(row, row.glance.called), _PURPLE, True),
            Dots(f"Metered{mean}", [((left + right) / 2, value) for left, right, value in metered], _ORANGE),
        ]
        title = "Forecast, award, metered output and state of each auction. The table below has the figures."
        return self._chart(title, marks, self._unit, list(map(self._cell, self._rows, self._spans)))

    def prices(self, currency: str) -> Chart | None:
        lines = [
            self._steps("Day-ahead price", lambda row: row.glance.price, _GREEN),
            self._steps("Real-time price", lambda row: row.glance.real_time_price, _ORANGE),
        ]
        if not any(line.points for line in lines):
            return None
        return self._chart("The day-ahead and real-time prices", list(lines), f"{currency}/MWh")
