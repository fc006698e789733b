"""What every buying mechanism promises."""

import json
from dataclasses import replace
from pathlib import Path
from random import Random

import pytest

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
from tests.mechanisms.buying.test_assignment import random_asks, random_demand
from tests.mechanisms.buying.test_bundle import random_bundle
from tests.mechanisms.buying.test_supply_contract import random_worth
from tests.mechanisms.buying.test_transmission import random_carriers
from twosettle.cases import answer, load_case
from twosettle.errors import Refusal
from twosettle.mechanisms.interface import Actuals

BY_FORECAST = [
    "contract-vcg",
    "contract-penalty",
    "bundle-vcg",
    "bundle-penalty",
    "transmission-vcg",
    "assignment-vcg",
]
NAMES = [*BY_FORECAST, "assignment-ask"]
pytestmark = pytest.mark.filterwarnings("error")


def random_auction(name, rng, kinds=KINDS):
    cap = {"penalty_cap": rng.choice([None, 2])} if name.endswith("penalty") else {}
    if name.startswith("bundle"):
        bids, terms = random_bundle(rng, 2, 2, kinds)
        return bids, terms | cap
    bids = random_asks(rng, 4) if name == "assignment-ask" else random_generators(rng, 4, kinds)
    if name.startswith("contract"):
        return bids, random_worth(rng, bool(cap))[0] | {"winners": 2} | cap
    if name.startswith("assignment"):
        return bids, {"spot_price": 80, "demand": random_demand(rng, 80)}
    return bids + random_carriers(rng, bids, 2), {"price": 40, "cost_cap": rng.choice([None, 900])}


def markets(name, count, kinds=KINDS):
    rng = Random(name)
    for _ in range(count):
        bids, terms = random_auction(name, rng, kinds)
        yield rng, bids, terms, Market(name, bids, **terms)


@pytest.mark.parametrize("name", BY_FORECAST)
def test_a_true_forecast_is_best_and_expects_no_loss(name):
    for rng, (truth, *others), terms, market in markets(name, 8):
        honest = market.payoff(truth)
        assert honest >= -1e-6
        for _ in range(4):
            lie = truth | {"forecast": random_forecast(rng, truth["capacity_mwh"])}
            false = Market(name, [lie, *others], **terms)
            if name != "bundle-penalty" or false.awards == market.awards or not honest:
                assert false.payoff(truth) <= honest + 1e-6


@pytest.mark.parametrize("name", BY_FORECAST)
def test_the_expected_payoff_is_the_mean_of_what_is_paid(name):
    for rng, bids, _, market in markets(name, 6, POINT_KINDS):
        for bid in bids[:4]:
            truth = bid | {"forecast": random_forecast(rng, bid["capacity_mwh"], POINT_KINDS)}
            paid = [chance * market.net(bid["participant"], x) for x, chance in Slow.of(truth).masses.items()]
            assert market.payoff(truth) == close(sum(paid))


@pytest.mark.parametrize("name", NAMES)
def test_no_output_costs_a_bidder_more_than_its_worst_payment(name):
    bounded = 0
    for rng, _, _, market in markets(name, 15):
        for winner, mwh in market.awards.items():
            if (worst := market.worst(winner)) is not None:
                bounded += 1
                assert all(market.net(winner, x) >= -worst - 1e-6 for x in (0, rng.uniform(0, mwh), 2 * mwh))
    assert bounded > 10


@pytest.mark.parametrize("name", NAMES)
def test_explanations_add_up_and_name_no_rival(name):
    for rng, _, _, market in markets(name, 4):
        meter = {bidder: rng.uniform(0, 45) for bidder in market.day_ahead}
        for bidder in meter:
            told = market.mechanism.explain(market.book, bidder, Actuals(meter))
            assert sum(line.amount for line in told.day_ahead) == close(market.day_ahead[bidder])
            assert sum(line.amount for line in told.real_time) == close(
                market.real_time(bidder, meter[bidder])
            )
            assert not any(other in repr(told) for other in meter if other != bidder)
        assert market.mechanism.explain(market.book, bidder, None).real_time is None
    with pytest.raises(Refusal, match="no bid"):
        market.mechanism.explain(market.book, "stranger", None)


