"""The auctions' arithmetic, with no I/O, broker or database. Each mechanism has a line in the table here."""

from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, Any

from twosettle.errors import Refusal
from twosettle.mechanisms.interface import Mechanism

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

ENTRY_POINT_GROUP = "twosettle.mechanisms"
# Imported on first use, so that a small case does not wait for another mechanism's solver to load.
_TABLE = {
    "random-power-vcg": "random_power:RANDOM_POWER_VCG",
    "shortfall-penalty": "shortfall_penalty:SHORTFALL_PENALTY",
    "random-power-exchange": "exchange:RANDOM_POWER_EXCHANGE",
    "contract-vcg": "supply_contract:CONTRACT_VCG",
    "contract-penalty": "supply_contract:CONTRACT_PENALTY",
    "bundle-vcg": "bundle:BUNDLE_VCG",
    "bundle-penalty": "bundle:BUNDLE_PENALTY",
    "transmission-vcg": "transmission:TRANSMISSION_VCG",
    "assignment-vcg": "assignment:ASSIGNMENT_VCG",
    "assignment-ask": "assignment:ASSIGNMENT_ASK",
    "reserve": "reserve:RESERVE",
    "uniform-price": "uniform_price:UNIFORM_PRICE",
    "uniform-price-day": "day:UNIFORM_PRICE_DAY",
    "portfolio": "portfolio:PORTFOLIO",
}
NAMES = tuple(_TABLE)
PORTFOLIOS = ("portfolio",)
"""The mechanisms that are a `BalanceGroup`. Their periods have no gate, book or award."""
AUCTIONS = tuple(name for name in NAMES if name not in PORTFOLIOS)
_SPANNING_PERIODS = {"uniform-price-day"}


@cache
def _plug_ins() -> dict[str, "EntryPoint"]:
    """Find the mechanisms of other installed packages. None can replace a built-in one."""
    from importlib.metadata import entry_points

    return {each.name: each for each in entry_points(group=ENTRY_POINT_GROUP) if each.name not in _TABLE}


def names() -> tuple[str, ...]:
    """List the built-in mechanisms, and then the plug-ins."""
    return (*NAMES, *sorted(_plug_ins()))


def _load(entry: "EntryPoint") -> Mechanism[Any, Any]:
    try:
        found = entry.load()
        mechanism = found() if isinstance(found, type) else found
        if not isinstance(mechanism, Mechanism) or mechanism.name != entry.name:
            raise TypeError(f"it is not a Mechanism whose name is {entry.name!r}")
    except Exception as error:
        reason = f"{entry.name!r} is installed as {entry.value}, which cannot be loaded: {error}"
        raise Refusal("unknown_mechanism", reason, "mechanism") from error
    return mechanism


@cache
def find(name: str) -> Mechanism[Any, Any]:
    """Load a mechanism by its name."""
    if name not in _TABLE:
        if name in _plug_ins():
            return _load(_plug_ins()[name])
        raise Refusal("unknown_mechanism", f"{name[:80]!r} is not one of {', '.join(names())}", "mechanism")
    module, attribute = _TABLE[name].split(":")
    mechanism: Mechanism[Any, Any] = getattr(import_module(f"{__name__}.{module}"), attribute)
    return mechanism


def spans_periods(name: str) -> bool:
    """Say whether one auction has several periods, without loading a built-in mechanism."""
    return name in _SPANNING_PERIODS if name in _TABLE else find(name).spans_periods


def takes_plants(name: str) -> bool:
    """Says whether a plant's forecast is its bid in this mechanism. It is not in an unknown one."""
    try:
        return "forecast" in find(name).bid_model.model_fields
    except Refusal:
        return False
