import math
import random
from functools import cache

import pytest
from pytest import approx

from tests.mechanisms.selling.markets import (
    Run,
    any_forecast,
    buyer,
    case,
    coarse_block,
    coarse_forecast,
    discrete,
    fine_block,
    random_power_case,
)
from tests.mechanisms.selling.slow_methods import Enumeration, OneLotAtATime
from twosettle.cases import read_case
from twosettle.mechanisms.random_power import counterfactuals


def assert_agrees(data, slow, outputs, names=None):
    run = Run(data)
    award, welfare = slow.best()
    assert run.outcome.objective == approx(welfare, abs=1e-7), data
    for name, found in run.awards.items():
        lots = sum(lots for block, lots in zip(slow.blocks, award, strict=True) if block.owner == name)
        assert found.quantity == float(lots * slow.lot), (name, data)
    settled = {output: run.settle(output) for output in outputs}
    for name in names or run.awards:
        other_award, _ = slow.best(without=name)
        for output in outputs:
            found = (run.awards[name].day_ahead, *settled[output][name])
            assert found == approx(slow.payments(award, other_award, name, output), abs=1e-7), (
                name,
                output,
                data,
            )


def some_winners(rng, data, count):
    winners = [name for name, award in Run(data).awards.items() if award.quantity]
    return rng.sample(winners, min(count, len(winners))) or ["b0"]


@cache
def small_markets():
    rng, markets = random.Random(1), []
    while len(markets) < 140:
        lot, draw_block = rng.choice([1, 0.1]), rng.choice([coarse_block, coarse_block, fine_block])
        terms = {"reserve_price": draw_block(rng, 1)[1] % 60} if rng.random() < 0.3 else {}
        forecast = coarse_forecast(rng, 5 * lot)
        data = random_power_case(rng, forecast, draw_block, rng.randint(1, 5), 2, 2, lot, **terms)
        sizes = [round(block["mwh"] / lot) + 1 for bid in data["bids"] for block in bid["blocks"]]
        if math.prod(sizes) <= (40 if terms else 150):
            outputs = [round(lots * lot, 6) for lots in (0, 0.4, 1, 2, 2.75, 4, 30)]
            markets.append((data, Enumeration(read_case(data).book), outputs))
    return markets


def test_small_markets_match_enumeration(either_path):
    for market in small_markets():
        assert_agrees(*market)


def test_clearing_afresh_without_each_winner_matches_enumeration(compiled, monkeypatch):
    monkeypatch.setattr(counterfactuals, "_STEPS_A_BLOCK_AFRESH", 0)
    for market in small_markets()[:80]:
        assert_agrees(*market)


@pytest.mark.parametrize("seed", range(40))
def test_larger_markets_match_adding_one_lot_at_a_time(seed, compiled):
    rng = random.Random(seed)
    bidders, most_blocks, most_lots = rng.choice([(200, 1, 1), (120, 2, 2), (30, 4, 12), (8, 3, 150)])
    top = round(bidders * (most_blocks + 1) * (most_lots + 1) / 4 * rng.uniform(0.2, 1)) / 2
    forecast = any_forecast(rng, top)
    bounded = forecast["kind"] != "weibull"
    draw_block = rng.choice([coarse_block, fine_block]) if bounded else fine_block
    terms = {"reserve_price": draw_block(rng, 1)[1] % 40} if bounded and rng.random() < 0.4 else {}
    data = random_power_case(rng, forecast, draw_block, bidders, most_blocks, most_lots, 0.5, **terms)
    outputs = [0, *(round(rng.uniform(0, top), 3) for _ in range(2))]
    assert_agrees(data, OneLotAtATime(read_case(data).book), outputs, some_winners(rng, data, 4))


def test_many_blocks_that_are_each_accepted_in_part_are_exact(compiled):
    """Values on a concave curve put every block at the margin, which defeats the first guess."""
    bids = [buyer(f"b{k}", (400, value, k - value)) for k in range(1, 151) for value in [k - k * k / 301]]
    data = case("random-power-vcg", {"kind": "quantiles", "probability": [1], "mwh": [5000]}, bids, lot_mwh=1)
    assert_agrees(data, OneLotAtATime(read_case(data).book), [0, 2500.5], ["b75"])


def test_a_table_of_prices_too_large_for_memory_is_built_in_parts(compiled, monkeypatch):
    rng = random.Random(2)
    data = random_power_case(rng, any_forecast(rng, 400), fine_block, 400, 2, 2)
    whole = Run(data)
    monkeypatch.setattr(counterfactuals, "_MAX_TABLE_ENTRIES", 400)
    parts = Run(data)
    assert parts.awards == whole.awards
    assert parts.settle(120.5) == whole.settle(120.5)


def test_both_paths_give_the_same_bits(monkeypatch):
    rng = random.Random(3)
    data = random_power_case(rng, any_forecast(rng, 60), fine_block, 25, 3, 4, reserve_price=20)
    outcomes = []
    for steps in (math.inf, 0):
        monkeypatch.setattr("twosettle.mechanisms.compiled.Kernel.plain_steps_left", steps)
        outcomes.append(Run(data).outcome)
    assert outcomes[0] == outcomes[1]


def test_the_order_of_bids_and_of_blocks_changes_nothing():
    rng = random.Random(4)
    for _ in range(30):
        data = random_power_case(rng, coarse_forecast(rng, 10), coarse_block, 6, 3, 2)
        bids = [bid | {"blocks": bid["blocks"][::-1]} for bid in rng.sample(data["bids"], 6)]
        first, second = Run(data), Run(data | {"bids": bids})
        assert (first.awards, first.settle(3.5)) == (second.awards, second.settle(3.5))


def test_a_scenario_split_in_halves_changes_nothing():
    bids = [buyer("a", (2, 50, 30)), buyer("b", (3, 40, 5)), buyer("c", (1, 45, 60))]
    whole = Run(case("random-power-vcg", discrete([1, 4], [0.4, 0.6]), bids, lot_mwh=1))
    split = Run(case("random-power-vcg", discrete([4, 1, 4], [0.3, 0.4, 0.3]), bids, lot_mwh=1))
    assert whole.outcome == split.outcome


def test_a_plan_grows_with_the_winners_and_not_with_their_square(compiled):
    rng = random.Random(5)
    forecast = {"kind": "quantiles", "probability": [1], "mwh": [2000]}
    plan = Run(random_power_case(rng, forecast, fine_block, 2000, 1, 1)).plan
    assert 500 < len(plan["winners"]) <= len(plan["changes"]["block"]) <= 2 * len(plan["winners"])


@pytest.mark.parametrize("value_share", [None, 0.6, 1])
def test_a_large_book_that_is_all_ties_takes_little_work(value_share, compiled, monkeypatch):
    """Equal bids, and values in proportion to losses, put every block at the margin at once."""
    monkeypatch.setattr("twosettle.mechanisms.random_power.selection.MAX_STEPS", 3000 * 400)
    losses = [80 if value_share is None else 10 + number / 50 for number in range(3000)]
    values = [loss * (value_share or 0.5) for loss in losses]
    bids = [buyer(f"b{k}", (1, values[k], losses[k] - values[k])) for k in range(3000)]
    run = Run(case("random-power-vcg", discrete([1000], [1]), bids, lot_mwh=1))
    assert run.outcome.objective == approx(sum(values[-1000:]))
    assert sum(award.day_ahead for award in run.awards.values()) == approx(-1000 * values[-1001])
