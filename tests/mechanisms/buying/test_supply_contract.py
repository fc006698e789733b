import hashlib
from random import Random

import numpy as np
import pytest

from tests.mechanisms.buying.support import (
    Market,
    Slow,
    close,
    generator,
    random_generators,
    refused,
    samples,
)
from twosettle.mechanisms.book import read_book
from twosettle.mechanisms.supply_contract import CONTRACT_PENALTY, CONTRACT_VCG, worth_hash

FORMS = ("contract-vcg", "contract-penalty")
CURVE = {"mwh": [0, 4, 12.5], "amount": [0, 400, 600]}
SALT = "a-long-random-salt"
TWO = [generator("a", samples(4, 8)), generator("b", samples(2, 6))]


def random_worth(rng, rising):
    if rng.random() < 0.5:
        price, demand = rng.uniform(10, 90), rng.choice([None, rng.uniform(3, 30)])
        return {"price": price, "demand_mwh": demand}, lambda x: price * min(x, demand or x), [demand or 0]
    mwh = [0, *sorted(rng.sample(range(1, 35), 3))]
    amount = sorted(rng.uniform(0, 900) for _ in mwh) if rising else [rng.uniform(-600, 900) for _ in mwh]
    return {"worth": {"mwh": mwh, "amount": amount}}, lambda x: np.interp(x, mwh, amount), mwh


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("seed", range(30))
def test_awards_and_payments_agree_with_quadrature(form, seed):
    rng = Random(seed)
    terms, worth, kinks = random_worth(rng, form == "contract-penalty")
    bids, places = random_generators(rng, rng.randint(1, 6)), rng.randint(1, 3)
    market = Market(form, bids, winners=places, **terms)
    scores = {bid["participant"]: Slow.of(bid).expect(worth, kinks) for bid in bids}
    best = [score for score in sorted(scores.values(), reverse=True) if score > 1e-9]
    assert sorted((scores[name] for name in market.awards), reverse=True) == close(best[:places])
    assert market.objective == close(sum(best[:places]))
    rival = max(best[places:], default=0)
    for name, capacity in market.awards.items():
        mwh, full = rng.uniform(0, capacity), worth(capacity)
        expected = (-rival, worth(mwh))
        if form == "contract-penalty" and full - rival > 1e-7:
            expected = (full, -full / (full - rival) * (full - worth(mwh)))
        assert (market.day_ahead[name], market.real_time(name, mwh)) == pytest.approx(expected, 1e-7, 1e-6)


@pytest.mark.parametrize("seed", range(25))
def test_the_buyer_expects_to_pay_less_under_vcg_than_under_penalties(seed):
    rng = Random(seed)
    terms, bids = random_worth(rng, True)[0], random_generators(rng, 4)
    vcg, penalty = (Market(form, bids, winners=2, **terms) for form in FORMS)
    assert vcg.awards == penalty.awards
    assert all(vcg.payoff(bid) <= penalty.payoff(bid) + 1e-9 for bid in bids)


def test_a_lone_bid_and_spare_places_have_no_rival():
    assert Market("contract-vcg", TWO, price=10, winners=5).day_ahead == {"a": 0, "b": 0}
    alone = Market("contract-penalty", TWO[:1], price=10)
    assert (alone.day_ahead["a"], alone.real_time("a", 7)) == (100, -30)


def test_a_forecast_that_adds_nothing_wins_nothing():
    assert Market("contract-vcg", [generator("a", samples(0))], price=10).awards == {}


def test_a_rival_as_good_as_full_output_brings_the_vcg_form():
    market = Market("contract-penalty", TWO, price=0.3, demand_mwh=0.1)
    (winner,) = market.awards
    assert (market.day_ahead[winner], market.real_time(winner, 0.05)) == close((-0.03, 0.015))
    assert market.worst(winner) is None


