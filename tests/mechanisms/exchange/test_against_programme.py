import json
from pathlib import Path

import numpy as np
import pytest

from tests.mechanisms.exchange.markets import JOINS, answered, random_case
from tests.mechanisms.exchange.slow_method import Programme, outcomes_of, slow_answer
from twosettle.cases import read_case
from twosettle.mechanisms.exchange.payments import Clearing

KNOWN = sorted((Path(__file__).parents[2] / "cases" / "two-sided").glob("exchange-*.json"))


def assert_agrees(found, expected, within=1e-5):
    assert found["objective"] == pytest.approx(expected["objective"], abs=within, rel=1e-7)
    for name, figures in expected["participants"].items():
        own = {key: found["participants"][name][key] for key in figures}
        assert own == pytest.approx(figures, abs=within, rel=1e-7), name


@pytest.mark.parametrize("path", KNOWN, ids=lambda path: path.stem)
def test_a_case_gets_its_known_answer(path):
    case, expected = (json.loads(each.read_text()) for each in (path, path.with_suffix(".expected")))
    assert_agrees(answered(case), expected)


@pytest.mark.parametrize("join", JOINS, ids=str)
@pytest.mark.parametrize("pricing", ["vcg", "marginal"])
def test_awards_and_payments_are_those_of_one_programme_over_all_outcomes(pricing, join):
    for seed in range(12):
        case = random_case(seed, pricing, join, plants=None if pricing == "vcg" else 1 + seed % 3)
        assert_agrees(answered(case), slow_answer(case), within=3e-5)


@pytest.mark.parametrize("join", JOINS[:2], ids=str)
@pytest.mark.parametrize("pricing", ["vcg", "marginal"])
def test_on_a_network_too(pricing, join):
    for seed in range(8):
        case = random_case(seed, pricing, join, plants=3, network=True)
        found = answered(case)
        assert_agrees(found, slow_answer(case), within=3e-5)
        assert found["congestion_rent"] >= 0


@pytest.mark.parametrize("network", [False, True])
def test_among_ties_every_absence_still_reaches_the_greatest_welfare(network):
    for seed in range(30):
        case = random_case(seed, "vcg", JOINS[seed % (2 if network else 3)], tied=True, network=network)
        book, outcomes = read_case(case).book, outcomes_of(case)
        clearing = Clearing(book.terms, book.bids, "vcg")
        assert clearing.objective == pytest.approx(Programme(case, outcomes).solve().objective, abs=1e-6)
        for owner, bid in enumerate(book.bids):
            found = clearing.found.objective_without.get(owner, clearing.objective)
            assert found == pytest.approx(
                Programme(case, outcomes, bid.participant).solve().objective, abs=1e-6
            )


SLOPED = [
    {"kind": "quantiles", "probability": [0.1, 0.5, 0.9], "mwh": [20, 120, 260]},
    {"kind": "weibull", "shape": 2, "scale_mwh": 150},
    {"kind": "beta", "a": 2, "b": 3, "capacity_mwh": 300},
]


@pytest.mark.parametrize("forecast", [None, *SLOPED], ids=lambda each: each and each["kind"])
def test_in_a_large_book_each_absence_is_what_clearing_again_gives(forecast):
    case = random_case(1, "vcg", JOINS[bool(forecast)], plants=1 if forecast else 30, buyers=80, members=20)
    case["bids"][0] |= {"forecast": forecast, "capacity_mwh": 300} if forecast else {}
    book = read_case(case).book
    clearing = Clearing(book.terms, book.bids, "vcg")
    merit, paid = clearing.merit, clearing.day_ahead()
    own = clearing.shares.totals(merit.value * clearing.found.accepted, len(book.bids))
    assert np.count_nonzero(paid) > 20
    for owner in range(len(book.bids)):
        again = Clearing(book.terms, [*book.bids[:owner], *book.bids[owner + 1 :]], "marginal")
        values = [each.merit.value @ each.found.accepted for each in (clearing, again)]
        assert paid[owner] == pytest.approx((values[0] - own[owner] - values[1]) / 1e6, abs=1e-6)
        without = clearing.found.objective_without.get(owner, clearing.objective)
        assert without == pytest.approx(again.objective, abs=1e-6)
