"""How large one bid is."""

from collections.abc import Iterator
from typing import NamedTuple

from pydantic import BaseModel


class Size(NamedTuple):
    mwh: float
    """All that the bid asks for or offers; MW, for reserve."""
    amount: float
    """The most money that it could move, as far as the bid alone shows."""
    parts: int
    """Its blocks, offers or forecast points."""
    work: float = 0.0
    """What it adds to clearing, in any unit. Only compared with the other bids'."""


def size_of(bid: BaseModel) -> Size:
    """All that can be told without knowing what the fields mean.

    >>> from twosettle.mechanisms.forecast import read_forecast
    >>> size_of(read_forecast({"kind": "samples", "mwh": [4, 9]}))
    Size(mwh=0.0, amount=9.0, parts=2, work=0.0)
    """
    numbers = list(_numbers(bid.model_dump()))
    return Size(0.0, max(numbers, default=0.0), len(numbers))


def _numbers(value: object) -> Iterator[float]:
    if isinstance(value, float | int):
        yield abs(value)
    elif isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _numbers(item)
