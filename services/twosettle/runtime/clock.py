"""The clock that the store is given, and the comparison of this machine's with another's."""

from collections.abc import Callable
from datetime import UTC, datetime

Clock = Callable[[], datetime]
MOST_SKEW_SECONDS = 1.0


def system_clock() -> datetime:
    return datetime.now(UTC)


def describe_skew(whose: str, asked_at: float, stamp: float, answered_at: float) -> str | None:
    """Says how far another clock is off, if that is too far.

    `stamp` was read from it between two readings of ours, so no delay counts as skew.
    """
    ahead, behind = stamp - answered_at, asked_at - stamp
    if (skew := max(ahead, behind)) <= MOST_SKEW_SECONDS:
        return None
    way = "ahead of" if ahead > 0 else "behind"
    advice = "gates go by the clocks: keep them all right with NTP"
    return f"the clock of {whose} is {skew:,.1f} s {way} this machine's, and {advice}"
