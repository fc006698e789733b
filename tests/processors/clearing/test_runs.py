"""Cancelling and rerunning."""

import gzip
from decimal import Decimal
from itertools import permutations
from pathlib import Path

import pytest
from sqlalchemy import select

from tests.support.market import EXAMPLE_BIDS, FORECAST, NOON, block, embedded_desk
from tests.support.records import send_events
from tests.support.repairs import assert_records_agree, exposure, refusal_of, repair, set_aside_receipt
from twosettle.errors import Refusal
from twosettle.events.auctions import AuctionCancelled
from twosettle.processors.clearing.tables import earlier_awards
from twosettle.processors.intake.books import book_text
from twosettle.processors.wiring import STORE_FILE
from twosettle.registry.auctions import heading_of, require_auction
from twosettle.registry.runs import Run, add_run

WINDIER = {"kind": "discrete", "mwh": [1], "probability": [1]}


def changes(effect):
    return {each["account"]: Decimal(each["change"]) for each in effect["changes"]}


def clean_balances(folder, **terms):
    """Of a market that had these terms from the start."""
    with embedded_desk(folder / "clean") as desk:
        desk.wind_market(**terms)
        desk.cleared_example()
        desk.read(1)
        return desk.balances()


@pytest.mark.parametrize("state", ["open", "waiting", "provisional", "settled"])
def test_a_cancellation_in_any_state_leaves_no_balance_and_no_hold(desk, state):
    desk.wind_market(price_cap=10)
    auction = desk.open()
    for name, bid in EXAMPLE_BIDS.items():
        desk.bid(name, auction, bid)
    assert exposure(desk, "a") > 0
    if state != "open":
        desk.close(auction)
    if state in ("provisional", "settled"):
        desk.read(1, quality="estimated" if state == "provisional" else "actual")
    assert desk.auction(auction)["state"] == state
    before, entries = desk.balances(), desk.entries()

    foreseen = repair(desk, auction, "cancellation", dry_run=True)
    assert changes(foreseen) == {name: -balance for name, balance in before.items()}
    assert (desk.auction(auction)["state"], desk.entries()) == (state, entries)

    assert changes(repair(desk, auction, "cancellation")) == changes(foreseen)
    seen = desk.as_("a").get(f"/auctions/{auction}")
    assert (seen["state"], seen["void_code"], seen["void_reason"]) == ("void", "cancelled", "a slip")
    assert (desk.balances(), exposure(desk, "a")) == ({}, 0)
    assert desk.entries()[: len(entries)] == entries
    assert "cancelled" in desk.bid("a", auction, block(1), revision=2)["reason"]

    desk.read(2, version=2)
    assert repair(desk, auction, "cancellation") == {
        "dry_run": False,
        "changed": False,
        "auctions": [],
        "changes": [],
        "run": 2,
        "set_aside": {},
    }
    assert desk.balances() == {}
    assert desk.remote.get("/waiting")["auctions"] == []
    assert_records_agree(desk)


def test_a_rerun_ends_as_if_the_terms_had_been_right_from_the_start(desk, tmp_path):
    desk.wind_market()
    auction = desk.cleared_example()
    desk.read(1)
    before, right = desk.balances(), clean_balances(tmp_path, forecast=WINDIER)
    assert before != right
    foreseen = repair(desk, auction, "reruns", dry_run=True, terms={"forecast": WINDIER})
    assert desk.balances() == before
    for _ in range(2):
        repair(desk, auction, "reruns", terms={"forecast": WINDIER})
        assert desk.balances() == right
    assert all(
        before.get(name, 0) + change == right.get(name, 0) for name, change in changes(foreseen).items()
    )
    detail = desk.auction(auction)
    assert (detail["state"], detail["run"], detail["terms"]["forecast"]) == ("settled", 2, WINDIER)
    assert [run["reason"] for run in detail["runs"]] == ["a slip"]
    with desk.platform.store.read() as tx:
        assert [row.run for row in tx.rows(select(earlier_awards))] == [1]
    assert_records_agree(desk)


def test_a_rerun_rescues_an_auction_that_had_no_forecast(desk, tmp_path):
    desk.wind_market(forecast=None)
    auction = desk.cleared_example()
    desk.read(1)
    assert desk.auction(auction)["state"] == "void"
    with pytest.raises(Refusal, match="already void"):
        desk.open()
    assert "would be void" in refusal_of(repair, desk, auction, "reruns").reason
    repair(desk, auction, "reruns", terms={"forecast": FORECAST})
    assert (desk.auction(auction)["state"], desk.balances()) == ("settled", clean_balances(tmp_path))
    assert_records_agree(desk)


