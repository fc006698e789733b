"""Periods with a forecast and what was really produced, read from a table of quantiles."""

from collections.abc import Sequence
from datetime import datetime
from decimal import Decimal
from typing import Any, NamedTuple

from twosettle.errors import Refusal
from twosettle.events.fields import instant_text
from twosettle.formats.account import note
from twosettle.formats.faults import listed, shown
from twosettle.formats.options import ReadOptions
from twosettle.formats.readers import SeriesRow, read_headers, read_series, read_series_by_name
from twosettle.formats.sources import FORECASTS, STUDIES, Limit, Source
from twosettle.formats.tables.table import Column, Table
from twosettle.formats.words import key, quantile_level
from twosettle.mechanisms.forecast import read_forecast

_PLANT_HEADERS = ("participant", "plant", "generator")


class PastPeriod(NamedTuple):
    """An empty cell leaves the forecast or the output unknown. It is never taken as zero."""

    start: datetime
    end: datetime
    forecast: dict[str, Any] | None
    output_mwh: Decimal | None


class QuantileColumns(NamedTuple):
    levels: dict[float, str]
    capacity: str | None = None
    output: str | None = None
    capacity_mw: float | None = None

    @classmethod
    def from_flags(cls, quantiles: Sequence[str], capacity: str | None) -> "QuantileColumns":
        levels = {}
        for flag in quantiles:
            text, _, column = flag.partition("=")
            try:
                level = float(text)
            except ValueError:
                level = -1
            if not column or not 0 <= level <= 1 or level in levels:
                reason = f"{flag!r} must be LEVEL=COLUMN, with a level from 0 to 1 that is given once"
                raise Refusal("invalid_field", reason, "--quantile")
            levels[level] = column
        return cls(dict(sorted(levels.items())), capacity)

    @classmethod
    def from_headers(
        cls, source: Source, options: ReadOptions, capacity: str | None, limit: Limit = STUDIES
    ) -> "QuantileColumns":
        headers = read_headers(source, options, limit)
        found = [(level, header) for header in headers if (level := quantile_level(header)) is not None]
        if not found or len(dict(found)) < len(found):
            reason = f"the columns {listed(headers)} do not show one set of quantiles, such as P10 and P90"
            raise Refusal("ambiguous_column", f"{reason}: name each with --quantile LEVEL=COLUMN")
        note("quantiles", ", ".join(f"{shown(header)} is level {level:g}" for level, header in found))
        return cls(dict(sorted(found)), capacity)

    @classmethod
    def of_file(
        cls, source: Source, options: ReadOptions, quantiles: Sequence[str], capacity: str | None
    ) -> "QuantileColumns":
        """`quantiles` are written LEVEL=COLUMN. With none, headers such as P10 give them."""
        if quantiles:
            return cls.from_flags(quantiles, capacity)
        return cls.from_headers(source, options, capacity, FORECASTS)

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys([*self.levels.values(), *filter(None, [self.capacity, self.output])]))

    def forecast(self, row: SeriesRow) -> dict[str, Any] | None:
        """Makes the forecast of a row that has the columns in `names`, or None if a cell of it is empty."""
        cells = dict(zip(self.names, row.mwh, strict=True))
        named = [*self.levels.values(), *filter(None, [self.capacity])]
        known = [float(cell) for name in named if (cell := cells[name]) is not None]
        if len(known) < len(named):
            return None
        forecast = {"kind": "quantiles", "probability": list(self.levels), "mwh": known[: len(self.levels)]}
        hours = (row.end - row.start).total_seconds() / 3600
        rated_mwh = self.capacity_mw and round(self.capacity_mw * hours, 9)
        capacity_mwh = known[-1] if self.capacity else rated_mwh
        if capacity_mwh is None:
            return forecast
        try:
            read_forecast(bounded := forecast | {"capacity_mwh": capacity_mwh}).distribution()
        except Refusal as refusal:
            raise refusal.under(f"the forecast for {instant_text(row.start)}") from None
        return bounded


def read_history(
    source: Source, options: ReadOptions, columns: QuantileColumns, limit: Limit = STUDIES
) -> list[PastPeriod]:
    periods = []
    for row in read_series(source, options, columns.names, limit):
        output_mwh = row.mwh[columns.names.index(columns.output)] if columns.output else None
        periods.append(PastPeriod(row.start, row.end, columns.forecast(row), output_mwh))
    return periods


def _plant_column(table: Table) -> Column | None:
    """Finds the column that says whose each row is: the one that the options name, or by its header."""
    if table.options.meter_column:
        return table.column(table.options.meter_column[0])
    kept = table.without(*table.named(table.options.ignore_column)).columns
    by_header = {key(each.header): each for each in kept}
    return next((by_header[name] for name in _PLANT_HEADERS if name in by_header), None)


def read_plants(
    source: Source, options: ReadOptions, columns: QuantileColumns, limit: Limit
) -> dict[str | None, list[SeriesRow]]:
    """Returns each plant's rows, in time order. A file that names no plant has one, called None."""
    return read_series_by_name(source, options, columns.names, limit, _plant_column)
