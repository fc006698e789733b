"""A network as it is written: lines between named nodes."""

from collections import Counter
from collections.abc import Callable
from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import ConfigDict, Field, ValidationError, WrapValidator, model_validator

from twosettle.core.model import Model, Name, Quantity, SignedQuantity, number
from twosettle.errors import Refusal

MAX_NODES = 30_000
MAX_LINES = 50_000
MAX_LINKS = 1_000
MAX_ISLANDS = 2_000
LEAST_REACTANCE = 1e-9


def _one_fault(value: Any, validate: Callable[[Any], Any]) -> Any:
    try:
        return validate(value)
    except ValidationError:
        raise ValueError("a limit is from 0 to 1e9 MW, or a list of such with one for each period") from None


Limit = Annotated[Quantity | Annotated[list[Quantity], Field(min_length=1)], WrapValidator(_one_fault)]


class GridLine(Model):
    """flow = (angle at `from` − angle at `to`) / reactance + `shift_mw`. With no reactance it is a link."""

    model_config = ConfigDict(serialize_by_alias=True)

    id: Name | None = None
    source: Name = Field(alias="from")
    target: Name = Field(alias="to")
    reactance: Annotated[float, *number(ge=-1e9, le=1e9)] | None = None
    limit_mw: Limit | None = None
    reverse_limit_mw: Limit | None = None
    shift_mw: SignedQuantity = Field(0.0, description="What a phase shifter drives between equal angles")

    @property
    def backward_limit_mw(self) -> float | list[float] | None:
        return self.limit_mw if self.reverse_limit_mw is None else self.reverse_limit_mw


class Network(Model):
    lines: list[GridLine]
    nodes: list[Name] = Field(default_factory=list, description="Further nodes, which no line reaches")

    @model_validator(mode="after")
    def _can_be_solved(self) -> Self:
        links = sum(line.reactance is None for line in self.lines)
        for count, most, what in (
            (len(self.lines), MAX_LINES, "lines"),
            (links, MAX_LINKS, "lines without a reactance"),
            (len(self.node_index), MAX_NODES, "nodes"),
        ):
            if count > most:
                raise Refusal("grid_too_large", f"{count:,} {what} are more than {most:,}", "lines")
        if not self.node_index:
            raise Refusal("invalid_field", "a network needs a line or a node", "lines")
        ids: set[str] = set()
        for index, line in enumerate(self.lines):
            if fault := _fault(line, ids):
                raise fault.under(f"lines[{index}]")
        if len(self.node_index) > MAX_ISLANDS or any((line.reactance or 0) < 0 for line in self.lines):
            from twosettle.mechanisms.network.grid import Grid

            Grid(self)
        return self

    @cached_property
    def node_index(self) -> dict[str, int]:
        """Every node, with its place in the order of names."""
        names = {*self.nodes, *(line.source for line in self.lines), *(line.target for line in self.lines)}
        return {name: index for index, name in enumerate(sorted(names))}

    @cached_property
    def listed_periods(self) -> dict[int, str]:
        """The lengths of the limits that are lists, each with a field that has it."""
        return {
            len(limit): f"lines[{index}].{field}"
            for index, line in enumerate(self.lines)
            for field, limit in (("limit_mw", line.limit_mw), ("reverse_limit_mw", line.reverse_limit_mw))
            if isinstance(limit, list)
        }

    def line_names(self) -> list[str]:
        """Name each line by its `id`, or else `FROM-TO`, with `#2` and so on for later ones of that name."""
        taken = {line.id for line in self.lines}
        seen: Counter[str] = Counter()
        names = []
        for line in self.lines:
            name = line.id
            while name is None or (name != line.id and name in taken):
                ends = f"{line.source}-{line.target}"
                seen[ends] += 1
                name = ends if seen[ends] == 1 else f"{ends}#{seen[ends]}"
            taken.add(name)
            names.append(name)
        return names


def _fault(line: GridLine, ids: set[str]) -> Refusal | None:
    if line.source == line.target:
        return Refusal("line_to_itself", f"this line runs from {line.source!r} to itself", "to")
    if line.reactance is not None and abs(line.reactance) < LEAST_REACTANCE:
        reason = (
            f"the line from {line.source!r} to {line.target!r} has a reactance of zero, or under "
            f"{LEAST_REACTANCE:g} in size: join the two nodes, or leave the reactance out for a link"
        )
        return Refusal("zero_reactance", reason, "reactance")
    if line.shift_mw and line.reactance is None:
        return Refusal("invalid_field", "only a line with a reactance can shift the phase", "shift_mw")
    if line.id is not None:
        if line.id in ids:
            return Refusal("invalid_field", f"two lines are named {line.id!r}", "id")
        ids.add(line.id)
    return None
