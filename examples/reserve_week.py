"""A synthetic week of Swiss reserve, of the size that Sessa, Walton and Kamgarpour solve.

    python examples/reserve_week.py

It is cleared twice: with daily auctions still to come, and with the same MW fixed and no later stage.
In a thin book a quarter of the plants bid near the going price; in a deep one, all do.
"""

import random
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

from twosettle.mechanisms.book import read_book
from twosettle.mechanisms.reserve import RESERVE

Json = dict[str, Any]
BIDDERS = {"secondary": 21, "up": 25, "down": 21}
GOING_PRICE = {"secondary": 4500, "up": 900, "down": 1100}
OFFERS_EACH = 15
KEEN_SHARES = {"thin": 0.25, "deep": 1.0}


class Totals(NamedTuple):
    bought_mw: dict[str, float]
    pay_as_bid: float
    vcg: float
    seconds: float


def plant(draw: random.Random, name: str, product: str, keen: bool) -> Json:
    """Exclusive offers of 5 to 100 MW. A keen plant asks about the going price, any other 2 to 8 times it."""
    level = GOING_PRICE[product] * (draw.uniform(0.85, 1.05) if keen else draw.uniform(2, 8))
    sizes = sorted(draw.sample(range(5, draw.randint(30, 100) + 1), OFFERS_EACH))
    offers = [
        {"product": product, "mw": mw, "cost": round(mw * level * draw.uniform(0.95, 1.05), 2)}
        for mw in sizes
    ]
    return {"participant": name, "offers": offers}


def week(seed: int, keen_share: float) -> tuple[Json, list[Json]]:
    """Secondary reserve works both ways, so it also counts toward the upward and the downward need."""
    draw = random.Random(seed)
    bids = [
        plant(draw, f"{product}-{index}", product, keen=index < keen_share * count)
        for product, count in BIDDERS.items()
        for index in range(count)
    ]
    scenarios = [
        {
            "probability": probability,
            "supply": [
                {"product": product, "mw": 100, "price": round(price * level * step, 2)}
                for product, price in GOING_PRICE.items()
                for step in (1.0, 1.15, 1.3)
            ],
        }
        for probability, level in ((0.25, 0.8), (0.5, 1.0), (0.25, 1.2))
    ]
    requirements = [
        {"products": ["secondary"], "mw": 400},
        {"products": ["secondary", "up"], "mw": 850},
        {"products": ["secondary", "down"], "mw": 750},
    ]
    terms = {"pricing": "vcg", "shortage_price": 50_000, "requirements": requirements, "scenarios": scenarios}
    return terms, bids


def totals(terms: Json, bids: list[Json]) -> Totals:
    started = time.perf_counter()
    outcome = RESERVE.clear(read_book(RESERVE, "week", terms, bids))
    seconds = time.perf_counter() - started
    accepted = [offer for details in outcome.details.values() for offer in details["accepted"]]
    return Totals(
        {name: sum(offer["mw"] for offer in accepted if offer["product"] == name) for name in BIDDERS},
        sum(offer["cost"] for offer in accepted),
        float(sum(award.day_ahead for award in outcome.awards.values())),
        seconds,
    )


def with_and_without_later_stage(seed: int, keen_share: float) -> tuple[Totals, Totals]:
    terms, bids = week(seed, keen_share)
    two_stage = totals(terms, bids)
    fixed = [{"products": [product], "mw": mw} for product, mw in two_stage.bought_mw.items()]
    return two_stage, totals({**terms, "requirements": fixed, "scenarios": []}, bids)


def premium(weeks: Sequence[Totals]) -> float:
    """What VCG pays above pay-as-bid, as a share of it."""
    return sum(each.vcg for each in weeks) / sum(each.pay_as_bid for each in weeks) - 1


def main() -> None:
    for label, keen_share in KEEN_SHARES.items():
        two_stage, fixed = zip(
            *(with_and_without_later_stage(seed, keen_share) for seed in range(10)), strict=True
        )
        print(
            f"10 synthetic weeks with a {label} book. VCG pays {premium(two_stage):.1%} more "
            f"than pay-as-bid with the later stage, and {premium(fixed):.1%} more with fixed MW. "
            f"The slowest week took {max(each.seconds for each in two_stage):.2f} s."
        )


if __name__ == "__main__":
    main()
