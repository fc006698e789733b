from random import Random

import numpy as np
import pytest
from scipy import optimize

from tests.mechanisms.buying.support import (
    KINDS,
    POINT_KINDS,
    Market,
    Slow,
    close,
    generator,
    random_forecast,
    random_generators,
    refused,
    samples,
)
from twosettle.mechanisms.assignment.fleet import Fleet
from twosettle.mechanisms.forecast import read_forecast

VCG, ASK = "assignment-vcg", "assignment-ask"
SPOT = 100


def ask(name, price, mwh):
    return {"participant": name, "ask": price, "max_mwh": mwh}


def random_asks(rng, count):
    prices = [rng.choice([5 * rng.randint(0, 22), rng.uniform(0, 110)]) for _ in range(count)]
    return [ask(f"farm-{n}", price, rng.randint(1, 30)) for n, price in enumerate(prices)]


def random_demand(rng, most, kinds=KINDS):
    forecast = random_forecast(rng, most, kinds)
    return forecast if forecast["kind"] == "weibull" else forecast | {"capacity_mwh": most}


def linear_programme(bids, demand, nudge=0.0):
    """The least cost and its total award. Each scenario's shortfall is a variable."""
    cases = [
        (n, *case) for n, bid in enumerate(bids) if "forecast" in bid for case in Slow.of(bid).masses.items()
    ]
    cases += [(slice(len(bids)), *case) for case in Slow(demand).masses.items()]
    rows, limits = np.hstack((np.zeros((len(cases), len(bids))), -np.eye(len(cases)))), []
    for row, (owner, mwh, _) in zip(rows, cases, strict=True):
        row[owner] = sign = -1 if isinstance(owner, slice) else 1
        limits.append(sign * mwh)
    costs = [bid.get("ask", 0) + nudge for bid in bids] + [SPOT * chance for *_, chance in cases]
    bounds = [(0, bid.get("max_mwh") or bid["capacity_mwh"]) for bid in bids] + [(0, None)] * len(cases)
    solved = optimize.linprog(costs, rows, limits, bounds=bounds)
    return solved.fun, solved.x[: len(bids)].sum()


def own_cost(bid, mwh):
    return bid["ask"] * mwh if "ask" in bid else SPOT * Slow.of(bid).shortfall(mwh)


def total_cost(bids, demand, awards):
    supplied = sum(awards.values())
    spot = SPOT * Slow(demand).expect(lambda z: max(z - supplied, 0), [supplied])
    return spot + sum(own_cost(bid, awards.get(bid["participant"], 0)) for bid in bids)


def assert_vcg_payments(market, bids, least_cost):
    for bid in bids:
        name, others = bid["participant"], [other for other in bids if other is not bid]
        paid = own_cost(bid, market.awards.get(name, 0)) + least_cost(others) - market.objective
        assert market.day_ahead[name] == close(paid)


@pytest.mark.parametrize("name", [VCG, ASK])
@pytest.mark.parametrize("seed", range(25))
def test_point_masses_agree_with_a_linear_programme(name, seed):
    rng = Random(seed)
    count, demand = rng.randint(1, 5), random_demand(rng, 70, POINT_KINDS)
    bids = random_asks(rng, count) if name == ASK else random_generators(rng, count, POINT_KINDS)
    market = Market(name, bids, spot_price=SPOT, demand=demand)
    assert market.objective == close(linear_programme(bids, demand)[0])
    assert market.objective == close(total_cost(bids, demand, market.awards))
    assert sum(market.awards.values()) == close(linear_programme(bids, demand, nudge=1e-4)[1])
    assert_vcg_payments(market, bids, lambda others: linear_programme(others, demand)[0])


@pytest.mark.parametrize("name", [VCG, ASK])
@pytest.mark.parametrize("seed", range(15))
def test_every_kind_is_optimal_and_paid_as_if_cleared_again(name, seed):
    rng = Random(seed)
    count, demand = rng.randint(1, 4), random_demand(rng, 90)
    bids = random_asks(rng, count) if name == ASK else random_generators(rng, count)
    market = Market(name, bids, spot_price=SPOT, demand=demand)
    assert market.objective == close(total_cost(bids, demand, market.awards))
    limits = {bid["participant"]: bid.get("max_mwh") or bid["capacity_mwh"] for bid in bids}
    # The cost is convex, so it is least if no small move into, out of or between awards lowers it.
    for more, less in ((more, less) for more in (None, *limits) for less in (None, *limits) if more != less):
        moved = {
            each: market.awards.get(each, 0) + 1e-3 * ((each == more) - (each == less)) for each in limits
        }
        if all(0 <= moved[each] <= limits[each] for each in limits):
            assert total_cost(bids, demand, moved) >= market.objective - 1e-7
    assert_vcg_payments(
        market, bids, lambda others: Market(name, others, spot_price=SPOT, demand=demand).objective
    )


