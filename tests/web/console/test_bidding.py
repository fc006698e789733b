"""A trader's day, by the console's forms alone."""

from datetime import UTC, datetime
from pathlib import Path

import pytest

from tests.support.cases import ONE_CASE_A_MECHANISM, load
from tests.support.market import HOUR, NOON, block
from twosettle.web.console.forms.boxes import boxes_of
from twosettle.web.console.forms.shapes import group
from twosettle.web.console.trading import asked_for

DAY = "/bids/wind/2030-01-10"


def typed(mwh=1, value=3, cost=0, row=0):
    names = ("mwh", "value", "shortfall_cost")
    return {
        f"bid.blocks.{row}.{name}": str(text) for name, text in zip(names, (mwh, value, cost), strict=True)
    }


def standing(desk, auction, who="a"):
    found = [each["bid"] for each in desk.as_(who).get(f"/auctions/{auction}/bids") if each["standing"]]
    return {name: value for bid in found for name, value in bid.items() if name != "participant"} or None


@pytest.fixture
def day(site):
    site.desk.wind_market(price_cap=100)
    site.auctions = [site.desk.open(NOON + hours * HOUR, gate=NOON - 26 * HOUR) for hours in range(3)]
    return site


def test_the_next_gate_is_shown_with_its_time_the_forecast_and_the_headroom(day):
    day.desk.remote.post("/participants", {"id": "a", "credit_limit": "500"})
    day.desk.bid("a", day.auctions[0], block(30))
    text = day.as_("a").open("/bids").text
    assert "2030-01-09 10:00 UTC" in text and "in 4 h 0 min" in text and "1 of 3" in text
    assert "Headroom 400.00 EUR" in text
    assert "0.000 / 0.000 / 3.000" in day.as_("a").open(DAY).text


def test_a_bid_is_entered_for_a_day_then_amended_copied_and_withdrawn(day):
    desk, trader, (first, second, third) = day.desk, day.as_("a"), day.auctions
    confirmation = trader.check(f"{DAY}/enter", typed(2, 30))
    assert "you pay 600.00 EUR" in confirmation.text and standing(desk, first) is None
    assert "3 accepted" in trader.confirm(confirmation).text
    assert [standing(desk, each) for each in day.auctions] == [block(30, mwh=2)] * 3

    trader.do(f"{DAY}/enter?period={second}", typed(1, 20, 5, row=1))
    amended = {"blocks": block(30, mwh=2)["blocks"] + block(20, 5)["blocks"]}
    assert [standing(desk, each) for each in day.auctions] == [block(30, mwh=2), amended, block(30, mwh=2)]

    trader.do(f"{DAY}/enter?like={second}", {"first": third})
    trader.do(f"{DAY}/withdraw?period={first}")
    assert [standing(desk, each) for each in day.auctions] == [None, amended, amended]
    assert "Withdrawn" in trader.open(DAY).text and "Revision 2" in trader.open(DAY).text


def test_a_refused_bid_comes_back_as_typed_with_the_reason_beside_its_box(day):
    page = day.as_("a").check(f"{DAY}/enter", typed(1.5, "7.25"), status=422)
    assert page.values("input", "name", **{"aria-invalid": "true"}) == ["bid.blocks.0.mwh"]
    assert "lot" in page.text and page.fields["bid.blocks.0.value"] == "7.25"


def test_more_rows_and_going_back_keep_what_was_typed_and_send_nothing(day):
    trader = day.as_("a")
    longer = trader.check(f"{DAY}/enter", typed() | {"longer": "bid.blocks"})
    assert longer.fields["bid.blocks.0.value"] == "3" and "bid.blocks.3.value" in longer.fields
    again = trader.submit(trader.submit(longer, typed(2, 9, row=3)), {"step": "edit"})
    assert again.fields["bid.blocks.1.value"] == "9" and standing(day.desk, day.auctions[0]) is None


def test_the_confirmation_says_which_periods_credit_does_not_cover(day):
    day.desk.remote.post("/participants", {"id": "a", "credit_limit": "250"})
    trader = day.as_("a")
    confirmation = trader.check(f"{DAY}/enter", typed(1, 30))
    assert "1 of these 3 would be refused" in confirmation.text
    receipt = trader.confirm(confirmation).text
    assert "2 accepted, 1 refused" in receipt and "credit_limit" in receipt


