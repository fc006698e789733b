"""Says which field of a bid each column is, and which part of a bid each row is."""

import re
from collections.abc import Collection, Mapping, Sequence
from datetime import datetime
from typing import Any, NamedTuple

from twosettle.errors import Refusal
from twosettle.formats.faults import listed, shown
from twosettle.formats.tables.table import Column
from twosettle.formats.units import UNITS, Unit, split_unit
from twosettle.formats.words import bare_key, key, quantile_level

QUANTILES = "p10, p50, ..."


class FileBid(NamedTuple):
    participant: str | None
    start: datetime | None
    end: datetime | None
    bid: dict[str, Any]


class Shape(NamedTuple):
    part: str | None
    """Where in the bid a row goes. With None, a row is a bid."""
    needed: tuple[str, ...]
    optional: tuple[str, ...] = ()
    kinds: tuple[str, ...] = ("",)
    """What a column `kind` may say of such a row."""

    @property
    def names(self) -> dict[str, str]:
        return {stem(name): name for name in (*self.needed, *self.optional)}

    def missing(self, given: Collection[str]) -> list[str]:
        return [name for name in self.needed if stem(name) not in given]


def stem(name: str) -> str:
    """Returns a field's name without its unit, since a file may give it in any."""
    return "quantity" if name in ("mwh", "mw") else re.sub(r"_mwh?$", "", name)


_BUYER = Shape("blocks", ("mwh", "value", "shortfall_cost"), (), ("", "buyer", "blocks"))
_STEP = ("period", "side", "mwh", "price")
_STORAGE = ("start_mwh", "end_mwh", "charge_efficiency", "discharge_efficiency", "spread")
_DAY = (
    Shape("steps", _STEP, (), ("", "step", "steps")),
    Shape("block_orders", ("id", *_STEP), ("min_ratio", "parent", "group"), ("", "block", "block_orders")),
    Shape("storage", ("charge_mw", "discharge_mw", "capacity_mwh"), _STORAGE, ("", "storage")),
)
_EXCHANGE = (
    _BUYER,
    Shape("firm", ("mwh", "price"), (), ("firm",)),
    Shape("backup", ("mwh", "price"), (), ("backup",)),
    Shape(None, (QUANTILES,), ("capacity_mwh",), ("", "plant", "forecast")),
)
# The rows of one table may be of any shapes of one family.
_FAMILIES = (
    (_BUYER,),
    (Shape("blocks", ("side", "mwh", "price")),),
    (Shape("offers", ("product", "mw", "cost"), ("group", "min_mw")),),
    (Shape(None, ("value", "penalty"), ("max_mwh",)),),
    (Shape(None, ("ask", "max_mwh"), ("capacity_mwh",)),),
    (Shape(None, ("value",), ("max_mwh",)),),
    _DAY,
    _EXCHANGE,
)
OF_THE_BID = ("participant", "node")
TEXTS = (*OF_THE_BID, "kind", "side", "product", "group", "id", "parent")
PRICES = ("value", "shortfall_cost", "price", "penalty", "ask", "spread")
_NAMES = {name for family in _FAMILIES for shape in family for name in (*shape.needed, *shape.optional)}
QUANTITIES = {stem(name) for name in _NAMES if stem(name) != name} | {QUANTILES}
_PLAIN = {key(name): name for name in (*_NAMES, *TEXTS) if stem(name) not in QUANTITIES}
_PLAIN |= {"block": "id", "blockid": "id"}
_ANY_QUANTITY = ("", "quantity", "volume", "energy", "power")


class Field(NamedTuple):
    name: str
    """Without any unit."""
    level: float | None = None


def field_of(header: str) -> Field | None:
    if name := _PLAIN.get(bare_key(header)):
        return Field(name)
    if (level := quantile_level(header)) is not None:
        return Field(QUANTILES, level)
    word, unit = _word_and_unit(header)
    name = "quantity" if word in _ANY_QUANTITY else word
    return Field(name) if bare_key(header) and name in QUANTITIES and (unit or name == "quantity") else None


def _word_and_unit(header: str) -> tuple[str, Unit | None]:
    found = re.fullmatch(r"(.*?)(?:in)??([kmg]?wh?)?", bare_key(header))
    assert found
    # `min_mw` is no `m` in MW.
    word = "min" if bare_key(header).startswith("min") and found[1] in ("m", "min") else found[1]
    return word, UNITS.get(found[2] or "") or split_unit(header)[1]


def unit_in(field: Field, column: Column) -> Unit | None:
    """Returns a quantity's unit, if its header has one. A remark in brackets must not name another."""
    unit = _word_and_unit(column.header)[1] if field.name in QUANTITIES else None
    remark = column.header.replace("[", "(").partition("(")[2]
    if field.name not in PRICES and ("/" in remark or split_unit(f"({remark}")[1] not in (None, unit)):
        reason = f"column {shown(column.header)} must be in the unit of {field.name}, and name only one"
        raise Refusal("conflicting_unit", reason)
    return unit


def is_of_days(names: Collection[str]) -> bool:
    return not {"id", "charge", "discharge"}.isdisjoint(names)


def family_of(fields: Mapping[Field, Column], implied: Collection[str]) -> tuple[Shape, ...]:
    given = {field.name for field in fields}.difference(OF_THE_BID).union(implied)
    every = [shape for family in _FAMILIES for shape in family if "kind" in given or "" in shape.kinds]
    for family in _FAMILIES:
        shapes = [each for each in family if each in every and not each.missing(given)]
        if shapes and given <= {"kind"}.union(*(shape.names for shape in shapes)):
            return family
    nearest = max(every, key=lambda shape: len(given & shape.names.keys()))
    headers = listed(column.header for column in fields.values())
    reason = f"the columns {headers} make no kind of bid: the nearest has {', '.join(nearest.needed)}"
    raise Refusal("missing_field" if nearest.missing(given) else "unknown_field", reason)


def shape_of(family: Sequence[Shape], filled: frozenset[str], kind: str, implied: Collection[str]) -> Shape:
    """Picks a row's shape by the cells that it fills."""
    shapes = [shape for shape in family if kind in shape.kinds]
    if not shapes:
        kinds = listed(filter(None, (each for shape in family for each in shape.kinds)))
        raise Refusal("invalid_field", f"its kind is {shown(kind)}, which is none of {kinds or 'none'}")
    shape = min(shapes, key=lambda shape: (len(filled - shape.names.keys()), len(shape.missing(filled))))
    if extra := sorted(filled - shape.names.keys()):
        reason = f"a row of {shape.part or 'a plant'} has no {extra[0]}: empty that cell"
        raise Refusal("unknown_field", reason)
    if missing := shape.missing(filled.union(implied)):
        raise Refusal("missing_field", f"the row has no {missing[0]}")
    return shape
