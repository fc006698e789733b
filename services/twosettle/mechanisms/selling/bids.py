"""Where a buyer's bid stands in the book and in the draw."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from twosettle.errors import Refusal
from twosettle.mechanisms.interface import Bid, BidT, Book
from twosettle.mechanisms.selling.terms import SellingTermsT


def draw_places(book: Book[SellingTermsT, BidT]) -> NDArray[np.int64]:
    """Each bid's place in the draw, from 0: the lower wins a tie."""
    draws = [book.draw(bid.participant) for bid in book.bids]
    places = np.empty(len(draws), np.int64)
    places[sorted(range(len(draws)), key=draws.__getitem__)] = np.arange(len(draws))
    return places


def place_of(bids: Sequence[Bid], participant: str) -> int:
    for place, bid in enumerate(bids):
        if bid.participant == participant:
            return place
    raise Refusal("unknown_participant", f"{participant!r} has no bid in this auction", "participant")
