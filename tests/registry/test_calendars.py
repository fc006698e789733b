from collections import Counter
from datetime import UTC, date, datetime

import pytest

from tests.support.market import EXAMPLE_BIDS, HOUR, NOON
from tests.support.records import pass_time
from twosettle.errors import Refusal
from twosettle.registry.calendar import Calendar
from twosettle.registry.markets import require_market
from twosettle.registry.opening import auctions_of_day

BRUSSELS = {"timezone": "Europe/Brussels", "period_minutes": 15}


def auctions(desk, **query):
    return list(desk.remote.pages("/auctions", "auctions", limit=70, **query))


def settle_everything(desk, clock):
    found = auctions(desk)
    for name, bid in EXAMPLE_BIDS.items():
        assert (
            desk.send(name, bids=[{"auction": each["id"], "bid": bid} for each in found])["status"]
            == "accepted"
        )
    pass_time(desk, clock, days=5)
    readings = [
        {"meter": "farm", "start": a["start"], "end": a["end"], "value": 1, "unit": "MWh"} for a in found
    ]
    desk.feed(readings=readings)
    assert {each["state"] for each in auctions(desk)} == {"settled"}
    return Counter(entry["auction"] for entry in desk.entries(limit=1_000))


@pytest.mark.parametrize(("day", "quarters"), [(date(2025, 10, 26), 100), (date(2026, 3, 29), 92)])
def test_each_quarter_hour_of_a_long_or_short_day_is_settled_once(desk, clock, day, quarters):
    clock.now = datetime(day.year, day.month, day.day - 2, 12, tzinfo=UTC)
    desk.wind_market(calendar=BRUSSELS | {"first_day": day, "last_day": day})
    entries = settle_everything(desk, clock)
    assert (len(entries), set(entries.values())) == (quarters, {4})
    assert float(desk.balances()["farm"]) == quarters * 0.8125


def test_periods_change_from_hours_to_quarters_on_a_set_day(desk, clock):
    clock.now = datetime(2025, 9, 29, 6, tzinfo=UTC)
    change = {"period_minutes": 60, "changes": [{"day": "2025-10-01", "period_minutes": 15}]}
    desk.wind_market(calendar=BRUSSELS | change | {"last_day": "2025-10-01"})
    found = auctions(desk)
    assert [each["start"] for each in found[23:26]] == [
        f"2025-09-30T{t}:00Z" for t in ("21:00", "22:00", "22:15")
    ]
    assert len(settle_everything(desk, clock)) == 24 + 96


def test_a_market_opens_day_after_day_and_catches_up_after_downtime(desk, clock):
    desk.wind_market("", calendar={"timezone": "Europe/Brussels", "period_minutes": 720})
    assert [each["gate"] for each in auctions(desk)] == ["2030-01-09T11:00:00Z"] * 2 + [
        "2030-01-10T11:00:00Z"
    ] * 2
    pass_time(desk, clock, days=10)
    pass_time(desk, clock, seconds=1)
    found = auctions(desk)
    assert [each["start"] for each in found[1:]] == [each["end"] for each in found[:-1]]
    assert (len(found), len(auctions(desk, state="open"))) == (24, 4)


def test_a_calendar_keeps_clear_of_an_auction_opened_by_hand(desk, clock):
    desk.wind_market("", calendar={"timezone": "UTC"})
    desk.open(NOON + 48 * HOUR, 2 * HOUR)
    pass_time(desk, clock, days=1)
    assert len(auctions(desk, start=NOON + 36 * HOUR)) == 23


def test_a_markets_periods_cannot_overlap(desk):
    desk.wind_market("")
    assert desk.open() == desk.open() == "wind-20300110T1200Z"
    for start, length in ((NOON, HOUR / 4), (NOON + HOUR / 2, HOUR), (NOON - HOUR, 3 * HOUR)):
        with pytest.raises(Refusal, match="overlaps wind-20300110T1200Z"):
            desk.open(start, length)


