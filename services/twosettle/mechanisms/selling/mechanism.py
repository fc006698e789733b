"""What the two auctions that sell one generator's random output have in common."""

from collections.abc import Mapping, Sequence

import numpy as np

from twosettle.errors import Refusal
from twosettle.mechanisms.arrays import Integers
from twosettle.mechanisms.interface import Bid, BidT, Book, CheckedBids, Json, Mechanism, Needs
from twosettle.mechanisms.selling.terms import SellingTermsT

WARM_UP_TERMS = {"generator": "farm", "lot_mwh": 1, "forecast": {"kind": "samples", "mwh": [1, 10, 20, 20]}}


class SellingMechanism(Mechanism[SellingTermsT, BidT]):
    """Sells one generator's output, and settles on that generator's meter."""

    version = 3
    price_kinds = ()
    takes_calls = False

    def generator(self, terms: SellingTermsT) -> str:
        return terms.generator

    def needs(self, plan: Json, called: Mapping[str, float] | None) -> Needs:
        return Needs(meters=(plan["generator"],))


def mwh_text(mwh: float) -> str:
    return f"{mwh:,.6f}".rstrip("0").rstrip(".") + " MWh"


def draw_places(book: Book[SellingTermsT, BidT]) -> Integers:
    """Return each bid's place in the draw, from 0. The lower place wins a tie."""
    draws = np.frombuffer(b"".join(book.draws()), "S32")
    places = np.empty(len(draws), np.int64)
    places[draws.argsort()] = np.arange(len(draws))
    return places


def place_of(bids: Sequence[Bid], participant: str) -> int:
    """Return the participant's place among the bids, or refuse one that has no bid."""
    names = bids.participants if isinstance(bids, CheckedBids) else [bid.participant for bid in bids]
    if participant in names:
        return names.index(participant)
    raise Refusal("unknown_participant", f"{participant!r} has no bid in this auction", "participant")
