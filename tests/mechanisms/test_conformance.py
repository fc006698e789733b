import json
from dataclasses import replace
from itertools import count

import pytest

from examples.plugin.second_price import SecondPrice
from tests.conftest import ROOT
from twosettle import check_mechanism, mechanisms
from twosettle.mechanisms.interface import Delivery, Needs

CASE = json.loads((ROOT / "examples" / "plugin" / "case.json").read_text())
RIGHT = SecondPrice()
CALLS = count()


@pytest.mark.parametrize("name", mechanisms.NAMES)
def test_every_built_in_mechanism_conforms(name):
    check_mechanism(json.loads((ROOT / "examples" / "cases" / f"{name}.json").read_text()))


def clearing(**changes):
    return {"clear": lambda self, book: replace(RIGHT.clear(book), **changes)}


def first_come(self, book):
    level = [bid.model_copy(update={"price": place}) for place, bid in enumerate(book.bids)]
    return RIGHT.clear(replace(book, bids=level))


FAULTS = {
    "list every bidder": clearing(awards={}),
    "plain finite JSON": clearing(plan={"meters": {"hydro"}}),
    "same outcome": {"clear": lambda self, book: replace(RIGHT.clear(book), objective=next(CALLS))},
    "no bids must clear": {"clear": lambda self, book: book.bids[0] and RIGHT.clear(book)},
    "order of the bids": {
        "clear": first_come,
        "settle": lambda self, plan, actuals: {},
        "needs": lambda *_: Needs(),
    },
    "more than its worst_payment": {"worst_payment": lambda self, terms, bid: 100},
    "day-ahead lines": {"explain": lambda self, *given: replace(RIGHT.explain(*given), day_ahead=[])},
    "real-time lines": {"explain": lambda self, *given: replace(RIGHT.explain(*given), real_time=[])},
    "nor a meter that `needs` names": {"needs": lambda *_: Needs()},
    "the payment depends on it": {
        "settles_apart": True,
        "settle": lambda self, plan, actuals: {"gas": Delivery(actuals.meter["hydro"])},
    },
}


@pytest.mark.parametrize("rule", FAULTS)
def test_the_kit_names_a_broken_rule(rule):
    check_mechanism(CASE, RIGHT)
    with pytest.raises(AssertionError, match=rule):
        check_mechanism(CASE, type("Faulty", (SecondPrice,), FAULTS[rule])())
