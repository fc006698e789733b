"""Field types that messages and the API share."""

import re
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from functools import cache
from typing import Annotated, Any, Self
from zoneinfo import available_timezones

from pydantic import AfterValidator, AwareDatetime, BeforeValidator, Field, WithJsonSchema, model_validator

from twosettle.core.limits import MAX_PERIOD_DAYS
from twosettle.core.model import Advice, Model
from twosettle.core.typed_numbers import plain_number

_STARTS_WITH_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_zone_names = cache(available_timezones)


def _no_bare_number(value: object) -> object:
    # pydantic would guess whether a number counts seconds or milliseconds.
    if isinstance(value, datetime) or (isinstance(value, str) and _STARTS_WITH_DATE.match(value)):
        return value
    raise ValueError("write a time with its offset, such as 2026-01-31T12:00:00+01:00")


def _in_utc(value: datetime) -> datetime:
    # The first test only keeps the conversion from overflowing.
    if not (1970 <= value.year <= 2200 and 1970 < (in_utc := value.astimezone(UTC)).year < 2200):
        raise ValueError("the year must be from 1971 to 2199, in UTC")
    return in_utc


def _known_zone(name: str) -> str:
    if name not in _zone_names():
        raise ValueError(f"{name[:60]!r} is not a time zone such as Europe/Brussels")
    return name


Zone = Annotated[str, AfterValidator(_known_zone)]
Instant = Annotated[AwareDatetime, BeforeValidator(_no_bare_number), AfterValidator(_in_utc)]
Id = Annotated[
    str,
    Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$"),
    Advice("write an id such as old-mill: up to 64 letters, digits and . _ -, with a letter or digit first"),
]
LongId = Annotated[
    str,
    Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9._:-]{0,127}$"),
    Advice("write an id with no spaces: up to 128 letters, digits and . _ : -, with a letter or digit first"),
]
Counter = Annotated[int, Field(strict=True, ge=1, le=2**53 - 1)]


def _in_capitals(code: object) -> object:
    return code.strip().upper() if isinstance(code, str) and code.isascii() else code


def _without_separators(amount: object) -> object:
    return plain_number(amount).removeprefix("+") if isinstance(amount, str) else amount


Currency = Annotated[
    str,
    Field(pattern=r"^[A-Z]{3}$"),
    Advice("write a currency as its three letters, such as EUR"),
    BeforeValidator(_in_capitals),
]
Money = Annotated[
    str,
    Field(pattern=r"^-?[0-9]{1,12}(\.[0-9]{1,6})?$"),
    Advice('write an amount such as "-1250.50", with up to 12 digits before the point and 6 after it'),
    BeforeValidator(_without_separators),
]
NonNegativeMoney = Annotated[
    str,
    Field(pattern=r"^[0-9]{1,12}(\.[0-9]{1,6})?$"),
    Advice('write an amount such as "1250.50", with no sign, up to 12 digits before the point and 6 after'),
    BeforeValidator(_without_separators),
]


def _as_text(amount: object) -> object:
    return format(Decimal(repr(amount)), "f") if type(amount) in (int, float) else amount


StatedMoney = Annotated[
    NonNegativeMoney, BeforeValidator(_as_text, json_schema_input_type=NonNegativeMoney | float)
]
"""A limit or a fee, which people also write as a number."""


def _bounded(value: Decimal) -> Decimal:
    # An exponent such as 1e-999999999 is a short text that takes minutes to round.
    if not -40 <= int(value.as_tuple().exponent) <= 15 or value.adjusted() > 14:
        raise ValueError("a number has at most 15 digits before the point and 40 after it")
    return value


Measured = Annotated[
    Decimal,
    Field(allow_inf_nan=False),
    AfterValidator(_bounded),
    WithJsonSchema({"type": ["string", "number"], "description": "A decimal number; a string is exact."}),
]


class Period(Model):
    start: Instant
    end: Instant

    @model_validator(mode="after")
    def _check_length(self) -> Self:
        if not timedelta(0) < self.end - self.start <= timedelta(days=MAX_PERIOD_DAYS):
            raise ValueError(f"the end must be after the start, by at most {MAX_PERIOD_DAYS} days")
        if self.start.microsecond or self.end.microsecond:
            raise ValueError("a period starts and ends on a whole second")
        return self


class Window(Model):
    """Picks periods or readings by their start. Either side may be left open."""

    start: Instant | None = Field(None, description="Those that start at or after this.")
    end: Instant | None = Field(None, description="Those that start before this.")

    def conditions(self, start_column: Any) -> list[Any]:
        """Gives the SQL conditions that keep a column of starts within the window."""
        conditions = []
        if self.start:
            conditions.append(start_column >= self.start)
        if self.end:
            conditions.append(start_column < self.end)
        return conditions


def instant_text(moment: datetime) -> str:
    return moment.astimezone(UTC).isoformat().replace("+00:00", "Z")
