"""A standing bid in a market of whole days follows the local clock."""

from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from tests.support.records import pass_time
from tests.support.repairs import assert_proof_holds, assert_records_agree

BERLIN = ZoneInfo("Europe/Berlin")


def schedule_on(desk, clock, day, bid, minutes=60, **calendar):
    """What the mill buys in each period of the day, from a farm that has plenty."""
    clock.now = datetime(day.year, day.month, day.day, tzinfo=UTC) - timedelta(days=5)
    calendar |= {"timezone": "Europe/Berlin", "period_minutes": minutes, "first_day": day, "last_day": day}
    desk.market("days", "uniform-price-day", terms={"price_floor": 0, "price_cap": 99}, calendar=calendar)
    plenty = [{"period": n + 1, "side": "sell", "mwh": 999, "price": 5} for n in range(1440 // minutes)]
    for name, own in (("farm", {"steps": plenty}), ("mill", bid)):
        desk.join(name, meter=True)
        assert desk.send(name, standing_bids=[{"market": "days", "bid": own}])["status"] == "accepted"
    pass_time(desk, clock, days=5)
    (auction,) = (each["id"] for each in desk.remote.get("/auctions")["auctions"])
    assert desk.auction(auction)["set_aside"] == {}
    assert_records_agree(desk)
    assert_proof_holds(desk, auction, "mill")
    return [-mwh for mwh in desk.auction(auction)["participants"]["mill"]["details"]["schedule"]]


def rising(periods):
    return {"steps": [{"period": n, "side": "buy", "mwh": n, "price": 50} for n in range(1, periods + 1)]}


@pytest.mark.parametrize("minutes", [15, 60, 240])
@pytest.mark.parametrize("day", [date(2030, 3, 30), date(2030, 3, 31), date(2030, 10, 27)])
def test_each_minute_gets_what_the_bid_asks_at_that_time_of_the_clock(desk, clock, day, minutes):
    found = schedule_on(desk, clock, day, rising(1440 // minutes), minutes)
    moment, by_minute = datetime(day.year, day.month, day.day, tzinfo=BERLIN).astimezone(UTC), []
    while (local := moment.astimezone(BERLIN)).date() == day:
        by_minute.append(((60 * local.hour + local.minute) // minutes + 1) / minutes)
        moment += timedelta(minutes=1)
    length = len(by_minute) // len(found)
    assert found == pytest.approx([sum(by_minute[n : n + length]) for n in range(0, len(by_minute), length)])


def test_an_hourly_bid_keeps_its_hours_when_the_periods_become_quarters(desk, clock):
    day = date(2030, 6, 1)
    found = schedule_on(desk, clock, day, rising(24), changes=[{"day": day, "period_minutes": 15}])
    assert found == [hour / 4 for hour in range(1, 25) for _ in range(4)]


def test_a_block_loses_the_skipped_hour_and_one_that_lies_in_it_goes_with_its_child(desk, clock):
    order = {"side": "buy", "price": 50}
    blocks = [
        order | {"id": "night", "mwh": {"2": 1, "3": 2, "4": 3}},
        order | {"id": "skipped", "mwh": {"3": 7}},
        order | {"id": "child", "parent": "skipped", "mwh": {"24": 9}},
    ]
    assert schedule_on(desk, clock, date(2030, 3, 31), {"block_orders": blocks}) == [0, 1, 3] + [0] * 20
