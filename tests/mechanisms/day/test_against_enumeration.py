import copy
import os
import random

import numpy as np
import pytest
from scipy.optimize import linprog

from tests.mechanisms.day.enumeration import SIGN, Enumeration, random_day
from twosettle.cases import answer, read_case

SEEDS = range(400 if os.environ.get("TWOSETTLE_SOAK") else 20)
KINDS = {
    "whole blocks": {},
    "least ratios": {"least_ratios": True},
    "loop flows": {"meshed": True},
    "storage": {"storage": True},
    "all at once": {"storage": True, "least_ratios": True, "meshed": True},
}


@pytest.mark.parametrize("kind", KINDS)
def test_welfare_matches_trying_every_selection(kind):
    for seed in SEEDS:
        case = random_day(seed, **KINDS[kind])
        found = answer(read_case(case))
        assert (found["objective"], found["gap"]) == pytest.approx(
            (Enumeration(case).best_welfare(), 0), abs=1e-5
        ), seed
        paid = sum(own["day_ahead"] for own in found["participants"].values())
        assert found.get("congestion_rent", 0) == pytest.approx(-paid, abs=1e-4), seed


def test_welfare_matches_where_a_battery_would_like_to_burn_energy():
    for seed in [*SEEDS[::2], 42, 210]:
        case = random_day(seed, storage=True, lowest=-9)
        welfare, plain = answer(read_case(case))["objective"], Enumeration(case)
        strict = plain.best_welfare()
        assert (
            welfare == pytest.approx(strict, abs=1e-5) or strict < welfare < plain.best_welfare(True) + 1e-5
        ), seed


def test_prices_are_the_valid_ones_nearest_the_middle_of_the_steps():
    """A point is the nearest of a convex set if no other point of it lies further towards the target."""
    for seed in SEEDS:
        case = random_day(seed)
        found, plain = answer(read_case(case)), Enumeration(case)
        by_node = found["prices"] if "network" in case["auction"] else {None: found["prices"]}
        prices = np.array([by_node[node][period] for node, period in plain.places])
        least, most = np.full(len(prices), -100.0), np.full(len(prices), 200.0)
        selection = [found["participants"][block["owner"]]["ratios"][block["id"]] for block in plain.blocks]
        dispatch, bounds = plain.dispatch(selection, ())
        steps = [(bid["node"], step) for bid in case["bids"] for step in bid.get("steps", ())]
        for (node, step), mwh in zip(steps, dispatch.x, strict=False):
            place = plain.places.index((node, step["period"] - 1))
            for content, sign in ((mwh > 1e-7, 1), (mwh < step["mwh"] - 1e-7, -1)):
                if content and sign * SIGN[step["side"]] > 0:
                    least[place] = max(least[place], step["price"])
                elif content:
                    most[place] = min(most[place], step["price"])
        rows, right = plain.price_rules(dispatch.x, bounds)
        assert (rows @ prices <= right + 1e-6).all(), seed
        away = prices - (least + most) / 2
        assert linprog(away, rows, right, bounds=(-100, 200)).fun == pytest.approx(away @ prices, abs=1e-4), (
            seed
        )


def test_no_answer_depends_on_any_order():
    for seed in SEEDS:
        case, draw = random_day(seed, storage=seed % 2, least_ratios=seed % 3), random.Random(seed)
        other = copy.deepcopy(case)
        draw.shuffle(other["bids"])
        for bid in other["bids"]:
            draw.shuffle(bid.get("steps", []))
            draw.shuffle(bid.get("block_orders", []))
        other["auction"].get("network", {"lines": []})["lines"].reverse()
        found = answer(read_case(other))
        found.get("flows", []).reverse()
        assert found == answer(read_case(case)), seed
