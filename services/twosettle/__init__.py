"""A two-settlement market platform for power that nobody can promise.

Each name here is imported on first use, so `import twosettle` costs next to nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from twosettle.cases import clear as clear
    from twosettle.cases import to_pandas as to_pandas
    from twosettle.errors import Refusal as Refusal
    from twosettle.mechanisms import models as models
    from twosettle.mechanisms.conformance import check_mechanism as check_mechanism
    from twosettle.studies.backtest.study import backtest as backtest

_HOMES = {
    "Refusal": "errors",
    "backtest": "studies.backtest.study",
    "check_mechanism": "mechanisms.conformance",
    "clear": "cases",
    "to_pandas": "cases",
}
__all__ = [*_HOMES, "models"]


def __getattr__(name: str) -> Any:
    if name == "models":
        return import_module(f"{__name__}.mechanisms.models")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
