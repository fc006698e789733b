"""A bidder's explanation shows no figure of a rival that the bidder's own payments do not depend on."""

import pytest

from twosettle.cases import read_case

MARK = 4321
CERTAIN = {"capacity_mwh": 1, "forecast": {"kind": "samples", "mwh": [1]}}
MARKED_PLANT = {"capacity_mwh": MARK, "forecast": {"kind": "samples", "mwh": [MARK]}}
NEED = {"shortage_price": 9_000, "requirements": [{"products": ["up"], "mw": 1}], "pricing": "pay-as-bid"}
WIND = {"kind": "samples", "mwh": [2]}


def offer(cost):
    return {"offers": [{"product": "up", "mw": 1, "cost": cost}]}


def wanted(value, loss):
    return {"blocks": [{"mwh": 1, "value": value, "shortfall_cost": loss - value}]}


def priced(side, price):
    return {"side": side, "blocks": [{"mwh": 1, "price": price}]}


BOOKS = {
    "reserve, a loser": ("reserve", NEED, [offer(5_000), offer(MARK)]),
    "reserve, a winner": ("reserve", NEED, [offer(10), offer(MARK)]),
    "uniform-price": (
        "uniform-price",
        {},
        [
            priced("sell", 10) | {"blocks": [{"mwh": 2, "price": 10}]},
            priced("sell", MARK),
            priced("buy", 9_000),
        ],
    ),
    "bundle": (
        "bundle-vcg",
        {"price": 1, "links": ["a"], "combine": "sum"},
        [CERTAIN | {"link": "a"}, MARKED_PLANT | {"link": "a"}],
    ),
    "transmission": ("transmission-vcg", {"price": 1}, [CERTAIN, MARKED_PLANT, {"cost": [0]}]),
    "assignment": (
        "assignment-ask",
        {"spot_price": 9_000, "demand": WIND},
        [{"ask": 5_000, "max_mwh": 1}, {"ask": MARK, "max_mwh": 9}],
    ),
    "random-power": (
        "random-power-vcg",
        {"generator": "farm", "lot_mwh": 1, "forecast": WIND},
        [wanted(5, 5), wanted(9, MARK)],
    ),
    "exchange": (
        "random-power-exchange",
        {},
        [wanted(5, 5), wanted(9, MARK), {"capacity_mwh": 2, "forecast": WIND}],
    ),
}


@pytest.mark.parametrize("name", BOOKS)
def test_a_rivals_marked_figure_is_not_in_an_explanation(name):
    mechanism, terms, bids = BOOKS[name]
    bids = [bid | {"participant": f"p{place}"} for place, bid in enumerate(bids)]
    meter = dict.fromkeys(["farm"] if "generator" in terms else [bid["participant"] for bid in bids], 0)
    case = read_case(
        {"auction": {"mechanism": mechanism} | terms, "bids": bids, "meter": meter, "real_time_price": 1}
    )
    assert str(MARK) not in repr(case.mechanism.explain(case.book, "p0", case.actuals)).replace(",", "")
