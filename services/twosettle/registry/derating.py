"""The term `derated`: other limits for some of a network's lines, in some periods."""

from typing import Annotated, Any, Self

from pydantic import Field, StrictInt, StrictStr, model_validator

from twosettle.core.limits import MAX_MWH
from twosettle.core.model import Model, Quantity
from twosettle.errors import Refusal
from twosettle.mechanisms.network import Network


class Derating(Model):
    line: StrictInt | StrictStr = Field(
        description="Its id, or FROM-TO, or its place among the lines from 0."
    )
    limit_mw: Quantity | None = Field(None, description="0 takes the line out of service.")
    reverse_limit_mw: Quantity | None = Field(
        None, description="By default the lower of `limit_mw` and the line's own."
    )
    periods: list[Annotated[StrictInt, Field(ge=1)]] | None = Field(
        None, min_length=1, description="In an auction of several periods, from 1. By default, all."
    )

    @model_validator(mode="after")
    def _check_a_limit(self) -> Self:
        if self.limit_mw is None and self.reverse_limit_mw is None:
            raise ValueError("give limit_mw or reverse_limit_mw")
        return self


class _Deratings(Model):
    derated: list[Derating]


def _place(names: list[str], line: int | str) -> int:
    if line in names:
        return names.index(str(line))
    if isinstance(line, int) and 0 <= line < len(names):
        return line
    raise Refusal(
        "unknown_line", f"the network has no line {line!r}: its first are {', '.join(names[:8])}", "line"
    )


def _by_period(limit: Any, periods: int) -> list[float]:
    """List a limit for each period. A list cannot say that there is none, so that is the largest."""
    limits = limit if isinstance(limit, list) else [limit] * periods
    return [MAX_MWH if each is None else float(each) for each in limits]


def _apply(line: dict[str, Any], own: dict[str, Any], derating: Derating, periods: int) -> dict[str, Any]:
    def limits(of: dict[str, Any]) -> tuple[list[float], list[float]]:
        reverse = of.get("reverse_limit_mw")
        forward = _by_period(of.get("limit_mw"), periods)
        return forward, list(forward) if reverse is None else _by_period(reverse, periods)

    (forward, reverse), own_reverse = limits(line), limits(own)[1]
    for period in derating.periods or range(1, periods + 1):
        if period > periods:
            raise Refusal("invalid_field", f"the auction has no period {period}, only {periods}", "periods")
        if derating.limit_mw is not None:
            forward[period - 1] = derating.limit_mw
            reverse[period - 1] = min(derating.limit_mw, own_reverse[period - 1])
        if derating.reverse_limit_mw is not None:
            reverse[period - 1] = derating.reverse_limit_mw
    changed = {"limit_mw": forward, "reverse_limit_mw": reverse}
    return line | {name: each if len(set(each)) > 1 else each[0] for name, each in changed.items()}


def derated_network(network: dict[str, Any], derated: object, periods: int) -> dict[str, Any]:
    """Apply deratings to a checked network. A later derating of a line replaces an earlier one."""
    lines, names = list(network["lines"]), list(Network.parse(network).line_names())
    for index, derating in enumerate(_Deratings.parse({"derated": derated}).derated):
        try:
            place = _place(names, derating.line)
            lines[place] = _apply(lines[place], network["lines"][place], derating, periods)
        except Refusal as refusal:
            raise refusal.under(f"derated[{index}]") from None
    return network | {"lines": lines}
