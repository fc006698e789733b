"""Units of energy, power and price, and the currency that a file states. No currency is converted.

>>> to_mwh(Decimal(10), UNITS["mw"], 15 * 60), split_unit("Wind Offshore [MWh] as measured")[0]
(Decimal('2.5'), 'Wind Offshore')
"""

import re
from collections.abc import Iterable
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from twosettle.core.limits import MAX_MWH, MAX_PRICE
from twosettle.errors import Refusal
from twosettle.formats.faults import shown
from twosettle.formats.numbers import EXACT, amount_of, decimal_of
from twosettle.formats.questions import ask, pick


class Unit(NamedTuple):
    name: str
    exponent: int
    """The power of ten that gives MWh or MW."""

    @property
    def is_power(self) -> bool:
        return self.name.endswith("W")


UNITS = {
    name.lower(): Unit(name, exponent)
    for prefix, exponent in (("k", -3), ("M", 0), ("", -6), ("G", 3))
    for name in (f"{prefix}Wh", f"{prefix}W")
}
_UNIT = re.compile(
    r"(?:(?<![^\W\d_])(?i:[kmg]wh?|wh)|(?<=[a-z])(?:kWh?|[KMG]Wh?)|(?<=[(\[])W(?=[)\]])|^W$|(?<=_)[Ww]$)(?![^\W_])"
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
    """Writes `kW h` and `k Wh` as `kWh`, which would otherwise pass for kW and Wh."""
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
    """Splits a header into its name and unit. `EUR/MWh` is no energy, and `Farm 50 MW` states a size."""
    text = _respelt(header) if len(header) < 500 else ""
    for found in reversed([] if SCALED.search(text) else list(_UNIT.finditer(text))):
        before, after, unit = text[: found.start()], text[found.end() :], UNITS.get(found[0].lower())
        if found[0].lower() == "wh" and re.search(r"(?i)(?<![a-z])[kmg][ _]$", before):
            continue
        size = r"\d ?$" if unit and unit.is_power else r"(?<![\d.])10+ ?$"
        if _PER.search(before) or re.search(size, before) or after.lstrip().startswith("/"):
            continue
        name = re.sub(r"[ _](in|en|em|i)$", "", before.rstrip(" _-,([")) or after.strip(" _-,)]")
        return re.sub(r" ?[(\[][^)\]]*$", "", name) or name, unit
    return header, None


def names_unit(text: str) -> bool:
    return bool(_UNIT.search(_respelt(text)))


def agreed_unit(stated: Unit | None, given: str | None, what: str) -> Unit:
    """Returns the file's unit or the option's. If they differ, one is wrong, so neither is taken."""
    option = named_unit(given) if given else None
    if stated and option and stated != option:
        cause = f"{what} is in {stated.name}, and not in {option.name}"
        raise ask("conflicting_unit", cause, pick("unit", [stated.name]), "Is the file right?")
    if unit := stated or option:
        return unit
    names = [unit.name for unit in UNITS.values()]
    raise ask("missing_unit", f"{what} has no unit", pick("unit", names), "What is its unit?")


def to_mwh(value: Decimal, unit: Unit, seconds: int) -> Decimal:
    mwh = value.scaleb(unit.exponent, EXACT)
    if unit.is_power:
        mwh = EXACT.divide(EXACT.multiply(mwh, seconds), 3600)
    if mwh.copy_abs() > int(MAX_MWH):
        raise Refusal("too_large", f"{value} {unit.name} is more than {MAX_MWH:,.0f} MWh")
    return decimal_of(amount_of(mwh))


@lru_cache(maxsize=64)
def price_exponent(stated: str, given: str | None) -> int:
    """Returns the power of ten that gives whole currency per MWh. `given` is such as `kWh` or `ct/kWh`."""
    found = _UNIT.search(_respelt(stated))
    own, per = UNITS.get(found[0].lower()) if found else None, (given or "").rpartition("/")[2]
    unit = agreed_unit(own, per, shown(stated)) if own or per else UNITS["mwh"]
    if unit.is_power:
        raise Refusal("unknown_unit", f"{shown(stated)} is a price per {unit.name}, not a price of energy")
    return -unit.exponent - (2 if _MINOR_CURRENCY.search(_respelt(f"{stated} {given or ''}")) else 0)


def to_price(value: Decimal, exponent: int) -> Decimal:
    price = value.scaleb(exponent, EXACT)
    if price.copy_abs() > int(MAX_PRICE):
        raise Refusal("too_large", f"the price {value} is more than {MAX_PRICE:,.0f} per MWh")
    return decimal_of(amount_of(price))


# Not all of ISO 4217, which has ALL, TOP and other words that a header may hold.
_CODES = (
    "AED ARS AUD BAM BGN BRL CAD CHF CLP CNY COP CZK DKK EUR GBP HKD HRK HUF IDR ILS INR ISK JPY KRW MKD MXN"
    " MYR NOK NZD PHP PLN RON RSD RUB SAR SEK SGD THB TRY TWD UAH USD VND ZAR"
)
_CODE = _CODES.replace(" ", "|")
_WRITTEN_CODE = re.compile(
    rf"(?<![A-Z])(?:{_CODE})(?:\b|(?=[_\d]|per|[kM]Wh))|(?<![^\W\d_])(?i:{_CODE})(?![^\W\d_])"
)
_OTHER_NAMES = {
    r"€|(?<![a-z])euro(?:cent)?s?(?![a-z])": "EUR",
    r"£|(?<![a-z])(?:pence|gbx)(?![a-z])": "GBP",
    r"(?<![a-z])lei ?/": "RON",
    r"zł": "PLN",
    r"kč": "CZK",
    r"\$": "ARS AUD BRL CAD CLP COP HKD MXN NZD SGD TWD USD",
    r"(?<![a-z])(?:kr|[øö]re)(?![a-z])": "DKK ISK NOK SEK",
}


def is_other_currency(text: str, currency: str | None) -> bool:
    if currency is None or currency in text:
        return False
    named = {code.upper() for code in _WRITTEN_CODE.findall(text)}
    for pattern, codes in () if named else _OTHER_NAMES.items():
        # Many more currencies than those above write $ or £.
        if re.search(pattern, text, re.IGNORECASE) and (codes == "EUR" or currency in _CODES):
            named.update(codes.split())
    return bool(named) and currency not in named


def check_currency(texts: Iterable[str], currency: str | None) -> None:
    """Refuses a header, unit or label of the prices that names another currency than the market's."""
    for text in texts:
        if is_other_currency(text, currency):
            reason = f"its prices are marked {shown(text)}, and the market is in {currency}"
            raise Refusal("conflicting_currency", f"{reason}: read other prices, or convert these")
