"""Where a plant's history lies, and how it is read."""

import re
from collections.abc import Sequence
from datetime import time
from typing import NamedTuple

from twosettle.core.limits import MAX_MWH
from twosettle.errors import Refusal
from twosettle.formats.clock import named_zone
from twosettle.formats.forecasts import QuantileColumns
from twosettle.formats.options import ReadOptions
from twosettle.formats.readers import read_series
from twosettle.formats.sources import Source
from twosettle.studies.backtest.history import (
    PlantPeriod,
    read_point_periods,
    read_quantile_periods,
    with_outputs,
)
from twosettle.studies.backtest.past_errors import FEWEST_ERRORS, Gate, from_past_errors


def check_size(flag: str, size: float | None) -> None:
    if size is not None and not 1e-6 <= size <= MAX_MWH:
        raise Refusal("invalid_field", f"it must be from 0.000001 to {MAX_MWH:,.0f}", flag)


class History(NamedTuple):
    file: Source
    options: ReadOptions
    output_column: str
    quantiles: Sequence[str]
    forecast_column: str | None
    output_file: Source | None
    capacity_column: str | None
    capacity_mw: float | None
    gate_time: str
    gate_days_before: int

    def of_plant(self, flag: str) -> "History":
        """Fill in a plant's NAME or NAME=MW. `{plant}` is the name, and `{1}`, `{2}`… its parts."""
        name, _, capacity = flag.partition("=")
        if capacity and not re.fullmatch(r"[0-9]+(\.[0-9]+)?", capacity):
            raise Refusal("invalid_field", f"{flag!r} must be NAME or NAME=MW", "--plant")
        parts = {"plant": name} | {str(place): part for place, part in enumerate(name.split("/"), 1)}

        def filled(text: str) -> str:
            return re.sub(r"\{(plant|[0-9])\}", lambda found: parts.get(found[1], found[0]), text)

        own = self._replace(
            options=self.options.model_copy(update={"where": list(map(filled, self.options.where))}),
            output_column=filled(self.output_column),
            quantiles=list(map(filled, self.quantiles)),
            forecast_column=self.forecast_column and filled(self.forecast_column),
            capacity_column=self.capacity_column and filled(self.capacity_column),
        )
        if (own.output_column, own.options.where) == (self.output_column, self.options.where):
            raise Refusal(
                "invalid_field", "write {plant} in --output-column or --where, to tell them apart", "--plant"
            )
        return own._replace(capacity_mw=float(capacity)) if capacity else own

    def gate(self) -> Gate:
        if not re.fullmatch("([01][0-9]|2[0-3]):[0-5][0-9]", self.gate_time):
            raise Refusal("invalid_field", "write a local time, such as 09:30", "--gate-time")
        return Gate(
            named_zone(self.options.timezone or "UTC"),
            time.fromisoformat(self.gate_time),
            self.gate_days_before,
        )

    def _check(self) -> None:
        if bool(self.quantiles) == bool(self.forecast_column):
            raise Refusal("missing_field", "give either --quantile for each quantile, or --forecast-column")
        if bool(self.capacity_column) == (self.capacity_mw is not None):
            raise Refusal("missing_field", "give either --capacity-column or --capacity-mw")
        if self.forecast_column == self.output_column and not self.output_file:
            raise Refusal(
                "invalid_field", "it is the forecast's column: add --output-file", "--output-column"
            )
        check_size("--capacity-mw", self.capacity_mw)

    def periods(self) -> list[PlantPeriod]:
        self._check()
        gate, columns = self.gate(), QuantileColumns.from_flags(self.quantiles, self.capacity_column)
        columns = columns._replace(
            output=None if self.output_file else self.output_column, capacity_mw=self.capacity_mw
        )
        if self.forecast_column:
            periods = read_point_periods(self.file, self.options, self.forecast_column, columns)
        else:
            periods = read_quantile_periods(self.file, self.options, columns)
        if self.output_file:
            any_length = self.options.model_copy(update={"interval_minutes": None})
            periods = with_outputs(
                periods, list(read_series(self.output_file, any_length, [self.output_column]))
            )
        if self.forecast_column:
            periods = from_past_errors(periods, gate)
            if not any(period.forecast for period in periods):
                reason = f"it needs {FEWEST_ERRORS} periods with an output before a gate; none has them"
                raise Refusal("no_rows", reason, "--forecast-column")
        return periods
