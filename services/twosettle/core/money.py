"""Money as integer millionths of a currency, and energy as integer watt-hours.

>>> to_micros(2.5e-6), to_micros(3.5e-6), micros_text(-1_500_000)
(2, 4, '-1.500000')
"""

from decimal import Decimal
from fractions import Fraction
from functools import cache
from typing import Any, TypeVar

from twosettle.core.limits import MAX_AMOUNT
from twosettle.errors import Refusal

MICRO = 1_000_000
Exact = Fraction | Decimal | int
Whole = TypeVar("Whole", bound=Any)


def exact(number: float | Exact) -> Fraction:
    """Returns the number as it was written: the float 0.1 is one tenth."""
    return Fraction(Decimal(repr(float(number)))) if isinstance(number, float) else Fraction(number)


def as_decimal(number: float) -> Decimal:
    """Returns the number as it was written, as `exact` does."""
    return Decimal(repr(number))


def to_micros(amount: float | Exact) -> int:
    """Rounds to millionths, half to even. This is the one rounding that a payment gets."""
    if not -MAX_AMOUNT < amount < MAX_AMOUNT:
        raise Refusal("amount_too_large", f"an amount must be below {MAX_AMOUNT:,} in size")
    if isinstance(amount, float):
        scaled = float(amount) * MICRO
        nearest = round(scaled)
        # Float error can only matter beside a half, or where a float has no fraction digits to spare.
        if abs(scaled) < 1e13 and abs(scaled - nearest) < 0.49:
            return nearest
    return round(exact(amount) * MICRO)


def divided_half_even(numerator: Whole, denominator: int) -> Whole:
    """Divides a whole number, or an array of them, and rounds half to even.

    >>> [divided_half_even(tenths, 10) for tenths in (-15, -5, 5, 6, 14, 15)]
    [-2, 0, 0, 1, 1, 2]
    """
    quotient = numerator // denominator
    rounded: Whole = quotient + (2 * (numerator % denominator) + quotient % 2 > denominator)
    return rounded


def micros_text(micros: int) -> str:
    """Writes millionths as the decimal string that goes on the wire. It also writes Wh as MWh."""
    whole, fraction = divmod(abs(micros), MICRO)
    return f"{'-' if micros < 0 else ''}{whole}.{fraction:06d}"


def text_micros(text: str) -> int:
    """Reads a decimal string of at most six places as millionths."""
    whole, _, fraction = text.partition(".")
    if len(fraction) > 6:
        raise Refusal("invalid_field", "an amount has at most six decimal places")
    return int(whole + fraction.ljust(6, "0"))


def rounded_text(amount: float | Exact) -> str:
    """Rounds an amount or a quantity as it leaves a mechanism, and writes it for the wire."""
    return micros_text(to_micros(amount)) if amount else "0.000000"


def minor_unit_places(currency: str) -> int:
    """Returns a currency's decimal places by ISO 4217, or two if that gives none.

    >>> minor_unit_places("JPY"), minor_unit_places("KWD"), minor_unit_places("ERU")
    (0, 3, 2)
    """
    places = _iso_4217().get(currency)
    return 2 if places is None else places


def currency_warning(currency: str) -> str | None:
    """Returns a warning for a code outside ISO 4217. A market may use points, or a withdrawn currency.

    >>> currency_warning("EUR"), currency_warning("ERU")
    (None, 'ERU is not a currency of ISO 4217; did you mean EUR?')
    """
    if currency in _iso_4217():
        return None
    shuffled = sorted(code for code in _iso_4217() if sorted(code) == sorted(currency))
    advice = f"; did you mean {' or '.join(shuffled)}?" if shuffled else ""
    return f"{currency} is not a currency of ISO 4217{advice}"


@cache
def _iso_4217() -> dict[str, int | None]:
    # The library parses its table as it is imported, which most commands need not wait for.
    from iso4217 import Currency

    return {each.code: each.exponent for each in Currency}
