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
from twosettle.formats.readers import SeriesRow, read_headers, read_series
from twosettle.formats.sources import STUDIES, Limit, Source
from twosettle.formats.words import quantile_level
from twosettle.mechanisms.forecast import read_forecast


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


def _forecast(
    row: SeriesRow, columns: QuantileColumns, cells: dict[str, Decimal | None]
) -> dict[str, Any] | None:
    named = [*columns.levels.values(), *filter(None, [columns.capacity])]
    known = [float(cell) for name in named if (cell := cells[name]) is not None]
    if len(known) < len(named):
        return None
    forecast = {"kind": "quantiles", "probability": list(columns.levels), "mwh": known[: len(columns.levels)]}
    hours = (row.end - row.start).total_seconds() / 3600
    rated_mwh = columns.capacity_mw and round(columns.capacity_mw * hours, 9)
    capacity_mwh = known[-1] if columns.capacity else rated_mwh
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
    names = list(dict.fromkeys([*columns.levels.values(), *filter(None, [columns.capacity, columns.output])]))
    periods = []
    for row in read_series(source, options, names, limit):
        cells = dict(zip(names, row.mwh, strict=True))
        output_mwh = cells.get(columns.output or "")
        periods.append(PastPeriod(row.start, row.end, _forecast(row, columns, cells), output_mwh))
    return periods
