"""What a stored result comes to, in one form for every mechanism. Pages and statements read only this."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, TypedDict

BindingLine = TypedDict(
    "BindingLine", {"line": str, "from": str, "to": str, "flow_mw": float, "shadow_price": float}
)


class StoredResult(Protocol):
    """Holds an outcome as the platform keeps it. A viewer's copy may lack parts of the report."""

    @property
    def awards(self) -> Mapping[str, str]:
        """Each bidder's quantity, as a decimal string."""

    @property
    def report(self) -> Mapping[str, Any]: ...
    @property
    def details(self) -> Mapping[str, Mapping[str, Any]]: ...


@dataclass(frozen=True)
class PeriodSummary:
    """Holds one period's day-ahead price or, on a network, its prices by node and its lines."""

    price: float | None = None
    node_prices: Mapping[str, float | None] = field(default_factory=dict)
    binding: Sequence[BindingLine] = ()
    flows_mw: Sequence[float] = ()
    """In the order in which the network lists its lines."""


@dataclass(frozen=True)
class Summary:
    """Holds the figures of a whole auction."""

    volume_micros: int
    """What was traded, in millionths of the mechanism's unit. A sale and its purchase count once."""
    price: float | None = None
    """The clearing price, if the mechanism has one. On a network it is the mean of all that was bought."""
    expected_price: float | None = None
    """The mean real-time price on the forecasts, where that takes the place of a clearing price."""
    is_two_sided: bool = False
    """Whether bidders trade with each other, so that adding up their deliveries counts each MWh twice."""
    periods: Sequence[PeriodSummary] = ()
    """One for each period, in an auction that has several periods or a network."""
    schedules: Mapping[str, Sequence[float]] = field(default_factory=dict)
    """Each bidder's MWh by period, with sales positive, in an auction of several periods."""
