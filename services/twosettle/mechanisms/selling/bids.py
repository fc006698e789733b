"""Where a buyer's bid stands in the book and in the draw."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from twosettle.errors import Refusal
from twosettle.mechanisms.interface import Bid, BidT, Book, CheckedBids
from twosettle.mechanisms.selling.terms import SellingTermsT


def draw_places(book: Book[SellingTermsT, BidT], among: Iterable[int] | None = None) -> NDArray[np.int64]:
    """Each bid's place in the draw, from 0: the lower wins a tie. `among` picks some of the bids."""
    names = book.participants
    chosen = names if among is None else [names[place] for place in among]
    draws = np.frombuffer(b"".join(book.draws(chosen)), ">u8").reshape(-1, 4)
    order = draws[:, 0].astype(np.uint64).argsort()
    if not np.diff(draws[order, 0]).all():
        order = np.lexsort(draws.T[::-1])
    places = np.empty(len(draws), np.int64)
    places[order] = np.arange(len(draws))
    return places


def place_of(bids: Sequence[Bid], participant: str) -> int:
    names = bids.participants if isinstance(bids, CheckedBids) else [bid.participant for bid in bids]
    if participant in names:
        return names.index(participant)
    raise Refusal("unknown_participant", f"{participant!r} has no bid in this auction", "participant")
