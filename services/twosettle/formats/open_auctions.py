"""The auctions that a file of bids or forecasts is for."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime, timedelta
from typing import TYPE_CHECKING

from twosettle.errors import Refusal
from twosettle.events.fields import instant_text

if TYPE_CHECKING:
    from twosettle.events.auctions import Heading


class NothingOpen(Refusal):
    """No auction is open for what a file holds."""

    def __init__(self, reason: str, field: str = "") -> None:
        super().__init__("not_found", reason, field)


class OpenAuctions:
    def __init__(
        self,
        market: str,
        auctions: Iterable[Heading],
        untimed: Sequence[str] | None,
        periods: Callable[[Heading], int | None],
    ) -> None:
        """Rows with no time go to the auctions in `untimed`, or to all if it is empty. None refuses them.

        `periods` counts those of an auction for a whole day.
        """
        self.market, self._periods, self._takes_untimed = market, periods, untimed is not None
        self._by_start = {each.start: each for each in auctions}
        if not self._by_start:
            raise NothingOpen(f"the market {market} has no open auction", "--market")
        self._starts = sorted(self._by_start)
        by_id = {each.id: each for each in self._by_start.values()}
        first = next(iter(by_id.values()))
        self.currency, self.have_periods = first.currency, periods(first) is not None
        # One that is not open is sent all the same, so that its receipt says why it cannot be bid in.
        self._untimed = [
            by_id.get(name) or first.model_copy(update={"id": name}) for name in untimed or by_id
        ]

    def at(self, start: datetime | None, end: datetime | None = None) -> list[Heading]:
        if start is None:
            if not self._takes_untimed:
                reason = "a bid has no time: give it its start, or make it a standing bid"
                raise Refusal("missing_field", reason)
            return self._untimed
        if (found := self._by_start.get(start)) is None:
            reason = f"{self.market} has no open auction that starts at {instant_text(start)}"
            raise Refusal("not_found", reason)
        if end and end != found.end:
            reason = f"{found.id} ends at {instant_text(found.end)}; the file says {instant_text(end)}"
            raise Refusal("not_found", reason)
        return [found]

    def overlaps(self, start: datetime, end: datetime) -> bool:
        """Says whether any open auction delivers in some of this time."""
        earlier = bisect_left(self._starts, end)
        return earlier > 0 and self._by_start[self._starts[earlier - 1]].end > start

    def _seconds(self, auction: Heading) -> int:
        return int((auction.end - auction.start).total_seconds()) // (self._periods(auction) or 1)

    def period_at(self, start: datetime, end: datetime | None) -> tuple[Heading, int]:
        """Returns the auction of a whole day that has this period, and its number there."""
        found = next((each for each in self._by_start.values() if each.start <= start < each.end), None)
        found = found or self.at(start)[0]
        length = timedelta(seconds=self._seconds(found))
        if (start - found.start) % length or end not in (None, start + length):
            reason = f"the row at {instant_text(start)} is not one of the periods of {found.id}"
            raise Refusal("invalid_interval", f"{reason}, which last {length.total_seconds() / 60:g} minutes")
        return found, (start - found.start) // length + 1

    def period_seconds(self, start: datetime | None) -> int:
        """Returns how long a power that is bid for `start` lasts."""
        lengths = set(map(self._seconds, self.at(start)))
        if len(lengths) > 1:
            reason = "the open auctions differ in length, so a power is no one energy: choose with --auction"
            raise Refusal("ambiguous_interval", reason)
        return lengths.pop()
