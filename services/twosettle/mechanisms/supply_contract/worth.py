"""What the buyer's worth curve is, what it expects from a forecast, and how it is hidden until the gate."""

import hashlib
from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from twosettle.core.limits import MAX_AMOUNT
from twosettle.core.model import Model, Name, Quantity, fault, number
from twosettle.mechanisms.arrays import floats
from twosettle.mechanisms.forecast import Distribution

MAX_POINTS = 1_000
_LEAST_STEP_MWH = 0.999e-6

Salt = Annotated[Name, Field(min_length=16)]


class WorthCurve(Model):
    """What each output is worth in all: straight between the points, and flat after the last."""

    mwh: Annotated[list[Quantity], Field(min_length=2, max_length=MAX_POINTS)]
    amount: Annotated[list[Annotated[float, *number(gt=-MAX_AMOUNT, lt=MAX_AMOUNT)]], Field(min_length=2)]

    @model_validator(mode="after")
    def _check_points(self) -> Self:
        if len(self.amount) != len(self.mwh):
            fault(f"there are {len(self.amount)} amounts for {len(self.mwh)} outputs", "amount")
        if self.mwh[0] != 0:
            fault("the curve must start at 0 MWh", "mwh", 0)
        for index, (before, mwh) in enumerate(pairwise(self.mwh), 1):
            if mwh - before < _LEAST_STEP_MWH:
                fault("each output must be at least 0.000001 MWh above the one before", "mwh", index)
        return self


class Worth:
    """Gives h(x), the worth of an output: the curve through the points, plus `price` for each MWh.

    >>> Worth([0, 10], [0, 500]).at(4), Worth([0, 10], [0, 500]).at(12), Worth([0], [0], price=50).at(12)
    (200.0, 500.0, 600.0)
    """

    def __init__(self, mwh: list[float], amount: list[float], price: float = 0.0) -> None:
        self.json = {"mwh": mwh, "amount": amount, "price": price}
        self._mwh, self._amount, self._price = floats(mwh), floats(amount), price
        self._widths, self._rises = np.diff(self._mwh), np.diff(self._amount)

    def at(self, mwh: float) -> float:
        return float(np.interp(mwh, self._mwh, self._amount) + self._price * mwh)

    def least(self, capacity_mwh: float) -> float:
        """Return the lowest worth of any output up to the capacity."""
        return min(float(self._amount[self._mwh <= capacity_mwh].min()), self.at(capacity_mwh))

    def expected(self, output: Distribution) -> float:
        """Return E[h]. Each piece of the curve counts for the share of it that output is expected to fill."""
        filled = (np.diff(output.delivery(self._mwh)) / self._widths).clip(0.0, 1.0)
        return float(self._amount[0] + (self._rises * filled).sum() + self._price * output.mean)


class _Secret(Model):
    worth: WorthCurve
    salt: Salt


def worth_hash(worth: object, salt: str) -> str:
    """Return the hash to publish for a curve: SHA-256 of the salt's line, then a line for each point.

    >>> text = "correct-horse-battery\\n0 0\\n12.5 600\\n"
    >>> curve = {"mwh": [0, 12.5], "amount": [0, 600]}
    >>> worth_hash(curve, "correct-horse-battery") == hashlib.sha256(text.encode()).hexdigest()
    True
    """
    secret = _Secret.parse({"worth": worth, "salt": salt})
    points = zip(secret.worth.mwh, secret.worth.amount, strict=True)
    lines = [secret.salt, *(f"{_plain(mwh)} {_plain(amount)}" for mwh, amount in points)]
    return hashlib.sha256("".join(f"{line}\n" for line in lines).encode()).hexdigest()


def _plain(value: float) -> str:
    # Adding zero turns −0 into 0.
    return np.format_float_positional(value + 0.0, trim="-")
