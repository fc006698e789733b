"""`reserve` beside the usual way to VCG payments: one HiGHS solve for the award, and one for each winner.

Ours is `RESERVE.clear` on a checked book: the award, all VCG payments, and the search for a blocking set.
The peer is timed inside `scipy.optimize.milp` at zero gap, for the winners' solves alone.
"""

import random
import time
from collections.abc import Iterator
from functools import partial
from itertools import product

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csr_array

from benchmarks.harness import Result, timed
from examples.reserve_week import KEEN_SHARES, Json, plant, week
from twosettle.mechanisms.book import read_book
from twosettle.mechanisms.reserve import RESERVE


class Peer:
    """The textbook programme, written apart from the mechanism's own. Each bid here is one group."""

    def __init__(self, terms: Json, bids: list[Json]) -> None:
        scenarios = terms.get("scenarios") or [{"probability": 1, "supply": []}]
        needs = list(product(scenarios, terms["requirements"]))
        offers = [(bid["participant"], offer) for bid in bids for offer in bid["offers"]]
        columns = [
            (offer["cost"], 1, [offer["mw"] * (offer["product"] in need["products"]) for _, need in needs])
            for _, offer in offers
        ]
        for scenario in scenarios:
            for supply in scenario["supply"]:
                counts = [each is scenario and supply["product"] in need["products"] for each, need in needs]
                columns.append((scenario["probability"] * supply["price"], supply["mw"], counts))
        for (scenario, need), unit in zip(needs, np.eye(len(needs)), strict=True):
            columns.append((scenario["probability"] * terms["shortage_price"], need["mw"], list(unit)))
        self.costs, self.highest, cover = (np.array(each, float) for each in zip(*columns, strict=True))
        self.owners = np.array([owner for owner, _ in offers] + [""] * (len(columns) - len(offers)))
        at_most_one = np.array([self.owners == bid["participant"] for bid in bids], float)
        self.rows = [
            LinearConstraint(csr_array(cover.T), lb=[need["mw"] for _, need in needs]),
            LinearConstraint(csr_array(at_most_one), ub=1),
        ]

    def cost(self, without: str | None) -> tuple[float, float]:
        """The optimum, and the seconds that it took."""
        bounds, integers = Bounds(0, np.where(self.owners == without, 0, self.highest)), self.owners != ""
        started = time.perf_counter()
        result = milp(
            self.costs, constraints=self.rows, bounds=bounds, integrality=integers, options={"mip_rel_gap": 0}
        )
        seconds = time.perf_counter() - started
        assert result.success and result.fun is not None, result.message
        return result.fun, seconds


def one_product(seed: int, keen_share: float) -> tuple[Json, list[Json]]:
    """The same number of plants as in the week, all after its largest requirement."""
    draw = random.Random(seed)
    terms = {"pricing": "vcg", "shortage_price": 50_000, "requirements": [{"products": ["up"], "mw": 850}]}
    return terms, [plant(draw, f"plant-{index}", "up", keen=index < keen_share * 67) for index in range(67)]


def compare(work: str, markets: list[tuple[Json, list[Json]]], target: float) -> Result:
    ours = theirs = 0.0
    winners = 0
    for terms, bids in markets:
        book = read_book(RESERVE, "benchmark", terms, bids)
        seconds, outcome = timed(lambda: RESERVE.clear(book), repeats=5)  # noqa: B023
        ours += seconds
        peer = Peer(terms, bids)
        cost, _ = peer.cost(None)
        assert abs(cost - outcome.objective) < 1e-8 * cost, "the costs differ"
        for winner, details in outcome.details.items():
            without, seconds = peer.cost(winner)
            payment = sum(offer["cost"] for offer in details["accepted"]) + without - cost
            assert abs(payment - outcome.awards[winner].day_ahead) < 1e-8 * cost, (
                f"{winner} is paid otherwise"
            )
            theirs += seconds
            winners += 1
    detail = (
        f"{len(markets)} synthetic books with {winners} winners in all: {ours * 1000:,.1f} ms against "
        f"{theirs:,.2f} s; the costs and all payments agree"
    )
    return Result(
        work, "one HiGHS solve for each winner", detail, theirs / ours, "times faster", at_least=target
    )


def core_beside_vcg() -> Result:
    draw = random.Random(1)
    sizes = [draw.randint(5, 50) for _ in range(630)]
    offers = [{"product": "up", "mw": mw, "cost": round(mw * draw.uniform(8, 12), 2)} for mw in sizes]
    bids = [{"participant": f"plant-{index}", "offers": [offer]} for index, offer in enumerate(offers)]
    terms = {"shortage_price": 1000, "requirements": [{"products": ["up"], "mw": sum(sizes) // 2}]}
    (vcg, _), (core, outcome) = (
        timed(partial(RESERVE.clear, read_book(RESERVE, "benchmark", terms | {"pricing": pricing}, bids)))
        for pricing in ("vcg", "core")
    )
    assert outcome.report["core_finished"] and not outcome.report["vcg_in_core"]
    work, detail = (
        f"reserve, core payments for {len(outcome.details)} winners",
        f"{core:.2f} s against {vcg:.2f} s",
    )
    return Result(work, "its VCG payments", detail, core / vcg, "times the time", at_most=10)


def run() -> Iterator[Result]:
    for label, share in KEEN_SHARES.items():
        markets = [one_product(seed, share) for seed in range(2)]
        yield compare(f"reserve, one product, 67 bidders with 15 offers, {label} book", markets, 500)
    for label, share in KEEN_SHARES.items():
        markets = [week(seed, share) for seed in range(2)]
        yield compare(f"reserve, three coupled products in two stages, {label} book", markets, 10)
    yield core_beside_vcg()
