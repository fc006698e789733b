"""Writes a mechanism's unrounded lines as decimal strings that add up exactly to the ledger's total.

>>> thirds = [Line("a", 1 / 3), Line("b", 1 / 3)]
>>> [(line.label, line.amount) for line in balanced(thirds, 666_667)]
[('a', '0.333333'), ('b', '0.333333'), ('Rounding', '0.000001')]
"""

from collections.abc import Sequence

from twosettle.core.model import Model
from twosettle.core.money import MICRO, exact, micros_text
from twosettle.mechanisms.interface import Amount, Line

ROUNDING = "Rounding"
UNEXPLAINED = "Not explained by the lines above"
# A mechanism may reach one sum by two routes, whose floats agree to about twelve digits.
_FLOAT_ERROR_PARTS = 10**12


class PaymentLine(Model):
    label: str
    amount: str


def millionths(amount: Amount) -> int:
    """Round to millionths with no upper bound, since a line may be larger than any payment."""
    return round(exact(amount) * MICRO)


def balanced(lines: Sequence[Line], total_micros: int) -> list[PaymentLine]:
    """Round the lines, and add one for whatever they then lack of the total."""
    parts = [(line.label, millionths(line.amount)) for line in lines]
    if rest := total_micros - sum(micros for _, micros in parts):
        slack = len(parts) + 1 + sum(abs(micros) for _, micros in parts) // _FLOAT_ERROR_PARTS
        parts.append((ROUNDING if abs(rest) <= slack else UNEXPLAINED, rest))
    return [PaymentLine(label=label, amount=micros_text(micros)) for label, micros in parts]
