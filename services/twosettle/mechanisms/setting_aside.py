"""Clears a book whatever is in it, by setting aside the bids that stop it from clearing or settling.

The mechanism may name those bids. If it does not, the bids are ranked from the largest down, and a bisection
finds how many of the largest must go for the book to clear. The smallest of those is at fault, and the
larger ones are put back. Nothing depends on the order of arrival or the clock, so the audit finds the same.
"""

import json
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from operator import attrgetter
from typing import Generic

import numpy as np

from twosettle.core.limits import MAX_AMOUNT
from twosettle.errors import Refusal
from twosettle.mechanisms.book import read_bid
from twosettle.mechanisms.interface import BidFault, BidT, Book, Json, Mechanism, Outcome, TermsT
from twosettle.mechanisms.work import UNFINISHED, OutOfWork

MAX_FAILURES = 32
"""After this many failed clearings, the suspects that are left get no further chance."""
_SINGLE_SUSPECTS = 4
_TOO_LARGE = "amount_too_large"


@dataclass(frozen=True)
class Cleared(Generic[TermsT, BidT]):
    """Holds the bids that were kept, their outcome, and the reason for each bid that was set aside."""

    book: Book[TermsT, BidT]
    outcome: Outcome
    set_aside: dict[str, Refusal]


def clear_sealed(
    mechanism: Mechanism[TermsT, BidT], auction: str, terms_data: object, bids_data: Iterable[Json]
) -> Cleared[TermsT, BidT]:
    """Clear a sealed book from its JSON. A bid that the terms at the gate refuse is set aside too."""
    terms = mechanism.terms_model.parse(terms_data, "auction")
    bids_data = list(bids_data)
    if checked := mechanism.read_bids(terms, bids_data):
        return clear_checked(mechanism, Book(auction, terms, checked))
    bids, refused = [], {}
    for data in bids_data:
        try:
            bids.append(read_bid(mechanism, terms, data))
        except Refusal as refusal:
            refused[data["participant"]] = refusal
    cleared = clear_checked(mechanism, Book(auction, terms, sorted(bids, key=attrgetter("participant"))))
    return replace(cleared, set_aside=dict(sorted((refused | cleared.set_aside).items())))


def clear_checked(mechanism: Mechanism[TermsT, BidT], book: Book[TermsT, BidT]) -> Cleared[TermsT, BidT]:
    """Clear the book, less the bids at fault. A `Refusal` means that the auction is void."""
    search = _Search(mechanism, book)
    while isinstance(found := search.without(()), Refusal):
        if isinstance(found, BidFault) and search.failures < MAX_FAILURES and search.blame(found):
            continue
        if found.code == "time_limit" or not search.kept(()).bids:
            raise found
        if found.field.startswith("auction") or isinstance(search.without_all(), Refusal):
            search.try_single_bids(found)
        else:
            search.find_culprit(found)
    return Cleared(search.kept(()), found, dict(sorted(search.set_aside.items())))


class _Search(Generic[TermsT, BidT]):
    """Tries the book without some of its bids, and remembers each result."""

    def __init__(self, mechanism: Mechanism[TermsT, BidT], book: Book[TermsT, BidT]) -> None:
        self._mechanism, self._book = mechanism, book
        self._tried: dict[frozenset[str], Outcome | Refusal] = {}
        self.set_aside: dict[str, Refusal] = {}
        self.failures = 0

    def kept(self, absent: Sequence[str]) -> Book[TermsT, BidT]:
        if not (out := {*self.set_aside, *absent}):
            return self._book
        return replace(self._book, bids=[bid for bid in self._book.bids if bid.participant not in out])

    def without(self, absent: Sequence[str]) -> Outcome | Refusal:
        key = frozenset((*self.set_aside, *absent))
        if key not in self._tried:
            self._tried[key] = _attempt(self._mechanism, self.kept(absent))
            if isinstance(self._tried[key], Refusal):
                self.failures += 1
        return self._tried[key]

    def without_all(self) -> Outcome | Refusal:
        return self.without(self._book.participants)

    def try_single_bids(self, cause: Refusal) -> None:
        """Look for one large bid behind a refusal that blames the terms, and raise it if there is none.

        A solver that fails on one bid's figures can blame the grid, or a limit that the operator set.
        """
        is_slow = isinstance(cause, OutOfWork) or cause.code == UNFINISHED
        for suspect in self._ranked(cause)[: 1 if is_slow else _SINGLE_SUSPECTS]:
            if not isinstance(self.without([suspect]), Refusal):
                code = "bid_too_large" if is_slow else "not_solved"
                self.set_aside[suspect] = Refusal(
                    code, "the auction clears without this bid, but not with it"
                )
                return
        raise cause

    def blame(self, fault: BidFault) -> bool:
        """Set aside the bids that the mechanism named, and say whether there were any."""
        named = set(self.kept(()).participants).intersection(fault.participants)
        field = "" if fault.field == "bids" else fault.field
        self.set_aside |= dict.fromkeys(named, Refusal(fault.code, fault.reason, field))
        return bool(named)

    def find_culprit(self, cause: Refusal) -> None:
        """Find how many of the largest bids must go for the book to clear, and set the last aside."""
        suspects = self._ranked(cause)
        # The book fails without the first `low` suspects, and clears without the first `high`.
        low, high = 0, 1
        while isinstance(found := self.without(suspects[:high]), Refusal):
            low, high, cause = high, 2 * high, found
        while high - low > 1:
            middle = (low + high) // 2
            if isinstance(found := self.without(suspects[:middle]), Refusal):
                low, cause = middle, found
            else:
                high = middle
        reason = f"with this bid the auction could not be cleared and settled: {cause.reason}"
        culprits = suspects[low if self.failures < MAX_FAILURES else 0 : high]
        self.set_aside |= dict.fromkeys(culprits, Refusal(cause.code, reason))

    def _ranked(self, cause: Refusal) -> list[str]:
        book = self.kept(())

        def rank(bid: BidT) -> tuple[float, float, float, bytes]:
            size = self._mechanism.size(book.terms, bid)
            work = 0.0 if cause.code == _TOO_LARGE else size.work or size.parts
            return work, size.amount, size.mwh, book.draw(bid.participant)

        return [bid.participant for bid in sorted(book.bids, key=rank, reverse=True)]


def _attempt(mechanism: Mechanism[TermsT, BidT], book: Book[TermsT, BidT]) -> Outcome | Refusal:
    try:
        outcome = mechanism.clear(book)
        _check_amounts(mechanism, outcome)
    except Refusal as refusal:
        return refusal
    except Exception as error:
        if not book.bids:
            raise
        return Refusal("clearing_failed", f"its figures are beyond the arithmetic ({type(error).__name__})")
    return outcome


def _check_amounts(mechanism: Mechanism[TermsT, BidT], outcome: Outcome) -> None:
    amounts = chain(
        [mechanism.greatest_real_time(outcome.plan)], chain.from_iterable(outcome.awards.values())
    )
    # Written so that NaN fails too.
    if not (abs(np.fromiter(amounts, float)) < MAX_AMOUNT).all() or not math.isfinite(outcome.objective):
        raise Refusal(_TOO_LARGE, f"an award or a payment could reach {MAX_AMOUNT:,}")
    json.dumps([outcome.report, outcome.details], default=float, allow_nan=False)
