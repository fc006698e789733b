import hashlib
import json
import math
import subprocess
import sys
from fractions import Fraction

import pytest

import twosettle
from tests.mechanisms.reserve.enumeration import SWISS, bid, book, clear, market, terms
from twosettle.errors import Refusal
from twosettle.mechanisms.interface import Actuals, Needs
from twosettle.mechanisms.reserve import RESERVE, mixed_integer, problem

PRICES = {"energy_price": 90, "penalty_price": 250}
PLANTS = [bid("a", (10, 100)), bid("b", (10, 150)), bid("c", (10, 900))]
# A divisible offer on a grid this fine is beyond the tables.
FINE = [bid("a", (10.000001, 100, {"min_mw": 1})), bid("b", (10, 150)), bid("c", (10, 900))]


def refusal(work, *arguments):
    with pytest.raises(Refusal) as caught:
        work(*arguments)
    return caught.value.code, caught.value.field


def test_no_bids_buy_nothing_and_cost_the_shortage():
    outcome = clear(terms(5), [])
    assert (outcome.objective, outcome.awards, outcome.report["vcg_in_core"]) == (5000, {}, True)
    assert RESERVE.needs(outcome.plan, None) == Needs()


@pytest.mark.parametrize(("need_mw", "cost"), [(0, 0), (10, 10_000)])
def test_an_offer_that_adds_nothing_is_not_taken(need_mw, cost):
    assert clear(terms(need_mw), [bid("a", (10, cost))]).awards["a"] == (0, 0)


@pytest.mark.parametrize("more", [{}, {"min_mw": 1}])
def test_equal_offers_with_room_for_one_go_by_the_draw(more):
    winners = set()
    for auction in "abcdefgh":
        first = min("xy", key=lambda name: hashlib.sha256(f"{auction}\n{name}".encode()).digest())
        awards = clear(terms(10), [bid(name, (10, 50, more)) for name in "xy"], auction).awards
        assert sorted(awards.values()) == [(0, 0), (10, 50)] and awards[first].quantity == 10
        winners.add(first)
    assert winners == {"x", "y"}


def test_tenths_add_up_so_no_residue_reaches_the_dear_offer():
    bids = [bid("a", (0.7, 1)), bid("b", (0.1, 1)), bid("dear", (5, 50))]
    outcome = clear(terms(0.8, "pay-as-bid", shortage_price=1e9), bids)
    assert (outcome.objective, outcome.awards["dear"]) == (2, (0, 0))


def test_a_divisible_offer_is_taken_in_part_but_never_under_its_minimum():
    offers = [bid("a", (40, 400, {"min_mw": 15}))]
    assert clear(terms(22.5, "pay-as-bid"), offers).awards["a"] == (22.5, 225)
    assert clear(terms(5, "pay-as-bid"), offers).awards["a"] == (15, 150)


def test_a_watt_of_shortage_is_not_lost_in_the_solver_tolerance():
    bids = [bid("nearly", (799.9999, 100)), bid("enough", (800.000001, 5000))]
    outcome = clear(terms(800, shortage_price=1e8), bids)
    assert outcome.awards["nearly"] == (0, 0)
    assert outcome.awards["enough"].day_ahead == pytest.approx(10_100, abs=1e-4)


def test_a_pivotal_supplier_is_flagged_and_paid_from_the_shortage_price():
    bids = [bid("large", (20, 100)), bid("small", (10, 50)), bid("other", (5, 60))]
    outcome = clear(terms(25), bids)
    assert outcome.report["pivotal_suppliers"] == ["large"]
    assert outcome.awards["large"].day_ahead == 10 * 1000 + 60
    later = [{"probability": 1, "supply": [{"product": "up", "mw": 10, "price": 500}]}]
    assert clear(terms(25, scenarios=later), bids).report["pivotal_suppliers"] == []


@pytest.mark.parametrize(
    ("imbalance", "probability", "needed_mw"),
    [
        ({"kind": "samples", "mwh": list(range(-499, 501))}, 0.002, 498),
        ({"kind": "discrete", "mwh": [-50, 30, 80], "probability": [0.7, 0.298, 0.002]}, 0.002, 30),
        ({"kind": "discrete", "mwh": [-50, 30, 80], "probability": [0.7, 0.298, 0.002]}, 0.001, 80),
        ({"kind": "quantiles", "mwh": [-90, 10], "probability": [0.1, 0.9], "capacity_mwh": 110}, 0.05, 60),
        ({"kind": "samples", "mwh": [-5, -1]}, 0.002, 0),
        ({"kind": "weibull", "shape": 1, "scale_mwh": 10}, 0.002, 10 * math.log(500)),
    ],
)
def test_a_deficit_probability_sizes_the_requirement(imbalance, probability, needed_mw):
    need = {"products": ["up"], "imbalance": imbalance, "deficit_probability": probability}
    rules = terms(0, "pay-as-bid", requirements=[need])
    outcome = clear(rules, [bid("a", (1000, 1000, {"min_mw": 0}))])
    assert outcome.report["required_mw"] == [pytest.approx(needed_mw, abs=1e-6)]
    assert outcome.awards["a"] == pytest.approx((needed_mw, needed_mw), abs=1e-6)
    stored = json.loads(book(rules, []).terms.model_dump_json())
    assert book(stored, []).terms == book(rules, []).terms


