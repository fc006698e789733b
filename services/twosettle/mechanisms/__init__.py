"""Auction arithmetic, with no I/O, clock, Kafka or database. A mechanism is a module and a line here."""

from functools import cache
from importlib import import_module
from typing import Any

from twosettle.errors import Refusal
from twosettle.mechanisms.interface import Mechanism

# Imported on first use, so that a small case does not wait for another mechanism's solver to load.
_TABLE = {
    "random-power-vcg": "random_power:RANDOM_POWER_VCG",
    "shortfall-penalty": "shortfall_penalty:SHORTFALL_PENALTY",
    "contract-vcg": "supply_contract:CONTRACT_VCG",
    "contract-penalty": "supply_contract:CONTRACT_PENALTY",
    "bundle-vcg": "bundle:BUNDLE_VCG",
    "bundle-penalty": "bundle:BUNDLE_PENALTY",
    "transmission-vcg": "transmission:TRANSMISSION_VCG",
    "assignment-vcg": "assignment:ASSIGNMENT_VCG",
    "assignment-ask": "assignment:ASSIGNMENT_ASK",
    "reserve": "reserve:RESERVE",
    "uniform-price": "uniform_price:UNIFORM_PRICE",
}
NAMES = tuple(_TABLE)


@cache
def find(name: str) -> Mechanism[Any, Any]:
    if name not in _TABLE:
        raise Refusal("unknown_mechanism", f"{name[:80]!r} is not one of {', '.join(NAMES)}", "mechanism")
    module, attribute = _TABLE[name].split(":")
    mechanism: Mechanism[Any, Any] = getattr(import_module(f"{__name__}.{module}"), attribute)
    return mechanism
