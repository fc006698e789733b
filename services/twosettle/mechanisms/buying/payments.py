"""Both payments of a contract or a bundle, in the `-vcg` form and in the `-penalty` form.

`rival` is the best expected worth without the winner, `full` its worth at capacity, and `got` its worth as
metered. Either form leaves it with factor × (got − rival) in all.

    -vcg       day-ahead −rival    real time  got                       factor 1
    -penalty   day-ahead  full     real time −factor × (full − got)     factor full / (full − rival)

>>> payment = penalty_form(rival=60.0, full=100.0, cap=None)
>>> payment.day_ahead, payment.real_time(got=80.0)
(100.0, -50.0)
"""

import math
from typing import Annotated, NamedTuple

from twosettle.core.limits import MAX_AMOUNT
from twosettle.core.model import number
from twosettle.mechanisms.buying.bids import TIE
from twosettle.mechanisms.interface import Line

PenaltyCap = Annotated[float, *number(ge=1, le=1e6)]


class Payment(NamedTuple):
    rival: float
    full: float
    factor: float | None = None
    """λ in the penalty form; None in the VCG form."""

    @property
    def day_ahead(self) -> float:
        if self.factor is None:
            return 0.0 - self.rival
        return self.factor * (self.full - self.rival) if self._capped else self.full

    @property
    def _capped(self) -> bool:
        return self.factor is not None and self.factor < self.full / (self.full - self.rival)

    def real_time(self, got: float) -> float:
        return got if self.factor is None else self.factor * min(got - self.full, 0.0)

    def net(self, got: float) -> float:
        return (self.factor or 1.0) * (got - self.rival)

    def day_ahead_lines(self) -> list[Line]:
        if self.factor is None:
            return [Line("The expected worth of the best choice without you", self.day_ahead)]
        lines = [Line("The worth of your output at capacity, paid in advance", self.full)]
        if self._capped:
            lines.append(Line("Held back, because your penalty factor is capped", self.day_ahead - self.full))
        return lines

    def real_time_lines(self, got: float) -> list[Line]:
        if self.factor is None:
            return [Line("The worth of your metered output", got)]
        missing = min(got - self.full, 0.0)
        return [
            Line("The worth that your metered output fell short of capacity, paid back", missing),
            Line(f"The penalty on top, at a factor of {self.factor:.6g}", self.real_time(got) - missing),
        ]


def penalty_form(rival: float, full: float, cap: float | None, least: float = 0.0) -> Payment:
    """Return a winner's payment in the penalty form. `least` is the worth of no output.

    The VCG form stands in where `full` equals `rival`, so that the factor has no value, and where they are
    so close that the penalty on no output could not be paid.
    """
    if full - rival <= TIE * full:
        return Payment(rival, full)
    factor = min(full / (full - rival), cap or math.inf)
    return Payment(rival, full, factor if factor * (full - least) < MAX_AMOUNT else None)
