import math
from itertools import product
from random import Random

import pytest

from tests.mechanisms.buying.support import (
    KINDS,
    POINT_KINDS,
    Market,
    Slow,
    close,
    generator,
    random_generators,
    refused,
    samples,
)
from twosettle.mechanisms.bundle import BUNDLE_VCG, expectation, search
from twosettle.mechanisms.bundle.expectation import expected_energy
from twosettle.mechanisms.forecast import read_forecast
from twosettle.mechanisms.interface import Actuals

FORMS = ("bundle-vcg", "bundle-penalty")
PAIR = {"price": 10, "links": ["wind", "sun"], "combine": "min"}


def random_bundle(rng, links, each, kinds):
    names = [f"link-{n}" for n in range(links)]
    bids = [
        bid | {"link": names[n % links]} for n, bid in enumerate(random_generators(rng, each * links, kinds))
    ]
    combine = rng.choice(["min", "sum"])
    demand = rng.choice([None, *[rng.uniform(2, 14) * (links if combine == "sum" else 1)] * 3])
    return bids, {"price": 50, "links": names, "combine": combine, "demand_mwh": demand}


def enumerated(terms, outputs):
    combine = {"min": min, "sum": sum}[terms["combine"]]
    return terms["price"] * sum(
        math.prod(chance for _, chance in case)
        * min(combine(mwh for mwh, _ in case), terms["demand_mwh"] or math.inf)
        for case in product(*(output.items() for output in outputs))
    )


def assert_best_of_all(market, bids, terms, worth):
    """Returns each winner's rival."""
    links = [[bid["participant"] for bid in bids if bid["link"] == link] for link in terms["links"]]
    worths = {frozenset(names): worth(names) for names in product(*links)}
    assert market.objective == close(max(worths.values()))
    assert worths.get(frozenset(market.awards), 0) == close(market.objective)
    return {
        name: max((value for names, value in worths.items() if name not in names), default=0)
        for name in market.awards
    }


@pytest.mark.parametrize("seed", range(50))
def test_point_forecasts_agree_with_enumeration(seed):
    rng = Random(seed)
    bids, terms = random_bundle(rng, rng.randint(1, 4), rng.randint(1, 3), POINT_KINDS)
    masses = {bid["participant"]: Slow.of(bid).masses for bid in bids}
    vcg, penalty = (Market(form, bids, **terms) for form in FORMS)
    rivals = assert_best_of_all(vcg, bids, terms, lambda names: enumerated(terms, map(masses.get, names)))
    for name, capacity in vcg.awards.items():
        mwh, others = rng.uniform(0, capacity), [masses[other] for other in vcg.awards if other != name]
        got, full = (enumerated(terms, [{pinned: 1}, *others]) for pinned in (mwh, capacity))
        expected = (-rivals[name], got)
        assert (vcg.day_ahead[name], vcg.real_time(name, mwh)) == close(expected)
        if full - rivals[name] > 1e-7:
            expected = (full, -full / (full - rivals[name]) * (full - got))
        assert (penalty.day_ahead[name], penalty.real_time(name, mwh)) == close(expected)


@pytest.mark.parametrize("combine", [min, sum])
@pytest.mark.parametrize("kinds", list(product(KINDS[1:], repeat=2)), ids="+".join)
def test_two_forecasts_of_any_kinds_agree_with_nested_quadrature(combine, kinds):
    rng = Random(str(kinds))
    bids = [random_generators(rng, 1, [kind])[0] for kind in kinds]
    first, second = map(Slow.of, bids)
    demand = rng.uniform(0.3, 0.7) * combine(bid["capacity_mwh"] for bid in bids)
    slow = first.expect(
        lambda x: second.expect(lambda y: min(combine((x, y)), demand), [x, demand, demand - x]),
        [demand, *second.corners, *(demand - corner for corner in second.corners)],
    )
    outputs = [read_forecast(bid["forecast"]).distribution(bid["capacity_mwh"]) for bid in bids]
    tolerance = demand * (1e-10 if combine is min else 1e-8)
    assert expected_energy(combine.__name__, demand)(outputs) == pytest.approx(slow, abs=tolerance)


@pytest.mark.parametrize("seed", range(10))
def test_bounds_never_rule_out_the_best_of_continuous_forecasts(seed):
    bids, terms = random_bundle(Random(seed), 3, 3, KINDS)
    market, energy = (
        Market("bundle-vcg", bids, **terms),
        expected_energy(terms["combine"], terms["demand_mwh"]),
    )
    outputs = {bid.participant: bid.output() for bid in market.book.bids}
    rivals = assert_best_of_all(market, bids, terms, lambda names: 50 * energy([outputs[n] for n in names]))
    assert {name: -market.day_ahead[name] for name in rivals} == close(rivals)


def test_too_many_point_masses_stay_within_the_stated_error(monkeypatch):
    outputs = [read_forecast(samples(0, 1, 3.3)).distribution()] * 3
    exact = expectation.CappedSum(6.6)(outputs)
    monkeypatch.setattr(expectation, "MAX_EXACT_SUMS", 1)
    assert 0 <= exact - expectation.CappedSum(6.6)(outputs) <= 1.6e-5 * 3 * 6.6


