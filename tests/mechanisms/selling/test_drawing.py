"""Drawing only some of the bidders gives what drawing them all does."""

import random
from collections import Counter

import numpy as np

from tests.mechanisms.selling.markets import any_forecast, buyer, case
from twosettle.cases import read_case
from twosettle.mechanisms.random_power.drawing import with_every_draw, with_few_draws


def book_with_few_equal_losses(rng):
    """Values are often equal, so bidders of unequal loss tie wherever the output is certain."""
    count, most_value = rng.randint(4, 30), rng.choice([4, 40, 4000])
    losses = rng.sample(range(1, 8000), 2 * count)
    losses[1 : rng.randint(1, 4)] = losses[:1] * 3
    blocks = [(rng.randint(1, 3), rng.randint(0, most_value), loss) for loss in losses]
    blocks[1] = rng.choice(blocks[:2])
    blocks = [(mwh, value, loss - value) for mwh, value, loss in blocks]
    bids = [buyer(f"b{n}", *blocks[n::count][: rng.randint(1, 2)]) for n in range(count)]
    terms = {"id": str(rng.random()), "lot_mwh": 1, "reserve_price": rng.choice([None, None, 2])}
    return read_case(case("random-power-vcg", any_forecast(rng, 2 * count), bids, **terms)).book


def test_few_draws_give_the_same_clearing_or_none(compiled):
    rng, seen = random.Random(0), Counter()
    for _ in range(1500):
        book = book_with_few_equal_losses(rng)
        few, every = with_few_draws(book), with_every_draw(book)
        seen["redrawn" if few is None else "tied" if few.queue.last_tied[0] else "plain"] += 1
        if few is not None:
            assert np.array_equal(few.queue.owner, every.queue.owner)
            for field in ("award", "changes", "added_loss"):
                assert np.array_equal(getattr(few, field), getattr(every, field))
    assert min(seen[kind] for kind in ("redrawn", "tied", "plain")) > 20, seen
