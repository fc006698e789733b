"""Writes counts, amounts and times into sentences for people."""

from datetime import UTC, datetime, tzinfo
from typing import Protocol

from twosettle.core.money import micros_text


class Span(Protocol):
    @property
    def start(self) -> datetime: ...
    @property
    def end(self) -> datetime: ...


def counted(count: int, noun: str) -> str:
    """
    >>> counted(1, "auction"), counted(2880, "reading")
    ('1 auction', '2,880 readings')
    """
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def grouped(text: str) -> str:
    """Marks the thousands of a decimal string, and keeps every digit."""
    whole, point, fraction = text.removeprefix("-").partition(".")
    sign = "-" if text.startswith("-") else ""
    return f"{sign}{int(whole):,}{point}{fraction}"


def amount(micros: int, currency: str) -> str:
    """Writes money exactly, with at least two places.

    >>> amount(1_250_500_000, "EUR"), amount(1_234, "EUR")
    ('1,250.50 EUR', '0.001234 EUR')
    """
    text = grouped(micros_text(micros))
    return f"{text[:-4]}{text[-4:].rstrip('0')} {currency}"


def moment(at: datetime, zone: tzinfo = UTC) -> str:
    local = at.astimezone(zone)
    return f"{local:%Y-%m-%d %H:%M:%S}".removesuffix(":00") + f" {local:%Z}"


def period(span: Span, zone: tzinfo = UTC, dated: bool = True) -> str:
    """Writes a period in local time. Undated, it names the zone only in the hour that comes twice."""
    start, end = span.start.astimezone(zone), span.end.astimezone(zone)
    ends_at_midnight = (end.date() - start.date()).days == 1 and (end.hour, end.minute) == (0, 0)
    if end.date() != start.date() and not ends_at_midnight:
        return f"{moment(start, zone)} to {moment(end, zone)}"
    hours = f"{start:%H:%M}–{'24:00' if ends_at_midnight else f'{end:%H:%M}'}"
    if dated:
        return f"{start:%Y-%m-%d} {hours} {start:%Z}"
    comes_twice = start.replace(fold=0).utcoffset() != start.replace(fold=1).utcoffset()
    return f"{hours} {start:%Z}" if comes_twice else hours
