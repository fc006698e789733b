import copy
import os
import random

import numpy as np
import pytest

from tests.mechanisms.network.angles import best, least_prices, limits, nodes_of, random_case
from twosettle.cases import answer, read_case
from twosettle.errors import Refusal

UNBOUNDED = 3
SEEDS = range(3_000 if os.environ.get("TWOSETTLE_SOAK") else 150)


def cleared(case):
    return answer(read_case(case))


def check_physics(case, found):
    network, hours = case["auction"]["network"], case["auction"]["hours"]
    nodes = nodes_of(network)
    left = dict.fromkeys(nodes, 0.0)
    for bid in case["bids"]:
        award = found["participants"][bid["participant"]]["award"]
        left[bid["node"]] += award if bid["side"] == "sell" else -award
    across, angles = [np.zeros(len(nodes))], [0]
    for line, flow in zip(network["lines"], found["flows"], strict=True):
        assert limits(line)[0] - 1e-6 <= flow <= limits(line)[1] + 1e-6
        left[line["from"]] -= flow * hours
        left[line["to"]] += flow * hours
        if "reactance" in line:
            across.append([(node == line["from"]) - (node == line["to"]) for node in nodes])
            angles.append((flow - line.get("shift_mw", 0)) * line["reactance"])
    assert list(left.values()) == pytest.approx([0] * len(nodes), abs=1e-5)
    assert np.array(across) @ np.linalg.lstsq(np.array(across), angles)[0] == pytest.approx(angles, abs=1e-5)


def check_optimal(case, found):
    welfare, volume = best(case)
    assert (found["objective"], found["volume_mwh"]) == pytest.approx((welfare, volume), abs=1e-5)
    check_physics(case, found)
    prices = {node: price for node, price in found["prices"].items() if price is not None}
    assert least_prices(case, welfare, {}, prices).status == 0, "the prices are not valid"
    lowest = least_prices(case, welfare, dict.fromkeys(prices, 1), {})
    shifted = any("shift_mw" in line for line in case["auction"]["network"]["lines"])
    if not (shifted and lowest.status == UNBOUNDED):
        assert sum(prices.values()) == pytest.approx(lowest.fun, abs=1e-3)
    for bid in case["bids"]:
        own = found["participants"][bid["participant"]]
        assert not own["award"] or bid["node"] in prices
        paid = (1 if bid["side"] == "sell" else -1) * own["award"] * prices.get(bid["node"], 0)
        assert own["day_ahead"] == pytest.approx(paid, abs=1e-3)
    kept = -sum(each["day_ahead"] for each in found["participants"].values())
    assert found["congestion_rent"] == pytest.approx(kept, abs=1e-5)


def test_welfare_volume_flows_and_the_lowest_prices_match_the_angle_formulation():
    for seed in SEEDS:
        case = random_case(seed)
        found = cleared(case)
        check_optimal(case, found)
        hours = case["auction"]["hours"]
        by_line = sum(abs(line["flow_mw"]) * hours * line["shadow_price"] for line in found["binding"])
        assert 0 <= found["congestion_rent"] == pytest.approx(by_line, abs=1e-3), seed


def test_phase_shifters_move_the_flows_or_are_refused_by_name():
    for seed in SEEDS[::3]:
        case = random_case(seed)
        for line in case["auction"]["network"]["lines"][:2]:
            line |= {"shift_mw": 1.5} if "reactance" in line else {}
        if best(case)[0] is not None:
            check_optimal(case, cleared(case))
            continue
        with pytest.raises(Refusal, match="phase shifters"):
            cleared(case)


def test_no_answer_depends_on_the_order_or_direction_of_lines_or_the_order_of_bids():
    for seed in SEEDS:
        case, draw = random_case(seed), random.Random(seed)
        found, other = cleared(case), copy.deepcopy(case)
        lines = other["auction"]["network"]["lines"]
        order = draw.sample(range(len(lines)), len(lines))
        lines[:] = [lines[index] for index in order]
        draw.shuffle(other["bids"])
        for bid in other["bids"]:
            bid["blocks"].reverse()
        shuffled = cleared(other)
        assert shuffled["flows"] == [found["flows"][index] for index in order]
        for key in found.keys() - {"flows", "binding"}:
            assert shuffled[key] == found[key], (seed, key)
        for line in lines:
            if "reverse_limit_mw" not in line:
                line["from"], line["to"] = line["to"], line["from"]
        turned = cleared(other)
        assert turned["prices"] == pytest.approx(found["prices"], abs=1e-6), seed
        for name, own in found["participants"].items():
            assert turned["participants"][name] == pytest.approx(own, abs=2e-6), seed


def test_a_network_that_never_binds_changes_nothing_even_beside_an_island():
    for seed in SEEDS[::2]:
        case = random_case(seed)
        network = case["auction"]["network"]
        nodes = network["nodes"]
        network["lines"] = [line | {"limit_mw": 1e5, "reverse_limit_mw": 1e5} for line in network["lines"]]
        network["lines"] += [{"from": nodes[0], "to": node} for node in nodes[1:]]
        plain = [{key: value for key, value in bid.items() if key != "node"} for bid in case["bids"]]
        expected = cleared({"auction": {"mechanism": "uniform-price"}, "bids": plain})
        found = cleared(case)
        assert {key: found[key] for key in expected} == expected
        assert (found["binding"], set(found["prices"].values())) == ([], {expected["price"]})
        nodes.append("island")
        beside = cleared(case)
        assert beside["prices"] == found["prices"] | {"island": None}
        for name, own in expected["participants"].items():
            assert beside["participants"][name] == pytest.approx(own, abs=2e-6), seed
