"""Figures and times as a page shows them. An amount is a decimal string or millionths, never a float.

>>> money(9007199254740993).striptags(), money("-0.004").striptags(), exact("-0.500000").striptags()
('9,007,199,254.74', '0.00', '-0.500000')
>>> quantity("2.0005"), quantity("0.00025"), quantity(0.04)
('2.000', '0.00025', '0.040')
"""

import re
from collections.abc import Callable, Sequence
from datetime import date, timedelta
from fractions import Fraction
from typing import Any

from markupsafe import Markup, escape

from twosettle.core.money import MICRO, micros_text, text_micros
from twosettle.core.phrases import counted, grouped, moment, period
from twosettle.web.console.advice import sentence

NOTHING = "–"


def _micros(amount: str | int) -> int:
    return text_micros(amount) if isinstance(amount, str) else amount


def _rounded(micros: int, places: int) -> str:
    step = 10 ** (6 - places)
    return grouped(micros_text(round(Fraction(micros, step)) * step))[: places - 6]


def money(amount: str | int | None) -> Markup:
    """Writes an amount to two places, with the exact figure as its tooltip."""
    if amount is None:
        return Markup(NOTHING)
    micros = _micros(amount)
    return Markup('<data value="{0}" title="{0}">{1}</data>').format(micros_text(micros), _rounded(micros, 2))


def exact(amount: str | int | None) -> Markup:
    """Writes an amount to six places, the last four of them quieter."""
    if amount is None:
        return Markup(NOTHING)
    text = micros_text(_micros(amount))
    return Markup('<data value="{}">{}<span class="fine">{}</span></data>').format(
        text, grouped(text)[:-4], text[-4:]
    )


def quantity(amount: str | int | float | None) -> str:
    """Writes MWh or MW to three places, or more where that would show nothing.

    An integer is in millionths.
    """
    if amount is None:
        return NOTHING
    micros = round(amount * MICRO) if isinstance(amount, float) else _micros(amount)
    return micros_text(micros).rstrip("0") if 0 < abs(micros) < 1_000 else _rounded(micros, 3)


def price(per_mwh: float | None) -> str:
    return NOTHING if per_mwh is None else f"{per_mwh:z,.2f}"


def day_text(day: date) -> str:
    return f"{day:%A} {day.day} {day:%B %Y}"


def ahead(time_left: timedelta) -> str:
    """
    >>> [ahead(timedelta(minutes=each)) for each in (0.5, 45, 200, 4000)]
    ['within a minute', 'in 45 min', 'in 3 h 20 min', 'in 2 days 18 h']
    """
    hours, minutes = divmod(time_left // timedelta(minutes=1), 60)
    if hours >= 24:
        return f"in {counted(hours // 24, 'day')} {hours % 24} h"
    return f"in {hours} h {minutes} min" if hours else f"in {minutes} min" if minutes else "within a minute"


def hours(starts: Sequence[int]) -> str:
    """
    >>> hours([9, 8, 23])
    '08:00–10:00, 23:00–24:00'
    """
    firsts = sorted({hour for hour in starts if hour - 1 not in starts})
    ends = sorted({hour + 1 for hour in starts if hour + 1 not in starts})
    return ", ".join(f"{first:02}:00–{end:02}:00" for first, end in zip(firsts, ends, strict=True))


def prose(text: str) -> Markup:
    """Writes a description, with its names in backquotes as code.

    >>> prose("`a` < b")
    Markup('<code>a</code> &lt; b')
    """
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))


def labelled(rows: Markup, headings: Sequence[str]) -> Markup:
    """Gives each cell its column's heading, which a narrow screen shows in place of the table's head."""

    def label_row(row: str) -> str:
        labels = iter(headings)
        # Users' text is escaped by now, so every tag here is the template's own.
        return re.sub(r"<t[dh]\b", lambda cell: f'{cell[0]} data-label="{escape(next(labels, ""))}"', row)

    return Markup("</tr>".join(map(label_row, str(rows).split("</tr>"))))


_FILTERS: tuple[Callable[..., Any], ...] = (
    *(grouped, exact, quantity, price, day_text, moment, period, ahead, hours),
    *(sentence, counted, prose, labelled),
)
FILTERS = {each.__name__: each for each in _FILTERS}
