"""The real processor on the embedded runner, with a clock that the test moves."""

import random
from fractions import Fraction

import pytest
from sqlalchemy import text

from tests.processors.dispatch import slow_method
from tests.processors.dispatch.support import (
    BIDS,
    MINUTE,
    current,
    go_to,
    in_short,
    measure,
    sample,
    sell,
    sell_noon,
    send,
    streamed,
)
from tests.support.market import HOUR, NOON, embedded_desk
from tests.support.records import append_unread, send_events, signed
from twosettle import mechanisms
from twosettle.errors import Refusal
from twosettle.operations.in_flight import in_flight
from twosettle.processors.settlement.queries import find_cleared
from twosettle.runtime.retention import Pruner

WHY = {"reason": "a test"}


def sql(desk, statement):
    with desk.platform.store.write() as tx:
        result = tx.write(text(statement))
        return list(result) if result.returns_rows else None


def test_a_period_starts_on_the_median_and_then_follows_the_samples(desk, clock):
    auction = sell_noon(desk)
    go_to(desk, clock, -1)
    assert current(desk) == {}
    go_to(desk, clock, 0)
    assert current(desk) == {"mill": (0, 6, True), "pumps": (0, 1, True)}
    measure(desk, clock, 0, 9)
    measure(desk, clock, 10, 9.01)
    measure(desk, clock, 20, 3)
    # 5.0017 MWh are now projected. The mill has had 2 of them, and the pumps 1 too many.
    assert streamed(desk, "mill") == [(0, 6, True), (0, 6, False), (20, 4.5025, False)]
    assert streamed(desk, "pumps") == [(0, 1, True), (0, 3, False), (20, 0, False)]
    (own,) = desk.as_("pumps").get("/instructions")
    assert {name: own[name] for name in ("auction", "mw", "at", "until", "stale")} == {
        "auction": auction,
        "mw": 0,
        "at": "2030-01-10T12:20:00Z",
        "until": "2030-01-10T13:00:00Z",
        "stale": False,
    }
    go_to(desk, clock, 60)
    assert current(desk) == {}


def test_a_sample_just_before_the_period_gives_its_first_instruction(desk, clock):
    sell_noon(desk)
    measure(desk, clock, -5, 8)
    assert current(desk) == {}
    go_to(desk, clock, 0)
    assert streamed(desk, "pumps") == [(0, 2, False)]


def test_nobody_learns_anothers_instruction(desk, clock):
    auction = sell_noon(desk)
    measure(desk, clock, 0, 9)
    assert [each["participant"] for each in desk.as_("mill").get("/instructions")] == ["mill"]
    for outsider in ("farm", "loser"):
        assert desk.as_(outsider).get("/instructions") == streamed(desk, outsider) == []
    for path in ("/instructions", f"/auctions/{auction}/instructions"):
        with pytest.raises(Refusal, match="only its own part"):
            desk.as_("mill").get(path, participant="pumps")
    with pytest.raises(Refusal, match="pmups"):
        desk.remote.get("/instructions", participant="pmups")


def test_after_settlement_a_buyer_sees_what_it_was_told_beside_what_it_was_delivered(desk, clock):
    auction = sell_noon(desk)
    for minute, mw in ((0, 9), (15, 9), (30, 7), (45, 7)):
        measure(desk, clock, minute, mw)
    path = f"/auctions/{auction}/instructions"
    assert desk.as_("pumps").get(path)["delivered"] is None
    assert desk.auction(auction)["settlement_version"] == 0
    go_to(desk, clock, 60)
    desk.read(8.1)
    found = desk.as_("pumps").get(path)
    assert (found["told"], found["delivered"]) == ("2.000000", "2.100000")
    paged = desk.as_("pumps").pages(path, "instructions", limit=2)
    assert list(map(in_short, paged)) == [(0, 1, True), (0, 3, False), (30, 1, False)]
    clock.advance(days=7, minutes=1)
    list(Pruner(desk.platform.store).steps())
    for table in ("awards", "samples", "instructions", "receipts"):
        assert sql(desk, f"SELECT * FROM dispatch_{table}") == []
    assert desk.as_("pumps").get(path) == found | {"instructions": []}
    assert desk.remote.get("/audit")["findings"] == []


