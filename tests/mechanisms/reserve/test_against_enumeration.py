import random

import numpy as np
import pytest
from scipy.optimize import linprog

from tests.mechanisms.reserve.enumeration import RING, SWISS, Enumeration, bid, book, clear, market, subsets
from twosettle.mechanisms.reserve import clearing, frontier, tables
from twosettle.mechanisms.reserve.problem import UnsuitedBook

ONE = (["up"],)
FAMILIES = {
    "whole": {},
    "ties": {"ties": True},
    "tenths-with-ties": {"unit": 0.1, "ties": True},
    "odd-sizes": {"unit": 1.337},
    "groups": {"groups": (None, "a", "b")},
    "two-requirements": {"counted": ONE * 2},
    "divisible": {"divisible": 0.5, "unit": 0.5, "bidders": 4},
    "divisible-with-ties": {"divisible": 0.5, "ties": True, "bidders": 4},
    "coupled": {"counted": SWISS, "bidders": 4},
    "coupled-with-ties": {"counted": SWISS, "ties": True, "unit": 0.1, "bidders": 4},
    "negative": {"lower": 15, "groups": (None, "a")},
    "negative-and-divisible": {"lower": 1, "ties": True, "divisible": 0.5, "bidders": 4},
    "coupled-and-negative": {"lower": 15, "counted": SWISS, "bidders": 4},
    "ring": {"counted": RING, "bidders": 4},
    "groups-across-products": {"counted": SWISS, "groups": ("site",), "bidders": 4},
    "coupled-and-divisible": {"counted": RING, "divisible": 0.4, "bidders": 3},
}


def check(family, seed, given=None):
    options = FAMILIES[family]
    terms, bids = given or market(seed, **options)
    sized_by_programme = family == "coupled-and-divisible"
    slow = Enumeration(terms, bids, None if sized_by_programme else options.get("unit", 1))
    outcomes = {
        pricing: clear({**terms, "pricing": pricing}, bids) for pricing in ("pay-as-bid", "vcg", "core")
    }
    as_bid, vcg, core = (
        np.array([outcome.awards[name].day_ahead for name in slow.names]) for outcome in outcomes.values()
    )
    outcome = outcomes["vcg"]
    assert outcome.objective == pytest.approx(slow.cost(), abs=1e-7)
    if not sized_by_programme:
        awarded = {name: award.quantity for name, award in outcome.awards.items()}
        assert awarded == pytest.approx(slow.drawn_mw(), abs=1e-9)
    vcg_gains, core_gains = vcg - as_bid, core - as_bid
    assert vcg_gains == pytest.approx([slow.saving({name}) for name in slow.names], abs=1e-7)

    # Lemma 1 looks only at sets of winners. This is the core's definition, over every set of bidders.
    coalitions = list(subsets(slow.names))
    members = np.array([[name in each for name in slow.names] for each in coalitions], float)
    savings = np.array([slow.saving(each) for each in coalitions])
    assert outcome.report["vcg_in_core"] == bool((members @ vcg_gains <= savings + 1e-7).all())
    if blocking := outcome.report["blocking_set"]:
        assert all(outcome.awards[name].quantity for name in blocking)
        assert sum(slow.saving({name}) for name in blocking) > slow.saving(blocking) + 1e-8

    assert (core_gains >= -1e-9).all() and (members @ core_gains <= savings + 1e-6).all()
    ones = np.ones((1, len(slow.names)))
    greatest = -linprog(-ones[0], members, savings).fun
    assert core_gains.sum() == pytest.approx(greatest, abs=1e-6)
    # A point of a convex set is the nearest to VCG just when no other lies further toward VCG from it.
    toward = vcg_gains - core_gains
    toward /= max(1, np.linalg.norm(toward))
    assert -linprog(-toward, members, savings, ones, [greatest]).fun <= toward @ core_gains + 1e-6
    return outcome


@pytest.fixture
def no_tables(monkeypatch):
    def refuse(solver, problem):
        raise UnsuitedBook

    monkeypatch.setattr(tables.Tables, "__init__", refuse)