@pytest.mark.parametrize(("combine", "demand"), [("min", None), ("sum", None), ("sum", 130), ("sum", 25)])
def test_a_trillion_bundles_clear_with_few_of_them_valued(monkeypatch, combine, demand):
    monkeypatch.setattr(search, "MAX_VALUED_BUNDLES", 200)
    bids, terms = random_bundle(Random(1), 6, 100, ("quantiles", "samples"))
    assert len(Market("bundle-vcg", bids, **terms | {"combine": combine, "demand_mwh": demand}).awards) == 6


@pytest.mark.parametrize("combine", ["min", "sum"])
def test_many_equal_bundles_go_to_the_first_drawn_on_each_link(combine):
    bids = [generator(f"{link}{n}", samples(2, 9), link=link) for link in "abcdefgh" for n in range(9)]
    market = Market("bundle-vcg", bids, price=10, links=list("abcdefgh"), combine=combine, demand_mwh=40)
    assert set(market.awards) == {
        min((f"{c}{n}" for n in range(9)), key=market.book.draw) for c in "abcdefgh"
    }
    assert {market.day_ahead[name] for name in market.awards} == {-market.objective}


@pytest.mark.parametrize("combine", ["min", "sum"])
def test_a_link_with_no_bid_awards_nothing(combine):
    market = Market("bundle-vcg", [generator("a", samples(5), link="wind")], **PAIR | {"combine": combine})
    assert (market.objective, market.awards) == (0, {})
    assert "nobody bid on sun" in market.mechanism.explain(market.book, "a", None).award


def test_lone_bidders_are_each_paid_the_whole_worth_and_the_deficit_is_reported():
    bids = [generator("a", samples(5), link="wind"), generator("b", samples(3, 9), link="sun")]
    market = Market("bundle-vcg", bids, **PAIR)
    assert market.outcome.report == close({"expected_payments": 80, "deficit": 40})


def test_in_the_penalty_form_a_false_forecast_can_gain_by_changing_its_partner():
    truth = generator("a", samples(5, 10), link="wind")
    others = [
        generator("rival", samples(4), link="wind"),
        generator("steady", samples(5), link="sun"),
        generator("gusty", samples(3, 10), link="sun"),
    ]
    bids = (truth, truth | {"forecast": samples(5)})
    vcg, penalty = ([Market(form, [bid, *others], **PAIR).payoff(truth) for bid in bids] for form in FORMS)
    assert vcg == close([12.5, 10])
    assert penalty == close([32.5, 50])


def test_a_bundle_past_its_limits_is_refused(monkeypatch):
    crowd = [generator(str(n), samples(1), link="wind") for n in range(2001)]
    long = generator("a", samples(*[1] * 1001), link="wind")
    assert refused(FORMS[0], crowd, **PAIR) == ("bundle_too_large", "bids")
    assert refused(FORMS[0], [long], **PAIR) == ("bundle_too_large", "bids[0].forecast.mwh")
    assert refused(FORMS[0], [], **PAIR | {"links": list("abcdefghijklm")})[1] == "auction.links"
    bids, terms = random_bundle(Random(0), 3, 3, KINDS)
    for limit in ("MAX_VALUED_BUNDLES", "MAX_PARTIAL_BUNDLES"):
        with monkeypatch.context() as patch:
            patch.setattr(search, limit, 1)
            assert refused(FORMS[0], bids, **terms) == ("bundle_too_large", "bids")


def test_unknown_and_repeated_links_are_refused():
    assert refused(FORMS[0], [generator("a", samples(1), link="tide")], **PAIR) == (
        "unknown_link",
        "bids[0].link",
    )
    assert refused(FORMS[0], [], **PAIR | {"links": ["a", "a"]})[1] == "auction.links[1]"


def test_an_award_of_version_one_settles_with_the_tail_that_zero_quantiles_had_then():
    night = {"kind": "quantiles", "probability": [0.9], "mwh": [0]}
    forecasts = [["sun", 10, night], ["wind", 10, samples(10)]]
    plan = {
        "winners": {"sun": [10, 0, 100, None], "wind": [10, 0, 5, None]},
        "valuation": {"price": 10, "combine": "min", "demand_mwh": None, "forecasts": forecasts},
    }
    assert BUNDLE_VCG.settle(plan, Actuals({"sun": 0, "wind": 10}))["wind"].real_time == close(5)


@pytest.mark.parametrize(("version", "mean_mwh"), [(2, 2.5), (3, 2)])
def test_an_award_settles_with_the_default_tail_of_its_own_version(version, mean_mwh):
    dusk = {"kind": "quantiles", "probability": [0.5, 0.75], "mwh": [2, 3]}
    forecasts = [["sun", 8, dusk], ["wind", 10, samples(10)]]
    valuation = {"price": 10, "combine": "min", "demand_mwh": None, "forecasts": forecasts}
    plan = {"winners": {"wind": [10, 0, 5, None]}, "valuation": valuation | {"version": version}}
    assert BUNDLE_VCG.settle(plan, Actuals({"wind": 10}))["wind"].real_time == close(10 * mean_mwh)