@pytest.mark.parametrize("name", NAMES)
def test_alternatives_are_valid_bids(name):
    for _, _, _, market in markets(name, 3):
        mechanism, terms = market.mechanism, market.book.terms
        for bid in market.book.bids:
            alternatives = mechanism.alternatives(terms, bid)
            assert len(alternatives) >= 2
            for _, other in alternatives:
                mechanism.check_bid(terms, mechanism.bid_model.parse(json.loads(other.model_dump_json())))


@pytest.mark.parametrize("name", NAMES)
def test_order_does_not_matter_and_a_stored_plan_settles_from_the_meters_that_it_needs(name):
    for rng, bids, terms, market in markets(name, 5):
        assert Market(name, rng.sample(bids, len(bids)), **terms).outcome == market.outcome
        plan, mechanism = market.outcome.plan, market.mechanism
        stored = json.loads(json.dumps(plan, allow_nan=False, sort_keys=True))
        needed = mechanism.needs(stored, None).meters
        assert set(needed) == {winner for winner in market.awards if winner.startswith("farm")}
        actuals = Actuals(dict.fromkeys(needed, 3.0))
        assert mechanism.settle(stored, actuals) == mechanism.settle(plan, actuals)


@pytest.mark.parametrize("name", NAMES)
def test_no_bids_give_no_award_and_need_no_meter(name):
    market = Market(name, [], **random_auction(name, Random(0))[1])
    assert market.outcome.awards == {} and market.mechanism.needs(market.outcome.plan, None).meters == ()
    assert market.mechanism.settle(market.outcome.plan, Actuals()) == {}


@pytest.mark.parametrize("name", NAMES)
def test_output_above_the_award_earns_nothing_more(name):
    for _, _, _, market in markets(name, 3):
        assert all(market.net(each, mwh) == market.net(each, mwh + 5) for each, mwh in market.awards.items())


@pytest.mark.parametrize("name", BY_FORECAST)
@pytest.mark.parametrize(
    "forecast",
    [
        samples(41),
        {"kind": "beta", "a": 2, "b": 2, "capacity_mwh": 41},
        {"kind": "weibull", "shape": 2, "scale_mwh": 9, "capacity_mwh": 41},
        {"kind": "quantiles", "mwh": [3], "probability": [0.5], "capacity_mwh": 41},
    ],
)
def test_a_forecast_above_the_capacity_is_refused(name, forecast):
    bids, terms = random_auction(name, Random(0))
    code, field = refused(name, [bids[0] | {"forecast": forecast}], **terms)
    assert code == "above_capacity" and field.startswith("bids[0].forecast.")


@pytest.mark.parametrize(
    ("name", "terms", "more", "others"),
    [
        ("contract-vcg", {}, {}, []),
        ("contract-penalty", {}, {}, []),
        ("bundle-vcg", {"links": ["wind"], "combine": "min"}, {"link": "wind"}, []),
        ("transmission-vcg", {}, {}, [{"participant": "line", "cost": [1]}]),
    ],
)
def test_an_exact_tie_goes_to_the_lowest_draw(name, terms, more, others):
    bids = [generator("a", samples(2, 4), **more), generator("b", samples(3), **more), *others]
    market, winners = Market(name, bids, price=10, **terms), set()
    for auction in map(str, range(12)):
        book = replace(market.book, auction=auction)
        winner = min("ab", key=book.draw)
        assert market.mechanism.clear(book).awards[winner].quantity == 10
        winners.add(winner)
    assert winners == {"a", "b"}


@pytest.mark.parametrize("name", NAMES)
def test_the_example_runs_both_stages(name):
    case = load_case(Path(__file__).parents[3] / "examples" / "cases" / f"{name}.json")
    assert case.mechanism.name == name
    assert any(row["real_time"] for row in answer(case)["participants"].values())
