"""How the terms join the plants' forecasts: as an ensemble, in step, or by a copula."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from twosettle.core.money import MICRO
from twosettle.mechanisms.exchange import laws
from twosettle.mechanisms.exchange.bids import ExchangeBid, members_of
from twosettle.mechanisms.exchange.laws import Outcomes, Pool
from twosettle.mechanisms.exchange.terms import ExchangeTerms
from twosettle.mechanisms.forecast.distribution import floats
from twosettle.mechanisms.interface import BidFault


class Plants:
    def __init__(self, terms: ExchangeTerms, bids: Sequence[ExchangeBid]) -> None:
        self.owners = [owner for owner, bid in enumerate(bids) if bid.forecast]
        self._terms, self._bids = terms, [bids[owner] for owner in self.owners]
        self._wanted_wh = MICRO * math.fsum(block.mwh for bid in bids for block in bid.blocks or ())
        outputs = [bid.output() for bid in self._bids]
        self.mean_mwh = floats([output.mean for output in outputs])
        pieces = [] if terms.ensemble else list(map(laws.as_pieces, outputs))
        self._laws, self._error_wh = [law for law, _ in pieces], sum(error for _, error in pieces)
        self._correlation = 1.0 if terms.correlation is None or len(pieces) < 2 else terms.correlation

    def _ensemble(self) -> Outcomes:
        members = [members_of(bid) for bid in self._bids]
        sizes = Counter(map(len, members))
        size = max(sizes, key=lambda each: (sizes[each], each), default=1)
        if odd := [bid.participant for bid, own in zip(self._bids, members, strict=True) if len(own) != size]:
            raise BidFault("ensemble_mismatch", f"most plants give {size:,} members", "forecast.mwh", odd)
        return Outcomes(laws.in_wh(floats(members).reshape(-1, size)), np.full(size, 1 / size))

    def pool(self) -> Pool:
        if self._terms.ensemble:
            return laws.of_outcomes(self._ensemble())
        if self._correlation == 1:
            pool = laws.in_step(self._laws)
        else:
            from twosettle.mechanisms.exchange.copula import correlated

            pool = correlated(self._laws, self._correlation, self._wanted_wh)
        return pool._replace(error_wh=pool.error_wh + self._error_wh)

    def outcomes(self, most: int) -> Outcomes:
        """An ensemble keeps all its members."""
        if self._terms.ensemble:
            return self._ensemble()
        if self._correlation < 1:
            from twosettle.mechanisms.exchange.copula import spread_outcomes

            return spread_outcomes(self._laws, self._correlation, most)
        found = laws.outcomes_in_step(self._laws, most)
        return found._replace(error_wh=found.error_wh + self._error_wh)
