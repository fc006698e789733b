"""Forecast records, surpluses, networks, whole days and the exchange, as their pages show them."""

from decimal import Decimal

import pytest

from tests.support.market import HOUR, NOON
from tests.web.console.support import HOSTILE_NAME, exchange_hour, grid_day


def test_a_hopeful_record_is_plotted_and_flagged_where_bidders_bid(site, clock):
    desk = site.desk
    desk.wind_market(forecast={"kind": "quantiles", "probability": [0, 1], "mwh": [2, 4]})
    starts = [NOON + 12 * HOUR * step for step in range(14)]
    desk.close(*map(desk.open, starts))
    desk.open(NOON + 480 * HOUR)
    desk.let_readings_come_early()
    desk.read(1)
    assert "early" in site.as_("farm").open("/readings?meter=farm").text
    assert "before the period ended" in site.as_("a").open("/auctions/wind-20300110T1200Z").text
    clock.advance(days=10)
    for start in starts:
        desk.read(1, start)
    page = site.as_("a").open("/markets/wind")
    assert "too hopeful" in page.text and "Bias 2.000 MWh" in page.text and "chart-dots colour-4" in page.html
    assert "surplus" not in page.text.partition("Terms")[0]
    assert "too hopeful" in site.as_("a").open("/bids/wind/2030-01-30").text


def test_the_surplus_is_shown_two_months_at_a_time_from_the_latest_with_an_award(site):
    site.desk.wind_market()
    for month in (1, 2, 5):
        site.desk.cleared_example(NOON.replace(month=month))
    site.desk.open(NOON.replace(month=7))
    staff = site.as_("olga")

    def months(page):
        return [link.split("month=")[1][:7] for link in page.values("a", "href") if "#by-auction" in link]

    first = staff.open("/markets/wind")
    (earlier,) = first.values("a", "href", rel="next")
    last = staff.open("/markets/wind?" + earlier.partition("?")[2])
    assert (months(first), months(last)) == (["2030-02", "2030-05"], ["2030-01"])
    assert not last.values("a", "href", rel="next")


def test_a_forecaster_lands_on_its_gates_and_sends_a_forecast(site):
    desk = site.desk
    desk.join("farm", meter=True), site.grant("met", "forecaster")
    desk.market(terms={"generator": "farm", "lot_mwh": 1}, forecaster="met")
    auction, visitor = desk.open(), site.as_("met")
    assert visitor.http.get("/").headers["location"] == "/bids"
    for path in ("/bids", "/bids/wind/2030-01-10", "/markets/wind", "/keys"):
        visitor.open(path)
    visitor.do("/bids/wind/2030-01-10/enter", {"forecast.kind": "samples", "forecast.samples.mwh": "2"})
    assert desk.auction(auction)["terms"]["forecast"]["mwh"] == [2]
    site.as_("farm").open("/bids/wind/2030-01-10/enter", 403)


def test_the_exchange_takes_each_kind_of_bid_by_form_and_shows_its_deficit(site):
    desk, auction = site.desk, exchange_hour(site)
    deficit = desk.balances()["market:pool"]
    page = site.as_("olga").open("/markets/pool?month=2030-01")
    assert deficit < 0 and page.values("data", "value").count(str(deficit)) >= 4
    assert f"/auctions/{auction}" in page.values("a", "href")
    assert "Your forecast" in site.as_("wind").open("/day?market=pool").text
    assert "Delivered" in site.as_("mill").open("/day?market=pool").text
    assert "all meters together" in site.as_("olga").open(f"/auctions/{auction}").text
    assert "1 period" in site.as_("wind").open("/markets/pool").text


@pytest.fixture
def grid(site):
    site.auction = grid_day(site)
    return site


def test_a_day_on_a_network_shows_prices_by_node_the_lines_that_bind_and_a_picture(grid):
    operator, path = grid.as_("olga"), f"/auctions/{grid.auction}"
    day = operator.open("/day?market=day")
    assert "Prices by node" in day.text and "north-south 2 60.00" in day.text
    assert "Awarded 43.000 MWh" in day.text
    evening = operator.open(f"{path}?period=4")
    assert "18:00–24:00" in evening.text and "south 80.00" in evening.text and "north 20.00" in evening.text
    assert {"class": "full"} in [found for tag, found in evening.elements if tag == "g"]
    assert HOSTILE_NAME[:16] in evening.text and "<script" not in evening.html
    assert "No line is full" in operator.open(path).text


def test_a_bidder_sees_its_schedule_and_its_blocks_but_no_flows(grid):
    page = grid.as_("plant").open(f"/auctions/{grid.auction}?period=4")
    assert "Block run accepted" in page.text and "Block dear rejected" in page.text
    assert "3. 12:00–18:00 2.000 2.000 80.00" in page.text and "marker-end" not in page.html
    assert "-15.000 -15.000" in grid.as_("town").open(f"/auctions/{grid.auction}").text
    paid = Decimal(grid.desk.auction(grid.auction)["participants"]["plant"]["day_ahead"])
    assert f"{paid:,.2f}" in grid.as_("plant").open("/day?market=day").text


def test_a_line_is_derated_before_the_gate(grid):
    auction = grid.desk.open(NOON + 12 * HOUR, 24 * HOUR, "day")
    fields = {"line": "north-south", "limit_mw": "0.5", "periods": "3 4", "reason": "Works"}
    grid.as_("olga").do(f"/tasks/derate-line?auction={auction}", fields)
    assert "Derated: line north-south" in grid.as_("town").open(f"/auctions/{auction}").text
    assert (
        "What will change"
        not in grid.as_("olga").check(f"/tasks/rerun-auction?auction={grid.auction}", {"reason": "x"}).text
    )
