"""Reads a number as people type it, wherever that has only one meaning."""

import re

_GROUPED = {
    # The mark between thousands, and the decimal mark that goes with it.
    ",": re.compile(r"[-+]?[1-9][0-9]{0,2}(,[0-9]{3})+(\.[0-9]+)?"),
    ".": re.compile(r"[-+]?[1-9][0-9]{0,2}(\.[0-9]{3})+(,[0-9]+)?"),
}
_SPACE_BETWEEN_THOUSANDS = re.compile(r"(?<=[0-9])[ '’\u00a0\u202f](?=[0-9]{3}(?![0-9]))")
_DECIMAL_COMMA = re.compile(r"[-+]?[0-9]+,[0-9]+")
_THOUSANDS_OR_DECIMALS = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}")


def plain_number(typed: str) -> str:
    """Writes the number with a decimal point and no other mark. What is no number comes back unchanged.

    >>> [plain_number(each) for each in ("1,000.00", "1.000,50", "1 000", "12,5", "1.000", "−3", "much")]
    ['1000.00', '1000.50', '1000', '12.5', '1.000', '-3', 'much']
    >>> plain_number("1,500")
    Traceback (most recent call last):
    ValueError: 1,500 can be read in two ways: write 1500 or 1.500
    """
    text = _SPACE_BETWEEN_THOUSANDS.sub("", typed.strip().replace("−", "-"))
    if _THOUSANDS_OR_DECIMALS.fullmatch(text):
        readings = f"{text.replace(',', '')} or {text.replace(',', '.')}"
        raise ValueError(f"{text} can be read in two ways: write {readings}")
    if _DECIMAL_COMMA.fullmatch(text):
        return text.replace(",", ".")
    if _GROUPED[","].fullmatch(text):
        return text.replace(",", "")
    if _GROUPED["."].fullmatch(text) and ("," in text or text.count(".") > 1):
        return text.replace(".", "").replace(",", ".")
    return text