def test_a_gate_that_closes_before_the_confirmation_sends_nothing(day):
    trader = day.as_("a")
    confirmation = trader.check(f"{DAY}/enter", typed())
    day.desk.close(day.auctions[0])
    assert "takes no more bids" in trader.submit(confirmation, {"step": "confirm"}, status=422).text
    assert standing(day.desk, day.auctions[1]) is None


def test_a_day_is_copied_by_the_wall_clock_when_the_clocks_go_back(site, clock):
    clock.now = datetime(2030, 10, 25, 6, tzinfo=UTC)
    days = {"first_day": "2030-10-26", "last_day": "2030-10-27"}
    site.desk.wind_market(calendar={"timezone": "Europe/Brussels", **days})
    for hour, value in ((0, 2), (1, 3)):
        site.desk.bid("a", f"wind-20301026T0{hour}00Z", block(value))
    assert "3 accepted" in site.as_("a").do("/bids/wind/2030-10-27/copy").text
    found = [standing(site.desk, f"wind-20301027T0{hour}00Z") for hour in range(4)]
    assert found == [block(2), block(2), block(3), None]


def test_the_generator_enters_a_forecast_and_no_bid(day):
    farm, fields = day.as_("farm"), {"forecast.kind": "samples", "forecast.samples.mwh": "1 2.5"}
    assert "3 accepted" in farm.do(f"{DAY}/enter", fields).text
    assert day.desk.auction(day.auctions[0])["terms"]["forecast"]["mwh"] == [1, 2.5]
    farm.open(f"{DAY}/withdraw", 403)


def test_a_receipt_is_its_senders_alone(day):
    path = day.as_("a").do(f"{DAY}/enter", typed()).path
    assert path in day.as_("a").open("/bids").values("a", "href")
    assert "no receipt" in day.as_("b").open(path).text


def test_a_standing_bid_is_placed_for_chosen_hours_amended_and_withdrawn(day):
    desk, trader = day.desk, day.as_("a")
    trader.do("/standing-bids/wind", typed(1, 8) | {"hours.12": "12", "hours.13": "13", "weekdays.3": "thu"})
    assert trader.open(DAY).text.count("Your standing bid") == 2
    assert "12:00–13:00 UTC Block 1 1 MWh · value 8" in trader.check(f"{DAY}/withdraw").text
    trader.do("/standing-bids/wind?name=default", {"bid.blocks.0.value": "9"})
    desk.close(day.auctions[0])
    trader.do("/standing-bids/wind/default/withdraw")
    desk.close(*day.auctions[1:])
    assert [standing(desk, each) for each in day.auctions] == [block(9), None, None]


@pytest.mark.parametrize(
    ("who", "path", "rows", "shown"),
    [
        ("a", "bids", "start,mwh,value,shortfall_cost\n2030-01-10T12:00Z,2,41,0\n", "value 41"),
        (
            "farm",
            "forecasts",
            "start,end,P10 (MWh),P90 (MWh)\n2030-01-10T12:00Z,2030-01-10T13:00Z,0,0\n",
            "quantiles",
        ),
    ],
)
def test_a_file_is_previewed_before_it_is_sent(day, who, path, rows, shown):
    trader = day.as_(who)
    preview = trader.check(f"/upload/{path}?market=wind", file=("mine.csv", rows.encode()))
    assert shown in preview.text and shown not in trader.open(DAY).text
    assert "Done: Send 1" in trader.confirm(preview).text and shown in trader.open(DAY).text


@pytest.mark.parametrize("name", ONE_CASE_A_MECHANISM)
def test_every_mechanisms_bid_goes_in_by_its_form(cases, name):
    desk, market = cases.desk, Path(name).name
    case = load(name, f"{market}.")[0]
    bid = dict(case["bids"][0])
    who = bid.pop("participant")
    auction = desk.open(NOON + 24 * HOUR, case["auction"].get("periods", 1) * HOUR, market)
    trader = cases.as_(who)
    form = trader.open(f"/bids/{market}/2030-01-11/enter")
    assert not {"bid.participant", "bid.capacity_mwh", "bid.penalty", "bid.node"} & form.fields.keys()
    fields = boxes_of(group(asked_for(case["auction"]["mechanism"], "bid")), {"bid": bid}).fields()
    assert "1 accepted" in trader.confirm(trader.submit(form, fields)).text
    assert bid.items() <= standing(desk, auction, who).items()
