"""The rows of a meter or price file, as items of a message on `readings`."""

from typing import Any

from twosettle.events.fields import instant_text
from twosettle.formats import ReadOptions, Source, read_prices, read_readings

Item = dict[str, Any]


def _marks(**fields: object) -> Item:
    return {name: value for name, value in fields.items() if value}


def reading_items(source: Source, options: ReadOptions, version: int, overrule: bool = False) -> list[Item]:
    """The whole file is read first, so that a fault in its last line sends nothing."""
    return [
        {"meter": meter, "start": instant_text(start), "end": instant_text(end), "value": f"{mwh:.12f}"}
        | {"unit": "MWh", "quality": quality, "version": version}
        | _marks(overrule=overrule)
        for meter, start, end, mwh, quality in read_readings(source, options)
    ]


def price_items(
    source: Source,
    options: ReadOptions,
    market: str,
    currency: str | None,
    version: int,
    overrule: bool = False,
) -> list[Item]:
    return [
        {"market": market, "start": instant_text(start), "end": instant_text(end)}
        | {"price": f"{price:.12f}", "version": version}
        | _marks(overrule=overrule)
        for start, end, price in read_prices(source, options, currency)
    ]
