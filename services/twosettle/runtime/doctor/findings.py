from collections.abc import Iterator
from typing import Literal, NamedTuple

MOST_SKEW_SECONDS = 1.0


class Finding(NamedTuple):
    """A problem can lose or misjudge what was acknowledged, or stop the market. Advice is worth a thought."""

    level: Literal["problem", "advice"]
    check: str
    text: str
    """What is so, what follows from it, and what to change."""


def clock_findings(whose: str, asked_at: float, stamp: float, answered_at: float) -> Iterator[Finding]:
    """`stamp` was read from the other clock between two readings of ours, so no delay counts as skew."""
    ahead, behind = stamp - answered_at, asked_at - stamp
    if (skew := max(ahead, behind)) > MOST_SKEW_SECONDS:
        way = "ahead of" if ahead > 0 else "behind"
        text = f"the clock of {whose} is {skew:,.1f} s {way} this machine's"
        yield Finding("problem", "clock", f"{text}, and gates go by the clocks: keep them all right with NTP")