def test_a_quiet_feed_gives_way_to_the_median_until_it_is_heard_again(desk, clock):
    sell_noon(desk)
    measure(desk, clock, 0, 10)
    go_to(desk, clock, 15)
    assert current(desk)["pumps"] == (0, 4, False)
    go_to(desk, clock, 15.1)
    assert current(desk)["pumps"] == (15.083, 1, True)
    go_to(desk, clock, 25)
    measure(desk, clock, 30, 10)
    assert streamed(desk, "pumps")[1:] == [(0, 4, False), (15.083, 1, True), (30, 4, False)]


def test_a_late_or_repeated_sample_changes_no_instruction(desk, clock):
    sell_noon(desk)
    measure(desk, clock, 0, 9)
    go_to(desk, clock, 10)
    message = {"id": "once", "samples": [sample(10, 8)]}
    first, before = desk.remote.post("/telemetry", message), streamed(desk, "pumps")
    assert desk.remote.post("/telemetry", message) == first
    receipt = send(desk.remote, sample(10, 8), sample(5, 0))
    assert receipt["counts"] == {"unchanged": 1, "outranked": 1}
    assert "2030-01-10T12:10:00Z" in receipt["items"][0]["reason"]
    assert streamed(desk, "pumps") == before
    assert send(desk.remote, sample(10, 9))["counts"] == {"accepted": 1}
    assert current(desk)["pumps"] == (10, 3, False)


def test_samples_that_come_together_give_one_instruction_that_allows_for_what_was_really_told(desk, clock):
    sell_noon(desk)
    measure(desk, clock, 0, 10)
    go_to(desk, clock, 12)
    send(desk.remote, *(sample(minute, 8) for minute in range(1, 13)))
    # The pumps are due 2.0333 MWh, and have taken 4 MW for 12 minutes.
    assert streamed(desk, "pumps")[2:] == [(12, 1.5417, False)]


def test_after_downtime_only_the_present_instruction_is_sent(desk, clock):
    sell_noon(desk)
    sell(desk, NOON + HOUR)
    measure(desk, clock, 0, 10)
    feed, before = desk.remote.post("/keys", {"holder": "scada", "role": "operator"}), streamed(desk, "pumps")
    for second in range(4, 5400 + 1, 4):
        clock.now = NOON + second * MINUTE / 60
        message = {"id": f"s{second}", "samples": [sample(second / 60, 7.5)]}
        append_unread(desk, signed(feed, message, "telemetry"))
    desk.platform.transport.drain()
    go_to(desk, clock, 90)
    # It was told nothing in the first half of the second period, so all its 1.5 MWh are still to come.
    assert streamed(desk, "pumps") == [*before, (90, 3, False)]


def test_a_restart_goes_on_from_what_was_told(tmp_path, clock):
    with embedded_desk(tmp_path, clock) as desk:
        sell_noon(desk)
        measure(desk, clock, 0, 9)
    with embedded_desk(tmp_path, clock) as desk:
        go_to(desk, clock, 5)
        assert current(desk)["pumps"] == (0, 3, False)
    with embedded_desk(tmp_path, clock) as desk:
        go_to(desk, clock, 30)
        assert streamed(desk, "pumps")[1:] == [(0, 3, False), (30, 1, True)]


def test_a_period_that_ended_during_downtime_gets_no_instruction(desk, clock):
    sell_noon(desk)
    go_to(desk, clock, 61)
    assert send(desk.remote, sample(0, 9), sample(30, 2))["counts"] == {"accepted": 2}
    assert streamed(desk, "mill") == []
    assert sql(desk, "SELECT due_at FROM dispatch_periods") == [(None,)]


