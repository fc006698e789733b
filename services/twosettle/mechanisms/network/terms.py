"""The terms that every mechanism with an optional network shares."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from twosettle.core.limits import MAX_PERIOD_DAYS
from twosettle.core.model import number
from twosettle.errors import Refusal
from twosettle.mechanisms.interface import Terms
from twosettle.mechanisms.network.lines import Network

RUNNING_NETWORK_TERMS = {"closed_lines": "out_of_service"}


class NetworkTerms(Terms):
    network: Network | None = None
    hours: Annotated[float, *number(gt=0, le=24 * MAX_PERIOD_DAYS)] = Field(
        1.0, description="The length of one period, which turns MW into MWh"
    )
    closed_lines: Literal["hold_angles", "out_of_service"] = Field(
        "hold_angles",
        description="Whether a line with a reactance and limits of 0 holds the angles at its ends equal, or "
        "leaves the grid. A running market sets `out_of_service`.",
    )

    @field_validator("network", mode="wrap")
    @classmethod
    def _faults_name_the_network(cls, value: Any, validate: Callable[[Any], Any]) -> Any:
        try:
            return validate(value)
        except Refusal as refusal:
            raise refusal.under("network") from None

    @model_validator(mode="after")
    def _limits_fit_the_periods(self) -> Self:
        for length, field in (self.network.listed_periods if self.network else {}).items():
            if length != self.period_count:
                reason = f"there are {length} limits for {self.period_count} period(s)"
                raise Refusal("invalid_field", reason, f"network.{field}")
        return self

    @property
    def period_count(self) -> int:
        return 1

    def node_number(self, node: str | None) -> int:
        """Return a node's place among the nodes, or 0 with no network. Refuse a node that does not fit."""
        if self.network is None:
            if node is not None:
                raise Refusal("unknown_node", "this auction has no network, so a bid names no node", "node")
            return 0
        if node is None:
            raise Refusal("missing_field", "this auction has a network, so a bid needs its node", "node")
        if node not in self.network.node_index:
            raise Refusal("unknown_node", f"the network has no node {node!r}", "node")
        return self.network.node_index[node]
