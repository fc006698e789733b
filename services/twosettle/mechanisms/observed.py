"""Reads a case file's meters, prices and calls for the second stage. A list holds a value for each period."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Self

from pydantic import TypeAdapter, ValidationError

from twosettle.core.model import Price, SignedQuantity
from twosettle.errors import Refusal
from twosettle.mechanisms.interface import Actuals, Json, Mechanism, Terms

Series = float | list[float]


@cache
def _adapter(of_prices: bool, is_list: bool) -> TypeAdapter[Any]:
    kind: Any = Price if of_prices else SignedQuantity
    return TypeAdapter(list[kind] if is_list else kind)


def _series(data: object, field: str, of_prices: bool) -> Series:
    if data == []:
        raise Refusal("invalid_field", "a list has a value for each period", field)
    try:
        series: Series = _adapter(of_prices, isinstance(data, list)).validate_python(data)
    except ValidationError as error:
        raise Refusal.from_validation(error).under(field) from None
    return series


def _in_period(series: Series, period: int) -> float:
    return series[period - 1] if isinstance(series, list) else series


@dataclass(frozen=True)
class Observed:
    """Holds what a case observed. `meter` is None if the case stops after the first stage."""

    meter: dict[str, Series] | None
    price: Series | None
    node_prices: dict[str, Series]
    called: Mapping[str, float] | None

    @classmethod
    def read(cls, meter: Json | None, price: object, called: Mapping[str, float] | None) -> Self:
        by_node = price if isinstance(price, dict) else {}
        return cls(
            meter and {name: _series(mwh, f"meter.{name}", False) for name, mwh in meter.items()},
            None if price is None or price is by_node else _series(price, "real_time_price", True),
            {node: _series(each, f"real_time_price.{node}", True) for node, each in by_node.items()},
            called,
        )

    def in_period(
        self, period: int, called: Mapping[str, float] | None = None, signed: bool = False
    ) -> Actuals:
        least = -math.inf if signed else 0.0
        return Actuals(
            {name: max(least, _in_period(mwh, period)) for name, mwh in (self.meter or {}).items()},
            None if self.price is None else _in_period(self.price, period),
            self.called or called,
            {node: _in_period(price, period) for node, price in self.node_prices.items()},
            period,
        )

    def for_plan(self, mechanism: Mechanism[Any, Any], plan: Json, terms: Terms) -> list[Actuals]:
        """Return the inputs of each period's second stage, or none if the case stops after the first."""
        takes_calls = mechanism.needs(plan, None).calls
        needs = mechanism.needs(plan, self.called or {})
        if self.called and not takes_calls:
            raise Refusal("unknown_field", f"{mechanism.name} makes no calls", "called")
        # Reserve that nobody called on has nothing to meter, so its second stage is already known.
        if self.meter is None and not (takes_calls and not needs.meters):
            return []
        present = {*(self.meter or ()), *needs.optional}
        for name in needs.meters:
            if name not in present:
                raise Refusal("missing_field", "the second stage needs this meter", f"meter.{name}")
        if needs.real_time_price and self.price is None:
            fields = [f"real_time_price.{node}" for node in needs.nodes if node not in self.node_prices]
            if not (self.node_prices and needs.nodes):
                fields = ["real_time_price"]
            if fields:
                raise Refusal("missing_field", "the second stage needs this price", fields[0])
        self._check_lengths(needs.periods)
        called: dict[str, float] | None = {} if takes_calls else None
        periods = [self.in_period(period + 1, called, needs.signed) for period in range(needs.periods)]
        return [replace(actuals, terms=terms) for actuals in periods] if needs.terms else periods

    def _check_lengths(self, periods: int) -> None:
        """Refuse a list of the wrong length.

        One price may stand for every period. One reading may not, since it could as well be their total.
        """
        prices = {f"real_time_price.{node}": each for node, each in self.node_prices.items()}
        lengths = {
            field: len(each)
            for field, each in {**prices, "real_time_price": self.price}.items()
            if isinstance(each, list)
        }
        for name, mwh in (self.meter or {}).items():
            lengths[f"meter.{name}"] = len(mwh) if isinstance(mwh, list) else 1
        for field, length in lengths.items():
            if length != periods:
                reason = f"give a value for each period: the auction has {periods}, and this has {length}"
                raise Refusal("invalid_field", reason, field)
