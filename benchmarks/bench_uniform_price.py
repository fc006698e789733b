"""`uniform-price` beside ASSUME's `PayAsClearRole.clear`.

Each side is timed on orders that are already in its own form: ours is `UNIFORM_PRICE.clear` on a
checked book, with every exact award and payment.
"""

import math
import random
from collections.abc import Iterator

from benchmarks.harness import Result, timed
from benchmarks.peers import VERSIONS, peer_answer
from twosettle.mechanisms.book import read_book
from twosettle.mechanisms.uniform_price import UNIFORM_PRICE

Block = tuple[str, float, float]


def compare(work: str, blocks: list[Block], target: float | None) -> Result:
    bids = [
        {"participant": f"trader-{index}", "side": side, "blocks": [{"mwh": mwh, "price": price}]}
        for index, (side, mwh, price) in enumerate(blocks)
    ]
    book = read_book(UNIFORM_PRICE, "benchmark", {}, bids)
    seconds, outcome = timed(lambda: UNIFORM_PRICE.clear(book))
    theirs = peer_answer("assume", "assume_peer.py", "simple", blocks)
    assert math.isclose(theirs["welfare"], outcome.objective, rel_tol=1e-9), "the welfare differs"
    assert math.isclose(theirs["volume_mwh"], outcome.report["volume_mwh"], rel_tol=1e-9), (
        "the volumes differ"
    )
    # ASSUME pays the dearest accepted offer, which is below our price where a buyer is at the margin.
    dearest = max(
        bid.blocks[0].price
        for bid in book.bids
        if bid.side == "sell" and outcome.awards[bid.participant].quantity
    )
    assert theirs["price"] == dearest <= outcome.report["price"], "the marginal offers differ"
    detail = (
        f"{seconds:.3f} s against {theirs['seconds']:.3f} s; welfare, volume and the marginal offer agree"
    )
    peer = f"PayAsClearRole.clear of ASSUME {VERSIONS['assume']}"
    return Result(work, peer, detail, theirs["seconds"] / seconds, "times faster", at_least=target)


def synthetic_blocks(count: int) -> list[Block]:
    """One block a trader, buyers and sellers over the same prices, so that about half trade."""
    draw = random.Random(count)
    return [
        (("buy", "sell")[index % 2], draw.randint(1, 500) / 10, draw.randint(-2_000, 20_000) / 100)
        for index in range(count)
    ]


def run() -> Iterator[Result]:
    # ASSUME's time grows with the square of the rejected orders, so the ratio depends on the size.
    yield compare("uniform-price, 10,000 blocks", synthetic_blocks(10_000), None)
    yield compare("uniform-price, 100,000 blocks", synthetic_blocks(100_000), 10)
