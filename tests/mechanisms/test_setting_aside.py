import random

import pytest

from examples.plugin.second_price import SecondPrice
from twosettle import Refusal, clear, mechanisms
from twosettle.mechanisms.book import kept_book
from twosettle.mechanisms.interface import BidFault
from twosettle.mechanisms.setting_aside import MAX_FAILURES, clear_sealed

TERMS = {"mwh": 10, "price_cap": 200, "penalty": 150}
BIDS = [{"participant": f"p{price}", "price": price} for price in range(100)]
WIND = {"generator": "farm", "lot_mwh": 1, "forecast": {"kind": "samples", "mwh": [0, 20]}}


class Fragile(SecondPrice):
    """Fails while any of `poison` is in the book, and does not say which."""

    def __init__(self, poison, error=None):
        self.poison, self.error, self.attempts = poison, error or Refusal("stuck", "it is stuck"), 0

    def clear(self, book):
        self.attempts += 1
        if self.poison & {bid.participant for bid in book.bids}:
            raise self.error
        return super().clear(book)


@pytest.mark.parametrize("error", [None, ZeroDivisionError()])
@pytest.mark.parametrize("poison", [{"p99"}, {"p0"}, {"p40", "p97"}, {f"p{n}" for n in range(70, 100)}])
def test_only_the_bids_at_fault_are_set_aside_whatever_their_order(poison, error):
    for seed in range(2):
        mechanism = Fragile(poison, error)
        cleared = clear_sealed(mechanism, "a", TERMS, random.Random(seed).sample(BIDS, len(BIDS)))
        assert cleared.set_aside.keys() == poison
        assert mechanism.attempts < 3 * MAX_FAILURES
        assert kept_book(mechanism, "a", TERMS, BIDS, poison) == cleared.book


def test_a_bid_that_the_mechanism_names_costs_one_more_clearing():
    mechanism = Fragile({"p3"}, BidFault("odd", "it is odd", participants=["p3"]))
    assert clear_sealed(mechanism, "a", TERMS, BIDS).set_aside["p3"].code == "odd"
    assert mechanism.attempts == 2


@pytest.mark.parametrize("error", [Refusal("grid", "blame the grid", "auction.network"), TypeError()])
def test_a_book_that_clears_without_its_largest_bid_is_not_void_whatever_is_blamed(error):
    assert list(clear_sealed(Fragile({"p99"}, error), "a", TERMS, BIDS).set_aside) == ["p99"]


def test_the_operators_or_the_sellers_fault_voids_the_auction():
    everyone = {bid["participant"] for bid in BIDS}
    with pytest.raises(Refusal, match="too fine"):
        clear_sealed(Fragile(everyone, Refusal("lot", "too fine", "auction.lot")), "a", TERMS, BIDS)
    with pytest.raises(Refusal, match="no forecast"):
        clear_sealed(mechanisms.find("random-power-vcg"), "a", WIND | {"forecast": None}, [])


def buyer(name, *blocks):
    rows = [dict(zip(("mwh", "value", "shortfall_cost"), block, strict=True)) for block in blocks]
    return {"participant": name, "blocks": rows}


@pytest.mark.parametrize("bound", [{"max_bid_mwh": 5}, {"max_bid_amount": 360}, {"max_bid_parts": 1}])
def test_a_bound_in_the_terms_refuses_a_bid_and_is_named(bound):
    bids = [buyer("small", (5, 50, 10)), buyer("large", (3, 50, 10), (3, 50, 10))]
    with pytest.raises(Refusal, match=next(iter(bound))) as caught:
        clear({"auction": {"mechanism": "random-power-vcg", **WIND, **bound}, "bids": bids})
    assert (caught.value.code, caught.value.field) == ("bid_too_large", "bids[1]")


def test_a_bid_for_as_much_as_there_is_stays_within_the_default_bounds():
    bids = [buyer("all", (1e9, 3000, 9000))]
    assert clear({"auction": {"mechanism": "random-power-vcg", **WIND}, "bids": bids})["objective"] == 0


def test_float_noise_misses_no_lot_and_dust_wins_nothing():
    bids = [buyer("noisy", (0.1 + 0.2, 50, 0)), buyer("dust", (1e-14, 3000, 0))]
    found = clear({"auction": {"mechanism": "random-power-vcg", **WIND, "lot_mwh": 0.3 - 0.2}, "bids": bids})
    assert {name: row["award"] for name, row in found["participants"].items()} == {"dust": 0, "noisy": 0.3}


def test_a_crowd_on_one_link_of_a_bundle_loses_its_weakest_bids(monkeypatch):
    monkeypatch.setattr("twosettle.mechanisms.bundle.mechanism.MAX_BIDS", 3)
    bids = [
        {
            "participant": f"p{mwh}",
            "link": link,
            "capacity_mwh": 9,
            "forecast": {"kind": "samples", "mwh": [mwh]},
        }
        for mwh, link in enumerate("abbbb", 1)
    ]
    terms = {"price": 10, "links": ["a", "b"], "combine": "sum"}
    assert list(clear_sealed(mechanisms.find("bundle-vcg"), "a", terms, bids).set_aside) == ["p2", "p3"]