@pytest.mark.parametrize("family", FAMILIES)
def test_awards_and_all_payments_match_enumeration(family):
    for seed in range(8 if "counted" in FAMILIES[family] else 24):
        check(family, seed)


@pytest.mark.parametrize(
    "family", ["whole", "tenths-with-ties", "divisible-with-ties", "coupled-with-ties", "negative"]
)
def test_the_general_solver_gives_the_same_answers(family, no_tables):
    for seed in range(100, 104):
        check(family, seed)


def test_the_markets_include_both_verdicts_on_the_core():
    verdicts = [clear(*market(seed)).report["vcg_in_core"] for seed in range(24)]
    assert min(verdicts.count(True), verdicts.count(False)) >= 3


def test_a_search_for_blocking_sets_that_grows_too_long_goes_to_the_general_solver(monkeypatch):
    monkeypatch.setattr(tables, "_MAX_BRANCHES", 0)
    assert False in [check("whole", seed).report["vcg_in_core"] for seed in range(8)]


@pytest.mark.parametrize("family", FAMILIES)
def test_the_order_of_bids_and_offers_changes_nothing(family):
    for seed in range(3):
        terms, bids = market(seed, **FAMILIES[family])
        shuffled = [{**each, "offers": each["offers"][::-1]} for each in bids]
        random.Random(seed).shuffle(shuffled)
        assert clear(terms, shuffled) == clear(terms, bids)


@pytest.mark.parametrize("counted", [ONE, SWISS])
def test_a_scenario_split_in_two_halves_gives_the_same_awards_and_payments(counted):
    for seed in range(1, 16, 2):
        terms, bids = market(seed, counted)
        first, second = terms["scenarios"]
        half = {**second, "probability": second["probability"] / 2}
        whole, split = clear(terms, bids), clear({**terms, "scenarios": [half, first, half]}, bids)
        for name, award in whole.awards.items():
            assert split.awards[name] == pytest.approx(award, abs=1e-8)


def test_both_solvers_agree_on_coupled_books_too_large_to_enumerate(monkeypatch, request):
    books = []
    for seed in range(4):
        terms, bids = market(seed, SWISS, bidders=16)
        for requirement in terms["requirements"]:
            requirement["mw"] += 10
        books.append(book(terms, bids))
    by_tables = [clearing.Clearing(each) for each in books]
    request.getfixturevalue("no_tables")
    for each, expected in zip(books, by_tables, strict=True):
        general = clearing.Clearing(each)
        assert general.takes == expected.takes
        for pricing in ("vcg", "core"):
            assert general.gains(pricing) == pytest.approx(expected.gains(pricing), abs=1e-6)


@pytest.mark.parametrize("family", ["whole", "ties", "odd-sizes", "groups", "two-requirements", "negative"])
def test_the_solver_for_fine_sizes_gives_the_same_answers(family, monkeypatch):
    used, award = [], frontier.Frontier.award
    monkeypatch.setattr(frontier, "SMALL_TABLE_CELLS", -1)
    monkeypatch.setattr(frontier, "_CELLS_WORTH_A_POINT", 0.001)
    monkeypatch.setattr(frontier.Frontier, "award", lambda solver: used.append(1) or award(solver))
    for seed in range(200, 210):
        check(family, seed)
    assert len(used) > 20


def alike(seed):
    """Small plants of two sizes, which a large one could replace: many sets of winners block."""
    draw = random.Random(seed)
    sizes = [draw.choice([2, 3]) for _ in range(6)]
    bids = [bid(f"small-{n}", (mw, round(mw * draw.uniform(0, 12), 2))) for n, mw in enumerate(sizes)]
    bids += [bid("pair", (5, draw.uniform(50, 70))), bid("large", (sum(sizes), 11.0 * sum(sizes)))]
    need = [{"products": ["up"], "mw": sum(sizes)}]
    return {"pricing": "core", "shortage_price": 100, "requirements": need}, bids


def test_winners_that_could_stand_in_for_each_other_get_the_exact_core_payments():
    outcomes = [check("whole", seed, alike(seed)) for seed in range(20)]
    assert sum(not each.report["vcg_in_core"] for each in outcomes) > 15
