"""Fits a bid that was written for an ordinary day to a day whose local clock runs otherwise."""

from collections import defaultdict
from functools import cached_property
from typing import Annotated

from pydantic import Field

from twosettle.core.model import Model

MINUTES_IN_DAY = 1440
_Minutes = Annotated[int, Field(strict=True, ge=1, le=MINUTES_IN_DAY)]


class Clock(Model):
    """Says where on the local clock each period of a day lies.

    On a day that skips the hour from 02:00, the bid's third hour has no place and its fourth comes third:

    >>> clock = Clock(written_minutes=60, minutes=60, starts=[0, 60, 180])
    >>> clock.places(3), clock.places(4)
    ([], [(3, 1.0)])
    """

    written_minutes: _Minutes = Field(description="The length of the periods that the bid numbers.")
    minutes: _Minutes = Field(description="The length of this day's periods.")
    starts: list[Annotated[int, Field(strict=True, ge=0)]] = Field(
        max_length=3 * MINUTES_IN_DAY, description="Each period's start, in minutes of the local clock."
    )

    @cached_property
    def _places(self) -> dict[int, list[tuple[int, float]]]:
        places, length = defaultdict(list), self.written_minutes
        for period, start in enumerate(self.starts, start=1):
            end = start + self.minutes
            for index in range(start // length, (end - 1) // length + 1):
                shared_minutes = min(end, (index + 1) * length) - max(start, index * length)
                places[index + 1].append((period, shared_minutes / length))
        return places

    def places(self, written: int) -> list[tuple[int, float]]:
        """Lists the periods of this day that overlap one of the bid's, each with its share of the energy."""
        return self._places.get(written, [])
