"""A whole day through the pipeline: each period on its own meters and prices."""

import random
from decimal import Decimal

import pytest

import twosettle
from tests.processors.settlement.support import assert_sound, explanation, send_price
from tests.support.market import HOUR, NOON, embedded_desk
from twosettle.audit.evidence import find_evidence

TERMS = {"price_floor": 0, "price_cap": 500}
BIDS = {
    "plant": {
        "steps": [{"period": n + 1, "side": "sell", "mwh": 9, "price": p} for n, p in enumerate((10, 90, 30))]
    },
    "town": {"steps": [{"period": n, "side": "buy", "mwh": 5, "price": 200} for n in (1, 2, 3)]},
    "battery": {"storage": {"charge_mw": 2, "discharge_mw": 2, "capacity_mwh": 2}},
}
METERS = {"plant": [7.000001, 2.000001, 5.000001], "town": [5, 6, 4], "battery": [-1.5, 2, 0]}
PRICES = [20.4, 100.4, 40.4]


def clear_day(desk):
    for name in BIDS:
        desk.join(name, meter=True, capacity_mw=10)
    desk.market("spot", "uniform-price-day", terms=TERMS)
    auction = desk.open(length=3 * HOUR, market="spot")
    for name, bid in BIDS.items():
        assert (item := desk.bid(name, auction, bid))["status"] == "accepted", item
    desk.close(auction)
    return auction


def send(desk, name, period):
    if name == "price":
        send_price(desk, PRICES[period - 1], NOON + (period - 1) * HOUR)
    else:
        desk.read(METERS[name][period - 1], NOON + (period - 1) * HOUR, meter=name)


def real_time(desk, auction):
    return {name: Decimal(each["real_time"]) for name, each in desk.auction(auction)["participants"].items()}


EVERYTHING = [(name, period) for period in (1, 2, 3) for name in ("price", *METERS)]
# The plant sold 7, 3 and 5, the town bought 5 each hour, and the battery took 2 and gave it back.
DUE = {"plant": Decimal("-100.399839"), "town": Decimal("-60"), "battery": Decimal("10.2")}


@pytest.mark.parametrize("seed", range(3))
def test_a_day_settles_as_its_case_file_does_in_any_order(tmp_path, seed):
    with embedded_desk(tmp_path) as desk:
        auction = clear_day(desk)
        for each in random.Random(seed).sample(EVERYTHING, len(EVERYTHING)):
            send(desk, *each)
            assert_sound(desk)
        assert (desk.auction(auction)["state"], real_time(desk, auction)) == ("settled", DUE)
        assert not any(entry["correction"] for entry in desk.entries())
    case = {
        "auction": {"mechanism": "uniform-price-day", "periods": 3} | TERMS,
        "bids": [{"participant": name} | bid for name, bid in BIDS.items()],
        "meter": METERS,
        "real_time_price": PRICES,
    }
    answer = twosettle.clear(case)["participants"]
    assert {name: Decimal(str(each["real_time"])) for name, each in answer.items()} == DUE


def test_one_late_reading_holds_up_its_owner_in_that_period_alone(desk):
    auction = clear_day(desk)
    for each in EVERYTHING:
        if each != ("town", 2):
            send(desk, *each)
    detail = desk.auction(auction)
    assert (detail["state"], detail["waiting_for"]) == ("waiting", ["period 2, meter town: no reading"])
    assert real_time(desk, auction) == DUE | {"town": Decimal("40.4")}
    found = explanation(desk, auction, "town")
    assert [line["label"][:8] for line in found["real_time"]["lines"]] == ["Period 1", "Period 3"]
    assert ["so far" in note for note in found["notes"]] == [True]
    seen = desk.as_("town").get(f"/auctions/{auction}")["realisations"]
    assert sorted(each["series"] for each in seen) == ["meter:town"] * 2 + ["price:spot"] * 3


def test_a_revision_corrects_its_period_and_the_evidence_shows_both_versions(desk):
    auction = clear_day(desk)
    for each in EVERYTHING:
        send(desk, *each)
    desk.read(7, NOON + HOUR, meter="town", version=2)
    (correction,) = explanation(desk, auction, "town")["corrections"]
    assert correction["amount"] == "-100.400000"
    assert "meter town from 2030-01-10T13:00:00Z went from 6.000000 MWh to 7.000000" in correction["cause"]
    with desk.platform.store.read() as tx:
        found = find_evidence(tx, desk.entries()[-1]["sequence"], "town")
    values = [[each.realisation.value for each in inputs] for inputs in (found.before, found.inputs)]
    assert values == [["100.400000", "6.000000"], ["100.400000", "7.000000"]]
    assert [each.version for each in found.inputs[1].readings] == [2]
    assert_sound(desk)


def test_a_meter_may_change_hands_within_the_day(desk):
    auction = clear_day(desk)
    desk.remote.post("/meters", {"id": "roof", "participant": "plant"})
    for period in range(3):
        desk.read(1, NOON + period * HOUR, meter="roof")
    for each in EVERYTHING:
        send(desk, *each)
    order = {"meter": "roof", "participant": "battery", "since": NOON + 2 * HOUR, "reason": "Sold"}
    desk.remote.post("/reassignments", order)
    gained = {name: amount - DUE[name] for name, amount in real_time(desk, auction).items()}
    assert gained == {"plant": Decimal("120.8"), "town": 0, "battery": Decimal("40.4")}
    assert_sound(desk)


def test_a_rerun_and_a_cancellation_take_every_period_with_them(desk):
    auction = clear_day(desk)
    for each in EVERYTHING:
        send(desk, *each)
    before = desk.balances()
    desk.remote.post(f"/auctions/{auction}/cancellation", {"reason": "By mistake"})
    assert (desk.auction(auction)["state"], desk.balances()) == ("void", {})
    assert_sound(desk)
    desk.remote.post(f"/auctions/{auction}/reruns", {"reason": "It was right"})
    assert (desk.auction(auction)["state"], desk.balances()) == ("settled", before)
    assert len(explanation(desk, auction, "town")["real_time"]["lines"]) == 3
    assert_sound(desk)