def test_blocks_of_hours_keep_to_the_wall_clock():
    periods = Calendar(timezone="Europe/Zurich", period_minutes=240).periods(date(2025, 10, 26))
    assert [(each.end - each.start) / HOUR for each in periods] == [5, 4, 4, 4, 4, 4]


@pytest.mark.parametrize(
    "fault",
    [{"timezone": "../etc"}, {"period_minutes": 45}, {"open_days_before": 0}],
)
def test_a_bad_calendar_is_refused_by_name(desk, fault):
    with pytest.raises(Refusal, match=next(iter(fault))):
        desk.wind_market("", calendar=BRUSSELS | fault)


def test_a_mistyped_first_day_can_be_corrected(desk):
    desk.wind_market("", calendar={"timezone": "UTC", "first_day": "2031-01-11"})
    (market,) = desk.remote.get("/markets")
    for _ in range(2):
        desk.remote.post("/markets", market | {"calendar": {"timezone": "UTC", "first_day": "2030-01-11"}})
    assert len(auctions(desk)) == 24


def warnings(desk):
    return [each["warning"] for each in desk.remote.get("/waiting")["warnings"]]


DAYS = {"mechanism": "uniform-price-day", "terms": {"price_floor": 0, "price_cap": 99}}


@pytest.mark.parametrize("market", [DAYS, {"mechanism": "uniform-price"}], ids=["days", "hours"])
@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/New_York", "Asia/Kolkata"])
def test_a_change_of_zone_leaves_no_time_out(desk, clock, market, zone):
    desk.market(calendar={"timezone": "UTC"}, **market)
    desk.remote.call("PATCH", "/markets/wind", {"calendar": {"timezone": zone}})
    for _ in range(4):
        pass_time(desk, clock, days=1)
    found = auctions(desk)
    assert [each["start"] for each in found[1:]] == [each["end"] for each in found[:-1]]
    last = datetime.fromisoformat(found[-1]["end"])
    assert (last, warnings(desk)) == (Calendar(timezone=zone).whole(date(2030, 1, 15)).end, [])


def test_a_past_first_day_spends_no_day_and_says_so(desk, clock):
    desk.wind_market("", calendar={"timezone": "UTC", "first_day": "2029-12-08"})
    pass_time(desk, clock, seconds=1)
    assert {(each["start"][:10], each["state"]) for each in auctions(desk)} == {
        ("2030-01-10", "open"),
        ("2030-01-11", "open"),
    }
    (warning,) = warnings(desk)
    assert "the days from 2029-12-08 to 2030-01-09" in warning
    pass_time(desk, clock, days=3)
    assert warnings(desk) == []


def test_an_auction_with_a_gate_in_the_past_does_not_open(desk, clock):
    desk.wind_market("")
    with pytest.raises(Refusal, match="its gate has passed"):
        desk.open(gate=clock.now)


def test_a_day_that_an_auction_by_hand_takes_up_in_part_is_not_dropped_unseen(desk, clock):
    desk.market(calendar={"timezone": "UTC"}, **DAYS)
    by_hand = desk.open(NOON + 48 * HOUR, 2 * HOUR)
    pass_time(desk, clock, days=1)
    (warning,) = warnings(desk)
    assert warning.startswith(f"not all of 2030-01-12 could open: {by_hand}")


def test_a_day_opened_by_hand_follows_the_calendar(desk):
    desk.wind_market("", calendar=BRUSSELS)
    with desk.platform.store.read() as tx:
        market = require_market(tx, "wind")
        ahead, past = (auctions_of_day(tx, market, date(2030, 1, day)) for day in (20, 2))
    gate = datetime(2030, 1, 19, 11, tzinfo=UTC)
    assert (len(ahead), ahead[0].start, ahead[0].gate) == (96, gate + 12 * HOUR, gate)
    assert (len(past), past[0].gate) == (96, None)
