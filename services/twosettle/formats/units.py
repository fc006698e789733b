"""Units of energy, power and price.

>>> to_mwh(Decimal(10), UNITS["mw"], 15 * 60), split_unit("Wind Offshore [MWh] as measured")[0]
(Decimal('2.5'), 'Wind Offshore')
"""

import re
from decimal import Context, Decimal
from functools import lru_cache
from typing import NamedTuple

from twosettle.core.limits import MAX_MWH, MAX_PRICE
from twosettle.errors import Refusal
from twosettle.formats.faults import shown
from twosettle.formats.questions import ask, pick

# Our own context, so that a caller's precision cannot round a reading.
EXACT = Context(prec=80)
_PLACES = Decimal("1e-15")
_MAX_MWH = Decimal(MAX_MWH)


class Unit(NamedTuple):
    name: str
    exponent: int
    """The power of ten that gives MWh or MW."""

    @property
    def is_power(self) -> bool:
        return self.name.endswith("W")


UNITS = {
    name.lower(): Unit(name, exponent)
    for prefix, exponent in (("", -6), ("k", -3), ("M", 0), ("G", 3))
    for name in (f"{prefix}Wh", f"{prefix}W")
}
_UNIT = re.compile(
    r"(?:(?<![^\W\d_])(?i:[kmg]wh?|wh)|(?<=[a-z])(?:kWh?|[KMG]Wh?)|(?<=[(\[])W(?=[)\]])|^W$)(?![^\W_])"
)
_PER = re.compile(r"(?:/|(?<![a-z])(?:per|pro|je)[ _]?)\s*$", re.IGNORECASE)
SCALED = re.compile(r"[x×*] ?10|000s|'000|thousand|million|tsd|mio|10\^", re.IGNORECASE)
# A short sign counts only where a currency stands, as GR, CT and C are also places.
_MINOR_CURRENCY = re.compile(
    r"¢|(?<![a-z])(?:(?:euro?)?cents?|euro?cts?|c[eéê]ntim[eo]s?|centesimi|centavos?"
    r"|snt|sentt?iä?|rappen|grosz[ey]?|pence|[øö]re|gbx)(?![a-z])|[(\[ ](?-i:c|ct|p|gr|Rp\.?|GBp|c€)[)\]]"
    r"|(?<![a-z])(?:c|cts?\.?|ct€|c€|p|bani|ore|rp\.?|gr|(?-i:GBp))"
    r"[ _]?(?:/|per|_| )[ _]?kwh|[(\[](?:ct?|p)/",
    re.IGNORECASE,
)
_SPELLINGS = (
    (r"(?<![a-z])([kmg])(?:ilo|ega|iga)[ _-]?w(?:atts?)?", r"\1W"),
    (r"(?<![a-z])([kmg]w)[ _.·*-]?(?:hours?|hrs?|stunden|h)(?![^\W_])", r"\1h"),
    (r"(^|[(\[/])([kmg])[ _](wh?)(?![^\W_])", r"\1\2\3"),
)


def _respelt(header: str) -> str:
    """`kW h` and `k Wh` as `kWh`, or they would pass for kW and Wh."""
    header = header.replace("（", "(").replace("）", ")")  # noqa: RUF001
    for pattern, spelling in _SPELLINGS:
        header = re.sub(pattern, spelling, header, flags=re.IGNORECASE)
    return header


def named_unit(text: str) -> Unit:
    if unit := UNITS.get(_respelt(text.strip()).lower()):
        return unit
    known = ", ".join(unit.name for unit in UNITS.values())
    raise Refusal("unknown_unit", f"{shown(text)} is not a unit of energy or power: those are {known}")


@lru_cache(maxsize=4096)
def split_unit(header: str) -> tuple[str, Unit | None]:
    """A column's name and its unit. `EUR/MWh` is no energy, and `Farm 50 MW` gives a size, not a unit."""
    text = _respelt(header) if len(header) < 500 else ""
    for found in reversed([] if SCALED.search(text) else list(_UNIT.finditer(text))):
        before, after, unit = text[: found.start()], text[found.end() :], UNITS.get(found[0].lower())
        if found[0].lower() == "wh" and re.search(r"(?i)(?<![a-z])[kmg][ _]$", before):
            continue
        size = r"\d ?$" if unit and unit.is_power else r"(?<![\d.])10+ ?$"
        if _PER.search(before) or re.search(size, before) or after.lstrip().startswith("/"):
            continue
        name = re.sub(r"[ _]in$", "", before.rstrip(" _-,([")) or after.strip(" _-,)]")
        return name, unit
    return header, None


def names_unit(text: str) -> bool:
    return bool(_UNIT.search(_respelt(text)))


def agreed_unit(stated: Unit | None, given: str | None, what: str) -> Unit:
    """The file's unit or the option's. Where they differ one of them is wrong, so neither is taken."""
    option = named_unit(given) if given else None
    if stated and option and stated != option:
        raise Refusal("conflicting_unit", f"{what} is in {stated.name}, but --unit says {option.name}")
    if unit := stated or option:
        return unit
    units = pick("unit", ["kWh", "MWh", "kW", "MW", "Wh", "W", "GWh", "GW"])
    raise ask("missing_unit", f"{what} has no unit", "What is its unit?", units)


def shortest(number: Decimal) -> Decimal:
    return Decimal(format(number.normalize(EXACT), "f")) if number else Decimal(0)


def to_mwh(value: Decimal, unit: Unit, seconds: int) -> Decimal:
    """Exact to 15 places, which only a share such as a twelfth of an hour goes beyond."""
    mwh = value.scaleb(unit.exponent, EXACT)
    if unit.is_power:
        mwh = EXACT.divide(EXACT.multiply(mwh, seconds), 3600)
    if mwh.copy_abs() > _MAX_MWH:
        raise Refusal("too_large", f"{value} {unit.name} is more than {MAX_MWH:,.0f} MWh")
    return shortest(mwh.quantize(_PLACES, context=EXACT))


@lru_cache(maxsize=64)
def price_exponent(header: str, given: str | None) -> int:
    """The power of ten that turns a column's prices into whole currency per MWh."""
    found = _UNIT.search(_respelt(header))
    stated = UNITS.get(found[0].lower()) if found else None
    unit = agreed_unit(stated, given, f"column {shown(header)}") if stated or given else UNITS["mwh"]
    if unit.is_power:
        raise Refusal("unknown_unit", f"{shown(header)} is a price per {unit.name}, not a price of energy")
    return -unit.exponent - (2 if _MINOR_CURRENCY.search(_respelt(header)) else 0)


def to_price(value: Decimal, exponent: int) -> Decimal:
    price = value.scaleb(exponent, EXACT)
    if price.copy_abs() > Decimal(MAX_PRICE):
        raise Refusal("too_large", f"the price {value} is more than {MAX_PRICE:,.0f} per MWh")
    return shortest(price)
