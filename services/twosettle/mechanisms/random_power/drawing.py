"""From a book to its clearing. The draw costs a hash for each bidder, and matters only in a tie."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from twosettle.mechanisms.interface import Book
from twosettle.mechanisms.random_power.absences import Clearing, clear_queue
from twosettle.mechanisms.random_power.bids import RandomPowerBid
from twosettle.mechanisms.random_power.columns import Columns
from twosettle.mechanisms.random_power.queue import Supply, beside_an_equal, line_up, priorities
from twosettle.mechanisms.random_power.selection import whole_work
from twosettle.mechanisms.random_power.terms import RandomPowerTerms
from twosettle.mechanisms.selling.bids import draw_places
from twosettle.mechanisms.selling.terms import output_of
from twosettle.mechanisms.work import OutOfWork, Work

RandomPowerBook = Book[RandomPowerTerms, RandomPowerBid]
# The first guess depends on the draw, and so do the steps. A book anywhere near its limit is drawn in full.
_SHARE_OF_STEPS = 1 / 32


def with_every_draw(book: RandomPowerBook, work: Work | None = None) -> Clearing:
    supply = Supply(output_of(book), book.terms.lot_wh)
    queue = line_up(Columns.of(book.bids).blocks(supply), draw_places(book), supply, book.terms.reserve_price)
    return clear_queue(queue, len(book.bids), supply, work)


def with_few_draws(book: RandomPowerBook) -> Clearing | None:
    """Draws only the bidders whose losses are equal. None if they are many, or if another meets a tie."""
    supply, bidders = Supply(output_of(book), book.terms.lot_wh), len(book.bids)
    blocks = Columns.of(book.bids).blocks(supply)
    is_drawn = np.zeros(bidders, bool)
    if len(equal := beside_an_equal(np.sort(blocks.loss))):
        is_drawn[blocks.owner[blocks.loss.argsort()[equal]]] = True
    drawn = np.flatnonzero(is_drawn)
    if 4 * len(drawn) > bidders:
        return None
    places = len(drawn) + (~is_drawn).cumsum() - 1
    if len(drawn):
        places[drawn] = draw_places(book, drawn.tolist())
    queue, whole = line_up(blocks, places, supply, book.terms.reserve_price), whole_work()
    with suppress(OutOfWork):
        work = replace(whole, limit=min(whole.limit, book.terms.max_bid_steps) * _SHARE_OF_STEPS)
        clearing = clear_queue(queue, bidders, supply, work)
        if queue.last_tied[0] < priorities(len(drawn), 0, len(queue.lots)):
            return clearing
    return None