def need(**fields):
    return {"requirements": [{"products": ["up"], **fields}]}


@pytest.mark.parametrize(
    ("changes", "field"),
    [
        (need(), "requirements[0].mw"),
        (need(mw=1, deficit_probability=0.1), "requirements[0].deficit_probability"),
        (need(mw=1, products=["up", "up"]), "requirements[0].products"),
        (need(imbalance={"kind": "normal"}, deficit_probability=0.1), "requirements[0].imbalance.kind"),
        (
            need(imbalance={"kind": "quantiles", "mwh": [1], "probability": [0.5]}, deficit_probability=0.1),
            "requirements[0].imbalance.capacity_mwh",
        ),
        ({"scenarios": [{"probability": 0.5, "supply": []}]}, "scenarios"),
        (
            {"scenarios": [{"probability": 1, "supply": [{"product": "pu", "mw": 1, "price": 1}]}]},
            "scenarios[0].supply[0].product",
        ),
        ({"shortage_price": 0}, "shortage_price"),
    ],
)
def test_faulty_terms_are_refused_by_field(changes, field):
    assert refusal(book, {**terms(1), **changes}, [])[1] == f"auction.{field}"


@pytest.mark.parametrize(
    ("offer", "field"),
    [
        ((0, 1), "mw"),
        ((1, -1e12), "cost"),
        ((1, math.nan), "cost"),
        ((1, 1, {"min_mw": 2}), "min_mw"),
        ((1, 1, {"product": "down"}), "product"),
        ((1, 1, {"linked_to": "other"}), "linked_to"),
    ],
)
def test_a_faulty_or_unsupported_offer_is_refused_by_field(offer, field):
    assert refusal(book, terms(1), [bid("a", offer)])[1] == f"bids[0].offers[0].{field}"


@pytest.mark.parametrize(("module", "bids"), [(problem, PLANTS), (mixed_integer, FINE)])
def test_a_book_over_its_limit_is_refused(module, bids, monkeypatch):
    monkeypatch.setattr(module, "MAX_OFFERS", 2)
    assert refusal(clear, terms(20), bids) == ("book_too_large", "bids")


def test_a_solve_that_is_stopped_early_pays_nobody(monkeypatch):
    monkeypatch.setattr("twosettle.mechanisms.solver.programme._REPORTS_AT_ROOT", 0)
    monkeypatch.setattr(problem, "MAX_STEPS", 1)
    hard = [bid(f"p{n}", (10.000001 + n, 100 + 10 * n, {"min_mw": 9 + n})) for n in range(20)]
    assert refusal(clear, terms(100.5), hard) == ("book_too_large", "auction.lot_mw")


@pytest.mark.parametrize("bids", [PLANTS, FINE])
def test_an_auction_past_its_time_limit_is_void(bids):
    assert refusal(clear, terms(20, time_limit_seconds=1e-9), bids)[0] == "time_limit"


def run_python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)


def test_the_solver_prints_nothing(capfd):
    for seed in range(6):
        clear(*market(seed, SWISS, divisible=0.5, bidders=9))
    assert capfd.readouterr() == ("", "")


def test_small_books_do_not_load_scipy():
    code = f"""
import sys
from twosettle.mechanisms.book import read_book
from twosettle.mechanisms.reserve import RESERVE
for terms, bids in {[market(1), market(1, SWISS)]}:
    RESERVE.clear(read_book(RESERVE, "test", {{**terms, "pricing": "vcg"}}, bids))
print("scipy" in sys.modules)
"""
    assert run_python(code).stdout == "False\n"


def test_the_second_stage_waits_for_the_calls_and_then_only_for_those_called():
    plan = clear(terms(20, **PRICES), PLANTS).plan
    assert RESERVE.needs(plan, None) == RESERVE.needs(plan, {}) == Needs(calls=True)
    assert RESERVE.needs(plan, {"a": 0, "b": 4}) == Needs(("b",), calls=True)
    assert RESERVE.settle(plan, Actuals({"a": 7})) == {}


@pytest.mark.parametrize(("metered", "paid"), [(0, -75), (0.1, -41), (0.3, 27), (9, 27)])
def test_called_energy_is_paid_and_what_is_missing_is_penalised(metered, paid):
    plan = json.loads(json.dumps(clear(terms(20, **PRICES), PLANTS).plan))
    deliveries = RESERVE.settle(plan, Actuals({"a": metered}, called={"a": 0.3}))
    assert deliveries == {"a": (paid, Fraction(str(min(metered, 0.3))))}


