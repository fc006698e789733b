"""Joins the plants' forecasts as the terms say: as an ensemble, in step, or by a copula."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from twosettle.core.money import MICRO
from twosettle.mechanisms.arrays import floats
from twosettle.mechanisms.exchange.bids import ExchangeBid, members_of
from twosettle.mechanisms.exchange.distributions import (
    Outcomes,
    Pool,
    as_pieces,
    in_step,
    in_wh,
    of_outcomes,
    outcomes_in_step,
)
from twosettle.mechanisms.exchange.terms import ExchangeTerms
from twosettle.mechanisms.interface import BidFault


class Plants:
    def __init__(self, terms: ExchangeTerms, bids: Sequence[ExchangeBid]) -> None:
        self.owners = [owner for owner, bid in enumerate(bids) if bid.forecast]
        self._terms, self._bids = terms, [bids[owner] for owner in self.owners]
        self._wanted_wh = MICRO * math.fsum(block.mwh for bid in bids for block in bid.blocks or ())
        outputs = [bid.output() for bid in self._bids]
        self.mean_mwh = floats([output.mean for output in outputs])
        self.median_mwh = {
            bid.participant: float(output.quantile(0.5))
            for bid, output in zip(self._bids, outputs, strict=True)
        }
        pieces = [] if terms.ensemble else list(map(as_pieces, outputs))
        self._distributions, self._error_wh = (
            [distribution for distribution, _ in pieces],
            sum(error for _, error in pieces),
        )
        self._correlation = 1.0 if terms.correlation is None or len(pieces) < 2 else terms.correlation

    def _ensemble(self) -> Outcomes:
        members = [members_of(bid) for bid in self._bids]
        sizes = Counter(map(len, members))
        size = max(sizes, key=lambda each: (sizes[each], each), default=1)
        if odd := [bid.participant for bid, own in zip(self._bids, members, strict=True) if len(own) != size]:
            raise BidFault("ensemble_mismatch", f"most plants give {size:,} members", "forecast.mwh", odd)
        return Outcomes(in_wh(floats(members).reshape(-1, size)), np.full(size, 1 / size))

    def pool(self) -> Pool:
        """Return the distribution of the total output."""
        if self._terms.ensemble:
            return of_outcomes(self._ensemble())
        if self._correlation == 1:
            pool = in_step(self._distributions)
        else:
            from twosettle.mechanisms.exchange.copula import correlated

            pool = correlated(self._distributions, self._correlation, self._wanted_wh)
        return pool._replace(error_wh=pool.error_wh + self._error_wh)

    def outcomes(self, most: int) -> Outcomes:
        """List joint outputs: at most `most`, or all the members of an ensemble."""
        if self._terms.ensemble:
            return self._ensemble()
        if self._correlation < 1:
            from twosettle.mechanisms.exchange.copula import spread_outcomes

            return spread_outcomes(self._distributions, self._correlation, most)
        found = outcomes_in_step(self._distributions, most)
        return found._replace(error_wh=found.error_wh + self._error_wh)