def test_a_large_mixed_book_is_paid_as_if_cleared_again_with_few_passes(monkeypatch):
    rng, passes, total = Random(3), [], Fleet.curved_total
    bids = [*random_generators(rng, 400), generator("giant", random_forecast(rng, 2000, ["beta"]), 2000)]
    terms = {"spot_price": SPOT, "demand": {"kind": "weibull", "shape": 5, "scale_mwh": 5000}}
    monkeypatch.setattr(Fleet, "curved_total", lambda fleet, at: passes.extend(set(at)) or total(fleet, at))
    market = Market(VCG, bids, **terms)
    assert len(passes) < 300 < len(market.awards)
    for bid in bids[-6:]:
        name, without = bid["participant"], Market(VCG, [each for each in bids if each is not bid], **terms)
        saving = market.day_ahead[name] - own_cost(bid, market.awards.get(name, 0))
        assert saving == close(without.objective - market.objective)


def test_one_nearly_upright_forecast_does_not_blur_the_others():
    bids, demand = random_generators(Random(0), 6, ["quantiles"]), samples(40, 90)

    def payments(gap):
        steep = {"kind": "quantiles", "mwh": [1, 9], "probability": [0.01, 0.01 + gap]}
        return Market(VCG, [*bids, generator("steep", steep)], spot_price=SPOT, demand=demand).day_ahead

    assert payments(1e-16) == close(payments(0))


@pytest.mark.parametrize("seed", range(8))
def test_asking_the_marginal_cost_for_the_efficient_award_is_an_equilibrium(seed):
    rng = Random(seed)
    farms = random_generators(rng, 3, ["beta"])
    terms = {"spot_price": SPOT, "demand": random_demand(rng, 60, ["beta", "weibull"])}
    efficient = Market(VCG, farms, **terms).awards
    margin = SPOT * (1 - float(read_forecast(terms["demand"]).distribution().cdf(sum(efficient.values()))))
    asks = [ask(name, margin, mwh) for name, mwh in efficient.items()]
    assert Market(ASK, asks, **terms).awards == close(efficient)

    def payoff(bid):
        market = Market(ASK, [bid, *asks[1:]], **terms)
        return market.day_ahead["farm-0"] - own_cost(farms[0], market.awards.get("farm-0", 0))

    changes = [(rng.choice([0, 0.9, 1, 1.1]), rng.uniform(0.5, 1.5)) for _ in range(8)]
    best_other = max(payoff(ask("farm-0", margin * a, asks[0]["max_mwh"] * b)) for a, b in changes)
    assert best_other <= payoff(asks[0]) + 1e-7


def test_equal_steps_share_in_proportion():
    asks = Market(ASK, [ask("a", 30, 10), ask("b", 30, 30)], spot_price=SPOT, demand=samples(8))
    assert asks.awards == close({"a": 2, "b": 6}) and asks.day_ahead == close({"a": 60, "b": 180})
    sure = [generator("a", samples(2)), generator("b", samples(6))]
    assert Market(VCG, sure, spot_price=SPOT, demand=samples(4)).awards == close({"a": 1, "b": 3})


def test_a_megawatt_hour_that_saves_only_what_it_costs_is_not_assigned():
    for chance in (0.1, 0.2, 0.3, 0.7, 0.9):
        demand = {"kind": "discrete", "mwh": [2, 9], "probability": [1 - chance, chance]}
        assert Market(ASK, [ask("a", SPOT * chance, 20)], spot_price=SPOT, demand=demand).awards == {"a": 2}
    assert Market(ASK, [ask("a", SPOT, 20)], spot_price=SPOT, demand=samples(5)).awards == {}
    assert Market(VCG, [generator("a", samples(3))], spot_price=SPOT, demand=samples(9)).awards == {"a": 3}
    assert Market(VCG, [generator("a", samples(3))], spot_price=SPOT, demand=samples(0)).awards == {}
    assert Market(VCG, [generator("a", samples(3))], spot_price=0, demand=samples(9)).awards == {}


def test_with_no_bids_all_demand_is_bought_at_spot():
    assert Market(VCG, [], spot_price=SPOT, demand=samples(2, 4)).objective == 300


def test_an_ask_above_capacity_and_a_demand_with_no_top_are_refused():
    bid = ask("a", 1, 11) | {"capacity_mwh": 10}
    assert refused(ASK, [bid], spot_price=1, demand=samples(1)) == ("above_capacity", "bids[0].max_mwh")
    demand = {"kind": "quantiles", "mwh": [3], "probability": [0.5]}
    assert refused(ASK, [], spot_price=1, demand=demand)[1] == "auction.demand.capacity_mwh"