def test_a_rerun_counts_what_was_told_and_stops_a_buyer_that_it_leaves_out(desk, clock):
    auction = sell_noon(desk)
    measure(desk, clock, 0, 6)
    go_to(desk, clock, 10)
    with desk.platform.store.read() as tx:
        first_run = find_cleared(tx, auction)
    desk.remote.post(f"/auctions/{auction}/reruns", {"terms": {"price_cap": 60}} | WHY)
    assert current(desk) == {"mill": (10, 0, False), "pumps": (10, 4, False)}
    send_events(desk, lambda tx: [first_run])
    measure(desk, clock, 15, 6)
    assert current(desk) == {"mill": (10, 0, False), "pumps": (10, 4, False)}


def test_a_cancellation_tells_everyone_0_once(desk, clock):
    running, later = sell_noon(desk), sell(desk, NOON + HOUR)
    measure(desk, clock, 0, 9)
    go_to(desk, clock, 10)
    for auction in (running, later):
        desk.remote.post(f"/auctions/{auction}/cancellation", WHY)
    measure(desk, clock, 11, 12)
    go_to(desk, clock, 40)
    assert current(desk) == {"mill": (10, 0, False), "pumps": (10, 0, False)}
    measure(desk, clock, 60, 12)
    assert streamed(desk, "mill")[1:] == [(0, 6, False), (10, 0, False)]


def test_a_plant_is_the_sum_of_the_meters_that_settlement_counts(desk, clock):
    sell_noon(desk)
    desk.market("other", "uniform-price")
    for meter in ({"id": "east"}, {"id": "heater", "direction": "import"}, {"id": "away", "market": "other"}):
        desk.remote.post("/meters", meter | {"participant": "farm"})
    measure(desk, clock, 0, 5)
    assert current(desk)["pumps"] == (0, 2.5, True)
    send(desk.remote, sample(0, 4, "east"), sample(0, 1, "heater"), sample(0, 12, "away"))
    assert current(desk)["pumps"] == (0, 2, False)
    desk.remote.call("PATCH", "/meters/east", {"market": "other"})
    measure(desk, clock, 0, 8)
    assert current(desk)["pumps"] == (0, 1, False)


def test_an_award_that_dispatch_never_got_is_made_again_for_a_rewind(desk, clock):
    sell_noon(desk)
    for table in ("awards", "periods"):
        sql(desk, f"DELETE FROM dispatch_{table}")
    send_events(desk, lambda tx: in_flight(tx, 1))
    measure(desk, clock, 0, 9)
    assert current(desk)["pumps"] == (0, 3, False)


def test_a_second_stage_that_fails_stops_no_clock_and_loses_no_sample(desk, clock, monkeypatch):
    sell_noon(desk)
    with monkeypatch.context() as broken:
        broken.setattr(type(mechanisms.find("random-power-vcg")), "settle", lambda *_: 1 / 0)
        measure(desk, clock, 0, 9)
        assert current(desk) == {} and desk.remote.get("/dead-letters") == []
    go_to(desk, clock, 1)
    assert current(desk)["pumps"] == (1, 3.0508, False)


def test_an_award_from_before_medians_were_stored_starts_at_0(desk, clock):
    sell_noon(desk)
    sql(desk, "UPDATE dispatch_awards SET plan = json_remove(plan, '$.median_mwh')")
    measure(desk, clock, 0, 9)
    assert streamed(desk, "mill") == [(0, 0, True), (0, 6, False)]


@pytest.mark.parametrize("awarded_at_minute", [59, 24 * 60])
@pytest.mark.parametrize("in_one_message", [False, True])
def test_a_replay_gives_the_same_instructions(desk, clock, awarded_at_minute, in_one_message):
    chance = random.Random(1)
    samples = [(minute, Fraction(chance.randint(3000, 11000), 1000)) for minute in range(-5, 60, 5)]
    clock.now = NOON + awarded_at_minute * MINUTE
    auction = sell_noon(desk)
    items = [sample(minute, float(mw)) for minute, mw in samples]
    for message in [items] if in_one_message else [[each] for each in items]:
        send(desk.remote, *message)
    awards = {"mill": 6, "pumps": 4}
    expected = slow_method.instructions(
        60, {"farm": samples}, {"farm": 7}, awards, slow_method.in_queue(awards)
    )
    for name in awards:
        told = desk.as_(name).get(f"/auctions/{auction}/instructions")["instructions"]
        by_minute = {minute: mw for minute, mw, _ in map(in_short, told)}
        assert by_minute == {minute: pytest.approx(mw, abs=1e-4) for minute, mw, _ in expected[name]}


