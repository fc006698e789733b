"""Limits on solving that count steps and not seconds, so that a busy machine gives the same award.

A step is about a nanosecond of one core.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from statistics import median
from typing import Annotated, TypeVar

from pydantic import Field

from twosettle.errors import Refusal
from twosettle.mechanisms.interface import BidT, Book, Mechanism, TermsT

BidSteps = Annotated[int, Field(strict=True, ge=1, le=10**12)]
STEPS_PER_SECOND = 10**9
DEFAULT_BID_STEPS = 4 * STEPS_PER_SECOND
TOO_MUCH_WORK = ("bid_too_large", "book_too_large", "bundle_too_large", "too_many_lots")
"""The codes with which clearing sets a bid aside for the work that it causes."""
UNFINISHED = "unfinished"
"""The code of an auction whose award is known, but not its payments. It waits for the operator's rerun."""
MAX_SLOWDOWN = 20
MAX_HEAVY_BIDS = 8
_HEAVY = 4

Answer = TypeVar("Answer")


class OutOfWork(Refusal):
    pass


@dataclass
class Work:
    """Counts steps of work, and raises `refusal` as an `OutOfWork` once they pass the limit."""

    limit: float
    refusal: Refusal
    steps: int = 0

    @property
    def steps_left(self) -> float:
        return self.limit - self.steps

    def spend(self, steps: int) -> int:
        self.steps += steps
        if self.steps > self.limit:
            raise OutOfWork(self.refusal.code, self.refusal.reason, self.refusal.field)
        return steps


def solve_promptly(
    mechanism: Mechanism[TermsT, BidT],
    book: Book[TermsT, BidT],
    solve: Callable[[Book[TermsT, BidT], Work], Answer],
    bid_steps: int,
    whole: Work,
) -> Answer:
    """Solve a book, but refuse it if a few heavy bids multiply the work of the rest.

    Any book may take `bid_steps`. Beyond that it may take `MAX_SLOWDOWN` times the steps that it needs
    without its heavy bids, and never more than `whole`.
    """
    if bid_steps >= whole.limit:
        return solve(book, whole)
    with suppress(OutOfWork):
        return solve(book, replace(whole, limit=bid_steps))
    if not (heavy := _heavy(mechanism, book)):
        return solve(book, whole)
    rest = replace(book, bids=[bid for bid in book.bids if bid.participant not in heavy])
    light = replace(whole, limit=bid_steps)
    with suppress(OutOfWork):
        solve(rest, light)
    reason = (
        f"clearing takes over max_bid_steps, {bid_steps:,}, and over {MAX_SLOWDOWN} times the steps "
        "that the lighter bids need"
    )
    limit = whole.limit if light.steps > bid_steps else min(MAX_SLOWDOWN * light.steps, whole.limit)
    if limit <= bid_steps:
        raise Refusal("bid_too_large", reason)
    return solve(book, Work(limit, Refusal("bid_too_large", reason)))


def _heavy(mechanism: Mechanism[TermsT, BidT], book: Book[TermsT, BidT]) -> set[str]:
    """Name the few bids that are far more work than the median one."""
    work = {bid.participant: mechanism.size(book.terms, bid).work for bid in book.bids}
    ranked = sorted(work, key=lambda name: (work[name], book.draw(name)), reverse=True)
    usual = median([work[name] for name in ranked[1:]] or [0.0])
    return {name for name in ranked[:MAX_HEAVY_BIDS] if work[name] > _HEAVY * usual}
