"""Figures and times as a page shows them. An amount is a decimal string or millionths, never a float.

>>> money(9007199254740993).striptags(), money("-0.500000").striptags(), quantity("2.0005")
('9,007,199,254.740993', '-0.500000', '2.000')
"""

from collections.abc import Callable
from datetime import UTC, date, datetime, tzinfo
from fractions import Fraction
from typing import Any, Protocol

from markupsafe import Markup

from twosettle.core.money import micros_text, text_micros

NOTHING = "–"


class Span(Protocol):
    @property
    def start(self) -> datetime: ...
    @property
    def end(self) -> datetime: ...


def _micros(amount: str | int) -> int:
    return text_micros(amount) if isinstance(amount, str) else amount


def grouped(text: str) -> str:
    """A decimal string with its thousands marked, and every digit kept."""
    whole, point, fraction = text.removeprefix("-").partition(".")
    return f"{'-' * text.startswith('-')}{int(whole):,}{point}{fraction}"


def money(amount: str | int | None) -> Markup:
    """All six places, the last four of them quieter."""
    if amount is None:
        return Markup(NOTHING)
    exact = micros_text(_micros(amount))
    cents, rest = grouped(exact)[:-4], exact[-4:]
    kind = "fine" if int(rest) else "fine zeros"
    return Markup('<data value="{}">{}<span class="{}">{}</span></data>').format(exact, cents, kind, rest)


def quantity(amount: str | int | None) -> str:
    """To the kWh, or the kW."""
    if amount is None:
        return NOTHING
    return grouped(micros_text(round(Fraction(_micros(amount), 1_000)) * 1_000))[:-3]


def day_text(day: date) -> str:
    return f"{day:%A} {day.day} {day:%B %Y}"


def moment(at: datetime, zone: tzinfo = UTC) -> str:
    local = at.astimezone(zone)
    return f"{local:%Y-%m-%d %H:%M:%S}".removesuffix(":00") + f" {local:%Z}"


def period(span: Span, zone: tzinfo = UTC, dated: bool = True) -> str:
    """Undated, it names the zone only in the hour that comes twice."""
    start, end = span.start.astimezone(zone), span.end.astimezone(zone)
    ends_at_midnight = (end.date() - start.date()).days == 1 and (end.hour, end.minute) == (0, 0)
    if end.date() != start.date() and not ends_at_midnight:
        return f"{moment(start, zone)} to {moment(end, zone)}"
    hours = f"{start:%H:%M}–{'24:00' if ends_at_midnight else f'{end:%H:%M}'}"
    if dated:
        return f"{start:%Y-%m-%d} {hours} {start:%Z}"
    comes_twice = start.replace(fold=0).utcoffset() != start.replace(fold=1).utcoffset()
    return f"{hours} {start:%Z}" if comes_twice else hours


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:] + "." * (not text.endswith("."))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


FILTERS: dict[str, Callable[..., Any]] = {
    each.__name__: each for each in (grouped, money, quantity, day_text, moment, period, sentence, counted)
}
