"""The periods of a backtest: a forecast, the plant's capacity and the output, from one file or two."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from datetime import datetime, timedelta
from decimal import Decimal
from typing import Any, NamedTuple

from twosettle.core.limits import MAX_MWH
from twosettle.errors import Refusal
from twosettle.events.fields import instant_text
from twosettle.formats.forecasts import PastPeriod, QuantileColumns, read_history
from twosettle.formats.options import ReadOptions
from twosettle.formats.readers import SeriesRow, read_series
from twosettle.formats.sources import Source


class PlantPeriod(NamedTuple):
    """Holds one period of a plant's history. None is unknown, and a negative reading counts as 0."""

    start: datetime
    end: datetime
    capacity_mwh: float | None
    output_mwh: float | None
    forecast: dict[str, Any] | None = None
    point_mwh: float | None = None


def _output(mwh: Decimal | None) -> float | None:
    if mwh is not None and mwh > MAX_MWH:
        raise Refusal("invalid_field", f"an output of {mwh} MWh is too large", "--output-column")
    return None if mwh is None else max(0.0, round(float(mwh), 6))


def _with_quantiles(past: PastPeriod) -> PlantPeriod:
    capacity_mwh = past.forecast["capacity_mwh"] if past.forecast else None
    return PlantPeriod(past.start, past.end, capacity_mwh, _output(past.output_mwh), past.forecast)


def read_quantile_periods(
    source: Source, options: ReadOptions, columns: QuantileColumns
) -> list[PlantPeriod]:
    return list(map(_with_quantiles, read_history(source, options, columns)))


def read_point_periods(
    source: Source, options: ReadOptions, point_column: str, columns: QuantileColumns
) -> list[PlantPeriod]:
    """Read periods with a point forecast. `from_past_errors` fills in their `forecast`."""
    names = list(dict.fromkeys(filter(None, (point_column, columns.capacity, columns.output))))
    periods = []
    for row in read_series(source, options, names):
        cells: dict[str | None, Decimal | None] = dict(zip(names, row.mwh, strict=True))
        hours = (row.end - row.start) / timedelta(hours=1)
        capacity = cells[columns.capacity] if columns.capacity else (columns.capacity_mw or 0) * hours
        capacity_mwh = None if capacity is None else round(float(capacity), 9)
        point_mwh = None if (point := cells[point_column]) is None else float(point)
        if capacity_mwh is not None and not max(0, point_mwh or 0) <= capacity_mwh <= MAX_MWH:
            reason = f"it is {point} MWh, and the capacity is {capacity_mwh:.12g} MWh"
            raise Refusal("above_capacity", reason, f"the forecast for {instant_text(row.start)}")
        output_mwh = _output(cells.get(columns.output))
        periods.append(PlantPeriod(row.start, row.end, capacity_mwh, output_mwh, point_mwh=point_mwh))
    return periods


def with_outputs(periods: Sequence[PlantPeriod], rows: Sequence[SeriesRow]) -> list[PlantPeriod]:
    """Sums finer rows into the periods. A period with any gap has no output."""
    starts, ends = [row.start for row in rows], [row.end for row in rows]
    joined = []
    for period in periods:
        inside = rows[bisect_right(ends, period.start) : bisect_left(starts, period.end)]
        if inside and (inside[0].start < period.start or inside[-1].end > period.end):
            reason = f"its rows reach across an end of the period at {instant_text(period.start)}"
            raise Refusal(
                "invalid_interval", f"{reason}: they must fit inside the forecast's", "--output-file"
            )
        known = [(row.end - row.start, mwh) for row in inside if (mwh := row.mwh[0]) is not None]
        is_whole = sum((length for length, _ in known), timedelta()) == period.end - period.start
        total = sum((mwh for _, mwh in known), Decimal()) if is_whole else None
        joined.append(period._replace(output_mwh=_output(total)))
    return joined
