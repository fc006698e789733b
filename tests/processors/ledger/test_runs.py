"""Reruns and cancellations as the ledger hears of them, in every order."""

from collections import Counter
from decimal import Decimal
from itertools import permutations

import pytest

from tests.support.market import HOUR, NOON, block
from twosettle.events.auctions import AuctionCleared, AuctionSettled, AuctionVoided, Heading
from twosettle.processors.intake.postings import follow_ledger
from twosettle.processors.ledger.handler import handle
from twosettle.processors.ledger.verify import verify
from twosettle.runtime.processor import Incoming


def heading(id):
    rules = {"market": "m", "mechanism": "-", "currency": "EUR", "fee_per_mwh": "0.5", "fee_fixed": "1"}
    return Heading(id=id, auctioneer="farm", start=NOON, end=NOON + HOUR, **rules)


def cleared(id, run, **bids):
    awards, day_ahead = ({name: each[place] for name, each in bids.items()} for place in (0, 1))
    return AuctionCleared(
        auction=heading(id), run=run, mechanism_version=1, awards=awards, day_ahead=day_ahead, plan="{}"
    )


def settled(id, run, version, corrected=None, **real_time):
    rest = {"delivered_mwh": {}, "meters": {}, "realisations": [], "corrected": corrected}
    return AuctionSettled(
        auction=heading(id), run=run, version=version, state="settled", real_time=real_time, **rest
    )


def voided(id, run):
    return AuctionVoided(auction=heading(id), run=run, code="cancelled", reason="a test")


def hear(desk, *events):
    with desk.platform.store.write() as tx:
        return handle(tx, [Incoming(None, event) for event in events])


def history(id):
    return [
        cleared(id, 1, a=("2", "-10"), b=("1", "-5")),
        settled(id, 1, 1, a="3"),
        cleared(id, 2, a=("4", "-30"), c=("0", "0")),
        settled(id, 2, 2, a="7"),
    ]


def test_a_rerun_leaves_the_same_balances_in_any_order(desk):
    for number, order in enumerate(permutations(range(4))):
        events = history(f"x{number}")
        told = Counter()
        for posted in hear(desk, *(events[place] for place in order * 2)):
            told.update({name: Decimal(change) for name, change in posted.changes.items()})
        assert {name: total for name, total in told.items() if total} == {"a": -26, "farm": 23, "fees:m": 3}
    assert desk.balances() == {"a": -26 * 24, "farm": 23 * 24, "fees:m": 3 * 24}


def test_a_cancellation_leaves_nothing_in_any_order(desk):
    for number, order in enumerate(permutations(range(5))):
        id = f"x{number}"
        events = [*history(id)[:3], voided(id, 3), settled(id, 3, 3)]
        posted = hear(desk, *(events[place] for place in order))
        assert [(each.run, each.final) for each in posted if each.part == "day_ahead"][-1] == (3, True)
    assert desk.balances() == {}
    with desk.platform.store.read() as tx:
        assert verify(tx).faults == []


@pytest.mark.parametrize("in_one_batch", [True, False])
def test_a_reversal_points_to_exactly_the_entries_that_it_undoes(desk, in_one_batch):
    events = [
        *history("x"),
        voided("x", 3),
        settled("x", 3, 3),
        cleared("x", 4, a=("1", "-1")),
        voided("x", 5),
    ]
    for batch in [events] if in_one_batch else [[event] for event in events]:
        hear(desk, *batch)
    entries = {entry["sequence"]: entry for entry in desk.entries(participant="a")}
    reversals = [entry for entry in entries.values() if entry["reverses"]]
    assert [(each["part"], len(each["reverses"])) for each in reversals] == [
        *(("day_ahead", 2), ("fee", 2), ("real_time", 2)),
        *(("day_ahead", 1), ("fee", 1)),
    ]
    for reversal in reversals:
        together = [reversal, *map(entries.get, reversal["reverses"])]
        assert sum(Decimal(each["amount"]) * (1 if each["credit"] == "a" else -1) for each in together) == 0


def test_a_first_payment_in_a_later_version_is_no_correction(desk):
    hear(desk, settled("x", 1, 1, a="1"), settled("x", 1, 2, corrected=["a"], a="2", b="3"))
    found = [(entry["participant"], entry["version"], entry["correction"]) for entry in desk.entries()]
    assert found == [("a", 1, False), ("b", 2, False), ("a", 2, True)]


def test_a_cancellation_frees_the_credit_in_whatever_order_intake_hears_of_it(desk):
    desk.wind_market(price_cap=10)
    desk.remote.post("/participants", {"id": "a", "credit_limit": "10"})
    for number, order in enumerate(permutations(range(4))):
        auction = desk.open(NOON + number * HOUR)
        assert desk.bid("a", auction, block(3))["status"] == "accepted"
        events = (cleared(auction, 1, a=("1", "-4")), settled(auction, 1, 1, a="1"))
        posted = hear(desk, *events, voided(auction, 2), settled(auction, 2, 2))
        fees, rest = ([each for each in posted if (each.part == "fee") == is_fee] for is_fee in (True, False))
        for event in (fees[1], *(rest[place] for place in order), fees[0]):
            with desk.platform.store.write() as tx:
                follow_ledger(tx, [event])
    assert desk.bid("a", desk.open(NOON - HOUR), block(3))["status"] == "accepted"
    assert desk.bid("a", desk.open(NOON - 2 * HOUR), block(3))["code"] == "credit_limit"
