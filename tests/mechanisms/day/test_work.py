"""A bid of many blocks costs a day no more than its bound on steps, and its explanation no search."""

import json
import random
from dataclasses import replace

import pytest

from tests.conftest import ROOT
from tests.mechanisms.day.enumeration import random_day
from twosettle.cases import read_case
from twosettle.mechanisms.day import UNIFORM_PRICE_DAY as DAY
from twosettle.mechanisms.day.search import BlockSearch


def grid_day(count, **terms):
    case = json.loads((ROOT / "tests/cases/faults/day-network-one-bid-voids.json").read_text())
    draw, orders = random.Random(1), []
    for number in range(count):
        first = draw.randint(1, 20)
        mwh = {
            str(n): round(draw.uniform(1, 30), 1) for n in range(first, min(25, first + draw.randint(1, 12)))
        }
        side, price = draw.choice(["buy", "sell"]), round(draw.uniform(40, 90), 2)
        orders.append({"id": f"b{number}", "side": side, "price": price, "mwh": mwh})
    bids = [bid for bid in case["bids"] if bid["participant"] != "odd"]
    bids += [{"participant": "odd", "node": "n3", "block_orders": orders}] if orders else []
    return read_case({"auction": case["auction"] | terms, "bids": bids}).book


def test_a_thousand_blocks_keep_to_the_bound_on_one_bid_and_are_explained_with_no_search(monkeypatch):
    searches, run = [], BlockSearch.run
    monkeypatch.setattr(BlockSearch, "run", lambda search: searches.append(search) or run(search))
    book = grid_day(1_000)
    outcome = DAY.clear(book)
    assert 5 * searches[0].welfare.work < 1.1 * book.terms.max_bid_steps
    assert 0 < outcome.report["gap"] < 0.2
    told = DAY.explain(replace(book, plan=json.loads(json.dumps(outcome.plan))), "odd", None)
    assert sum(line.amount for line in told.day_ahead) == pytest.approx(outcome.awards["odd"].day_ahead)
    assert len(searches) == 1


def test_an_explanation_from_the_plan_adds_up_whatever_ties_the_batteries_had():
    for seed in range(25):
        book = read_case(random_day(seed, least_ratios=True, storage=True, lowest=-9)).book
        outcome = DAY.clear(book)
        for name, award in outcome.awards.items():
            told = DAY.explain(replace(book, plan=outcome.plan), name, None)
            assert sum(line.amount for line in told.day_ahead) == pytest.approx(award.day_ahead, abs=1e-6)
