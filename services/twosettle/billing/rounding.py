"""From the ledger's millionths to a currency's minor unit, with nothing lost on the way.

>>> euro = MinorUnit.of("EUR")
>>> total = euro.total(1_212_000, carried=4_000)
>>> [euro.text(share) for share in euro.apportion(total, [404_000, 403_000, 405_000])], euro.text(total)
(['0.41', '0.40', '0.41'], '1.22')
"""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from twosettle.core.money import MICRO, micros_text, minor_unit_places


class MinorUnit(NamedTuple):
    """Every amount that goes in or comes out is in millionths."""

    places: int
    micros: int

    @classmethod
    def of(cls, currency: str) -> "MinorUnit":
        places = minor_unit_places(currency)
        return cls(places, MICRO // 10**places)

    def total(self, exact: int, carried: int) -> int:
        """Rounds `exact` with what earlier statements left over. A whole amount stays as it is."""
        if exact % self.micros == 0:
            return exact
        # After a credit note, more may be left over than one statement's lines can take up.
        below = exact - exact % self.micros
        return min(
            max(round(Fraction(exact + carried, self.micros)) * self.micros, below), below + self.micros
        )

    def nearest(self, exact: Fraction) -> int:
        """Rounds to the minor unit. A half goes away from zero, as tax offices round."""
        size = int(abs(exact) / self.micros + Fraction(1, 2)) * self.micros
        return size if exact >= 0 else -size

    def apportion(self, total: int, amounts: Sequence[int]) -> list[int]:
        """Rounds each amount down, then those with the largest remainders up, until they make `total`."""
        shares = [amount - amount % self.micros for amount in amounts]
        by_remainder = sorted(range(len(amounts)), key=lambda place: shares[place] - amounts[place])
        for place in by_remainder[: (total - sum(shares)) // self.micros]:
            shares[place] += self.micros
        return shares

    def text(self, rounded: int) -> str:
        return micros_text(rounded)[: self.places - 6].removesuffix(".")


def price_text(micros: int, wh: int) -> str | None:
    """Gives the price for each MWh, to six places, or None where there is no energy."""
    return micros_text((2 * micros * MICRO + wh) // (2 * wh)) if wh else None