def test_calls_that_cannot_be_settled_are_refused_by_name():
    plan = clear(terms(20, max_call_hours=2, **PRICES), PLANTS).plan
    assert refusal(RESERVE.needs, plan, {"c": 1}) == ("not_awarded", "called.c")
    assert refusal(RESERVE.settle, plan, Actuals({"c": 1}, called={"c": 1})) == ("not_awarded", "called.c")
    assert refusal(RESERVE.needs, plan, {"a": 20.5}) == ("call_too_large", "called.a")
    assert refusal(RESERVE.settle, plan, Actuals({}, called={"a": 1}))[0] == "missing_reading"


@pytest.mark.parametrize(
    ("prices", "metered"), [(PRICES, 0), ({"energy_price": -250, "penalty_price": 9}, 20)]
)
def test_the_worst_payment_is_reached_by_a_full_call(prices, metered):
    checked = book(terms(10, "pay-as-bid", max_call_hours=2, **prices), [bid("a", (5, 40), (10, 100))])
    outcome = RESERVE.clear(checked)
    real_time = RESERVE.settle(outcome.plan, Actuals({"a": metered}, called={"a": 20}))["a"].real_time
    worst = RESERVE.worst_payment(checked.terms, checked.bids[0])
    assert worst == -(outcome.awards["a"].day_ahead + real_time) == 4900
    assert RESERVE.worst_payment(book(terms(10, **prices), []).terms, checked.bids[0]) is None
    assert RESERVE.worst_payment(book(terms(10), []).terms, checked.bids[0]) == 0


@pytest.mark.parametrize("pricing", ["pay-as-bid", "vcg", "core"])
def test_explanations_add_up_and_name_no_rival(pricing):
    for seed in range(10):
        rules, bids = market(seed, groups=(None, "a"), divisible=0.2)
        checked = book({**rules, **PRICES, "pricing": pricing}, bids)
        outcome = RESERVE.clear(checked)
        json.dumps([outcome.plan, outcome.report, outcome.details], allow_nan=False)
        actuals = Actuals(dict.fromkeys(outcome.details, 1.5), called=dict.fromkeys(outcome.details, 2))
        for name, award in outcome.awards.items():
            explanation = RESERVE.explain(checked, name, actuals)
            assert sum(line.amount for line in explanation.day_ahead) == pytest.approx(award.day_ahead)
            assert sum(line.amount for line in explanation.real_time) == (10 if award.quantity else 0)
            assert "plant-" not in repr(explanation)
        assert RESERVE.explain(checked, "plant-0", None).real_time is None


def test_an_offer_off_the_lot_is_refused():
    assert clear(terms(1, lot_mw=0.1), [bid("a", (0.1 + 0.2, 5))]).awards["a"].quantity == 0.3
    assert refusal(book, terms(1, lot_mw=0.1), [bid("a", (5.001, 5))]) == ("off_lot", "bids[0].offers[0].mw")


def test_a_supplier_that_offers_to_pay_can_lose_that_much_and_no_more():
    checked = book(terms(5, "pay-as-bid"), [bid("a", (10, -70))])
    assert RESERVE.clear(checked).awards["a"] == (10, -70)
    assert RESERVE.worst_payment(checked.terms, checked.bids[0]) == 70
    assert refusal(book, terms(5), [bid("a", (10, -2e9))]) == ("bid_too_large", "bids[0].offers")


def test_pay_as_bid_takes_no_solve_for_each_winner(monkeypatch):
    solves, solve = [], mixed_integer.MixedIntegerSolver._solve
    monkeypatch.setattr(
        mixed_integer.MixedIntegerSolver, "_solve", lambda *a, **k: solves.append(1) or solve(*a, **k)
    )
    monkeypatch.setattr("twosettle.mechanisms.reserve.clearing.MAX_VERDICT_STEPS", 0)
    bids = [bid(f"p{n}", (10.000001, 100 + n, {"min_mw": 1} if n % 2 else {})) for n in range(20)]
    outcome = clear(terms(155, "pay-as-bid"), bids)
    assert (len(outcome.details), outcome.report["vcg_in_core"]) == (16, None)
    assert len(solves) <= 5


def test_scenario_probabilities_within_a_hundredth_of_one_are_scaled_with_a_note():
    supplies = [[{"product": "up", "mw": 10, "price": price}] for price in (10, 20, 60)]
    thirds = terms(10) | {"scenarios": [{"probability": 0.333, "supply": each} for each in supplies]}
    with pytest.warns(UserWarning, match=r"auction\.scenarios\[\]\.probability: they add up to 0\.999"):
        assert twosettle.clear({"auction": {"mechanism": "reserve"} | thirds, "bids": []})["objective"] == 300
