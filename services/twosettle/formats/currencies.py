"""Refuses prices that a file states in another currency than the market's. Nothing is converted."""

import re
from collections.abc import Iterable

from twosettle.errors import Refusal
from twosettle.formats.faults import shown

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
    """Each text is a header, a unit or a label of the prices. One that names no currency passes."""
    for text in texts:
        if is_other_currency(text, currency):
            reason = f"its prices are marked {shown(text)}, and the market is in {currency}"
            advice = f"choose prices in {currency} with --column or --where, or convert them"
            raise Refusal("conflicting_currency", f"{reason}: {advice}")