def test_scores_that_differ_only_by_float_error_go_to_the_draw():
    bids = [generator("a", samples(0.1, 0.2)), generator("b", samples(0.15))]
    assert {name for n in range(20) for name in Market(FORMS[0], bids, price=1, id=str(n)).awards} == {
        "a",
        "b",
    }


def test_a_penalty_cap_scales_the_whole_payoff_down():
    bids = [generator("a", samples(10)), generator("b", samples(9))]
    market = Market("contract-penalty", bids, price=10, penalty_cap=3)
    assert (market.day_ahead["a"], market.real_time("a", 0), market.worst("a")) == (30, -300, 300)


def test_a_hidden_curve_clears_as_the_open_one_does():
    digest = hashlib.sha256(f"{SALT}\n0 0\n4 400\n12.5 600\n".encode()).hexdigest()
    assert worth_hash(CURVE, SALT) == digest
    for form in FORMS:
        hidden = Market(form, TWO, worth=CURVE, salt=SALT, worth_hash=digest)
        assert hidden.outcome == Market(form, TWO, worth=CURVE).outcome


def test_bids_are_taken_while_the_curve_is_hidden_and_only_caps_bound_them():
    for mechanism, caps, worst in [
        (CONTRACT_VCG, {}, None),
        (CONTRACT_VCG, {"worth_cap": 700}, 700),
        (CONTRACT_PENALTY, {"worth_cap": 700}, None),
        (CONTRACT_PENALTY, {"worth_cap": 700, "penalty_cap": 2}, 1400),
    ]:
        book = read_book(mechanism, "x", {"worth_hash": worth_hash(CURVE, SALT), **caps}, TWO)
        assert mechanism.worst_payment(book.terms, book.bids[0]) == worst


@pytest.mark.parametrize(
    ("revealed", "code"),
    [
        ({}, "worth_not_revealed"),
        ({"worth": CURVE}, "worth_not_revealed"),
        ({"worth": CURVE, "salt": SALT + "!"}, "worth_hash_mismatch"),
        ({"worth": CURVE | {"amount": [0, 400.0000001, 600]}, "salt": SALT}, "worth_hash_mismatch"),
    ],
)
def test_a_curve_that_is_not_the_promised_one_is_refused(revealed, code):
    assert refused("contract-vcg", TWO, worth_hash=worth_hash(CURVE, SALT), **revealed)[0] == code


def test_a_hidden_curve_exposes_a_forecast_that_only_has_the_right_mean():
    truth, rival = generator("a", samples(2, 10)), generator("b", samples(5))
    lie = generator("a", samples(6))

    def payoffs(**terms):
        return [Market("contract-vcg", [bid, rival], **terms).payoff(truth) for bid in (truth, lie)]

    assert payoffs(price=10) == [10, 10]
    assert payoffs(worth={"mwh": [0, 6], "amount": [0, 60]}) == close([0, -10])


@pytest.mark.parametrize(
    ("form", "terms", "field"),
    [
        (0, {}, "price"),
        (0, {"price": 1, "worth": CURVE}, "price"),
        (0, {"price": 1, "winners": 0}, "winners"),
        (0, {"price": 1, "winners": True}, "winners"),
        (0, {"price": 1, "penalty_cap": 2}, "penalty_cap"),
        (0, {"worth": CURVE, "salt": SALT}, "salt"),
        (0, {"worth": CURVE, "worth_cap": 599}, "worth.amount"),
        (0, {"worth": CURVE | {"mwh": [1, 2, 3]}}, "worth.mwh[0]"),
        (0, {"worth": CURVE | {"mwh": [0, 2, 2]}}, "worth.mwh[2]"),
        (0, {"worth": CURVE | {"amount": [0, 2]}}, "worth.amount"),
        (1, {"worth": CURVE | {"amount": [0, 5, 4]}}, "worth.amount[2]"),
        (1, {"worth": CURVE | {"amount": [-1, 4, 5]}}, "worth.amount[0]"),
    ],
)
def test_bad_terms_are_refused(form, terms, field):
    assert refused(FORMS[form], TWO, **terms)[1] == f"auction.{field}"