NETWORK = {"lines": [{"from": "hill", "to": "town", "limit_mw": 5}]}
POOL = {
    "farm": {"forecast": {"kind": "samples", "mwh": [1, 6, 6, 9]}},
    "roof": {"forecast": {"kind": "samples", "mwh": [0, 2, 2, 3]}},
    "biogas": {"firm": [{"mwh": 1, "price": 5}]},
    "engine": {"backup": [{"mwh": 2, "price": 70}]},
    **BIDS,
}
MARKETS = {
    "random-power-vcg": ({"generator": "farm", "lot_mwh": 0.5, "forecast": POOL["farm"]["forecast"]}, BIDS),
    "shortfall-penalty": (
        {"generator": "farm", "lot_mwh": 1, "forecast": POOL["farm"]["forecast"]},
        {"mill": {"value": 90, "max_mwh": 4}, "pumps": {"value": 50, "max_mwh": 4}},
    ),
    "random-power-exchange": ({"pricing": "vcg", "price_cap": 500}, POOL),
    "random-power-exchange marginal": ({"pricing": "marginal", "price_cap": 500}, POOL),
    "random-power-exchange on a network": ({"pricing": "vcg", "price_cap": 500, "network": NETWORK}, POOL),
}


@pytest.mark.parametrize("farm_mw", [0.5, 4.2, 11])
@pytest.mark.parametrize("market", MARKETS)
def test_at_a_steady_output_each_is_told_just_what_settlement_delivers(desk, clock, market, farm_mw):
    terms, bids = MARKETS[market]
    for name in POOL:
        node = {"node": "hill" if name == "farm" else "town"} if "network" in terms else {}
        penalty = {"penalty": 100 if name == "mill" else 60} if market == "shortfall-penalty" else {}
        desk.join(name, meter=name not in BIDS, capacity_mw=24, **node, **penalty)
    desk.market("wind", market.split()[0], terms=terms)
    auction = sell(desk, NOON, bids, length=HOUR / 2)
    go_to(desk, clock, 0)
    send(desk.remote, sample(0, 2 * farm_mw), sample(0, 2, "roof"))
    told = {each["participant"]: each for each in desk.remote.get("/instructions")}
    assert {name: each["side"] for name, each in told.items()} == {"mill": "buy", "pumps": "buy"} | (
        {"engine": "sell"} if "engine" in bids else {}
    )
    go_to(desk, clock, 30)
    for meter, mwh in (("farm", farm_mw), ("roof", 1), ("biogas", 1), ("engine", 2)):
        desk.read(mwh, length=HOUR / 2, meter=meter)
    shares = desk.auction(auction)["participants"]
    for name, each in told.items():
        assert each["mw"] / 2 == pytest.approx(float(shares[name]["delivered"]), abs=1e-5)
    if "engine" in bids and farm_mw == 0.5:
        assert told["engine"]["mw"] / 2 == 2 > float(shares["engine"]["award"])


def test_a_mechanism_with_no_rationing_gives_no_instructions(desk, clock):
    desk.market("spot", "uniform-price")
    bids = {side: {"side": side, "blocks": [{"mwh": 1, "price": 9}]} for side in ("buy", "sell")}
    for name in bids:
        desk.join(name, meter=True)
    sell(desk, NOON, bids, "spot")
    measure(desk, clock, 0, 1, "sell")
    assert current(desk) == {} and sql(desk, "SELECT * FROM dispatch_awards") == []