def test_a_rerun_undoes_a_mistaken_cancellation_and_keeps_earlier_changes(desk):
    desk.wind_market()
    auction = desk.cleared_example()
    desk.read(1)
    repair(desk, auction, "reruns", terms={"forecast": WINDIER})
    right = desk.balances()
    repair(desk, auction, "cancellation")
    assert repair(desk, auction, "reruns")["run"] == 4
    assert (desk.auction(auction)["state"], desk.balances()) == ("settled", right)
    assert_records_agree(desk)


def test_a_rerun_holds_credit_again_until_it_settles(desk):
    desk.wind_market(price_cap=10)
    auction = desk.cleared_example()
    held = exposure(desk, "a")
    repair(desk, auction, "cancellation")
    repair(desk, auction, "reruns")
    assert exposure(desk, "a") == held > 0
    desk.read(1)
    assert exposure(desk, "a") == 0


def test_a_bid_that_the_new_terms_refuse_is_set_aside_and_its_sender_told(desk):
    desk.wind_market()
    auction = desk.cleared_example()
    assert list(repair(desk, auction, "reruns", terms={"price_cap": 2.5})["set_aside"]) == ["a"]
    assert list(desk.auction(auction)["participants"]) == ["b", "c"]
    assert set_aside_receipt(desk, "a", auction, run=2)["code"] == "above_price_cap"
    assert desk.as_("b").get(f"/auctions/{auction}")["set_aside"] == {}
    assert_records_agree(desk)
    repair(desk, auction, "reruns", terms={"price_cap": None})
    assert list(desk.auction(auction)["participants"]) == ["a", "b", "c"]
    assert desk.remote.get("/waiting")["set_aside"] == []


@pytest.mark.parametrize(
    ("terms", "field"),
    [
        ({"lot_mwh": -1}, "terms.lot_mwh"),
        ({"lots": 1}, "terms.lots"),
        ({"generator": "c"}, "terms.generator"),
    ],
)
def test_a_rerun_on_bad_terms_is_refused_and_undoes_nothing(desk, terms, field):
    desk.wind_market()
    auction = desk.cleared_example()
    assert refusal_of(repair, desk, auction, "reruns", terms=terms).field == field
    assert (desk.auction(auction)["runs"], desk.auction(auction)["state"]) == ([], "waiting")


def test_an_open_auction_is_amended_and_not_rerun(desk):
    desk.wind_market()
    assert "amend" in refusal_of(repair, desk, desk.open(), "reruns").reason


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_the_highest_run_stands_whatever_the_order_of_arrival(desk, order):
    desk.wind_market()
    auction_id = desk.cleared_example()
    desk.read(1)
    first = desk.balances()
    with desk.platform.store.write() as tx:
        auction = require_auction(tx, auction_id)
        for number, terms in [(2, {"forecast": WINDIER}), (3, {}), (4, {})]:
            run = Run(run=number, at=NOON, author="x", reason="x", cancelled=number == 3, terms=terms)
            add_run(tx, auction, run)
        cancellation = AuctionCancelled(auction=heading_of(auction), run=3, reason="x")
        orders = [book_text(tx, auction, 2), cancellation, book_text(tx, auction, 4)]
    assert desk.auction(auction_id)["state"] == "sealed"
    for index in order:
        send_events(desk, lambda _, twice=[orders[index]] * 2: twice)
    assert (desk.auction(auction_id)["run"], desk.balances()) == (4, first)
    assert_records_agree(desk)


def test_auctions_of_a_store_from_before_runs_can_be_cancelled_and_revived(tmp_path):
    kept = Path(__file__).parents[2] / "stores" / "0002.sqlite.gz"
    (tmp_path / STORE_FILE).write_bytes(gzip.decompress(kept.read_bytes()))
    with embedded_desk(tmp_path) as desk:
        auction, before = "wind-20300110T1200Z", desk.balances()
        assert repair(desk, auction, "cancellation")["changes"]
        assert desk.auction(auction)["state"] == "void"
        repair(desk, auction, "reruns")
        assert desk.balances() == before
        assert desk.remote.get("/audit", market="wind")["findings"] == []
