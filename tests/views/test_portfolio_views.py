import re
from contextlib import closing

import pytest

from tests.support.market import FORECAST, HOUR, NOON
from tests.support.portfolio import HILL_CONTRACT, METERS, PRICES, Pool
from tests.views.test_visibility import api_texts, page_texts
from tests.web.console.support import Site
from twosettle.errors import Refusal

FIGURES = ("sold", "bought", "forecast", "metered", "open")


@pytest.fixture
def pool(desk):
    return Pool(desk)


def at_noon(remote, **query):
    rows = remote.get("/portfolios/pool/position", first_day="2030-01-10", **query)
    return {
        row["member"]: [row[name] and float(row[name]) for name in FIGURES]
        for row in rows
        if row["start"] == "2030-01-10T12:00:00Z"
    }


def forecast(remote, **mwh):
    rows = (f"{name},2030-01-10T12:00Z,2030-01-10T14:00Z,{2 * each}" for name, each in mwh.items())
    text = "\n".join(["meter,start,end,MWh", *rows, ""])
    return remote.order("POST", "/uploads/member-forecasts", text.encode(), market="pool")


def test_the_position_rests_on_the_latest_forecast_until_the_meter_is_read(pool, desk):
    pool.example(settled=False)
    assert at_noon(desk.remote) == {None: [15, 4, None, None, None]}
    forecast(desk.remote, coast=9, hill=1, mill=-4)
    assert forecast(desk.as_("hill"), hill=7)["changed"]
    assert not forecast(desk.as_("hill"), hill=7)["changed"]
    with pytest.raises(Refusal, match="no meter of a member that this key may forecast"):
        forecast(desk.as_("hill"), coast=1)
    assert at_noon(desk.remote, by_member=True) == {
        "coast": [10, 0, 9, None, -1],
        "hill": [7, 0, 7, None, 0],
        "mill": [0, 4, -4, None, 0],
        "house": [5, 7, 0, 0, 2],
        None: [15, 4, 12, None, 1],
    }
    pool.read(**METERS)
    assert at_noon(desk.remote) == {None: [15, 4, 12, 9, -2]}
    assert at_noon(desk.as_("mill"), by_member=True) == {"mill": [0, 4, -4, -3, 1]}
    lines = desk.remote.request("GET", "/portfolios/pool/position", None, {"format": "csv"}).text.splitlines()
    assert lines[13].endswith(",,15.000000,4.000000,12.000000,9.000000,-2.000000")


def test_before_delivery_an_auctions_award_counts_as_sold(pool, desk):
    pool.join("farm")
    for name in "abc":
        desk.join(name)
    desk.market(terms={"generator": "farm", "lot_mwh": 1, "forecast": FORECAST})
    desk.cleared_example()
    assert at_noon(desk.remote, member="farm") == {"farm": [2, 0, 0, None, -2]}


def test_an_explanation_adds_up_to_the_ledger_and_names_a_corrections_cause(pool, desk):
    pool.example().read(version=2, mill=-2.5)
    found = desk.as_("mill").get(f"/auctions/{pool.period()}/explanations/mill")
    assert [
        (line["label"], line["amount"])
        for part in ("day_ahead", "real_time")
        for line in found[part]["lines"]
    ] == [
        ("Trade t2: bought 4 MWh from outside:exchange at 90", "-360.000000"),
        ("Imbalance: sold 1.5 MWh to house at the short price, 200", "300.000000"),
    ]
    assert found["reason"].endswith("pooling saved it 270.")
    assert found["corrections"][0]["cause"] == "Revised: the meter of mill went from -3 MWh to -2.5 MWh."
    house = desk.remote.get(f"/auctions/{pool.period()}/explanations/house")
    assert (house["day_ahead"]["total"], house["real_time"]["total"]) == ("400.000000", "-268.000000")


def reconciled(desk, *rows, **query):
    lines = [f"{NOON + hour * HOUR:%Y-%m-%dT%H:%MZ},{mwh},{amount}" for hour, mwh, amount in rows]
    text = "\n".join(["Start,Imbalance (MWh),Amount (EUR)", *lines, ""])
    days = desk.remote.post("/uploads/grid-bills", text.encode(), market="pool", interval_minutes=60, **query)
    return desk.remote.get("/portfolios/pool/reconciliation", **days)


def test_each_row_of_the_grids_bill_that_differs_gets_its_likely_cause(pool, desk):
    pool.example()
    for mwh, amount, cause in (
        (2, 400, "--flip-mwh"),
        (-2, 400, "--flip-amount"),
        (-2000, -400, "it may be in kWh"),
        (8, 160, "the bill leaves out the trade t0"),
        (1, 20, "the bill leaves out the meter of mill"),
        (-2, -40, "the bill uses the long price, 20"),
        (-2, -410, "the bill's price is 205.00, and ours 200.00"),
        (-2.3, -460, "the bill has 0.3 MWh less"),
    ):
        (difference,) = reconciled(desk, (0, mwh, amount))["differences"]
        assert cause in difference["cause"]
        assert (difference["our_mwh"], difference["our_amount"]) == ("-2.000000", "-400.000000")
    found = reconciled(desk, (0, 2.0004, 400.08), (1, 1, 1), flip_mwh=True, flip_amount=True)
    assert (found["agreeing"], found["billed_amount"]) == (1, "-401.080000")
    assert "still waits" in found["differences"][0]["cause"]
    pool.read(NOON + 2 * HOUR, **METERS)
    pool.price(NOON + 2 * HOUR, **PRICES)
    assert "no row" in reconciled(desk, (0, -2, -400))["differences"][-1]["cause"]


def test_no_member_can_read_anothers_figures_and_the_house_sees_all(desk):
    desk.join("agg")
    pool = Pool(desk, "m", auctioneer="agg")
    pool.join("rival", "viewer")
    desk.join("house")
    pool.contract("rival", **HILL_CONTRACT | {"share": 0.5, "fixed": -4.321})
    pool.trade("secret-deal", "rival", "outside:exchange", 7.319, 88.77)
    pool.trade("house-deal", "house", "outside:exchange", 1.777, 66.55)
    pool.trade("own", "viewer", "outside:exchange", 1, 50)
    pool.read(rival=12.468, viewer=2)
    pool.price(**PRICES)
    pool.read(version=2, rival=3.864)
    desk.remote.post("/statements", {"month": "2030-01", "early": True})
    marks = [
        "rival",
        "secret-deal",
        "house-deal",
        "7.319",
        "88.77",
        "4.321",
        "12.468",
        "3.864",
        "1.777",
        "4.232",
    ]

    def leaks(texts):
        for place, text in texts:
            figures = re.sub(r"<svg.*?</svg>", lambda svg: re.sub(r"<[^>]*>", " ", svg[0]), text, flags=re.S)
            for mark in marks:
                if re.search(rf"(?<![0-9:a-z]){re.escape(mark)}", figures):
                    yield place, mark

    with closing(Site(desk)) as site:
        assert list(leaks(api_texts(site, "viewer", pool.period()))) == []
        assert list(leaks(api_texts(site, "house", pool.period()))) == []
        assert list(leaks(page_texts(site, "viewer"))) == []
        assert {mark for _, mark in leaks(api_texts(site, "agg", pool.period()))} == set(marks)


def test_a_periods_page_shows_staff_the_house_so_that_its_columns_add_up(desk, pool):
    pool.example()
    with closing(Site(desk)) as site:
        path = f"/portfolios/pool/periods/{pool.period()}"
        assert "The house – -1.000 1.000 400.00 -268.00" in site.as_("olga").open(path).text
        assert "The house" not in site.as_("mill").open(path).text
