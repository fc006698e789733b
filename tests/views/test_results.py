import csv
import io

import pytest

from tests.support.market import HOUR, NOON, block
from twosettle.errors import Refusal

DAY = {"market": "wind", "day": "2030-01-10"}
FIGURES = ("state", "award", "delivered", "day_ahead", "real_time")


def figures(remote, *names, **query):
    return [[line[name] for name in names or FIGURES] for line in remote.get("/results", **DAY | query)]


def test_each_party_sees_its_own_side_of_every_auction_of_the_day(desk):
    desk.wind_market()
    desk.cleared_example()
    desk.read(1)
    desk.cleared_example(NOON + HOUR)
    desk.open(NOON + 2 * HOUR)
    desk.open(NOON + 12 * HOUR)
    assert figures(desk.as_("b")) == [
        ["settled", "1.000000", "0.000000", "-0.406250", "0.500000"],
        ["waiting", "1.000000", None, "-0.406250", None],
        ["open", None, None, None, None],
    ]
    assert figures(desk.remote, participant="b") == figures(desk.as_("b"))
    assert figures(desk.remote, "award", "day_ahead")[0] == ["2.000000", "-0.812500"]
    assert figures(desk.as_("farm"), "award", "day_ahead")[0] == ["2.000000", "0.812500"]
    with pytest.raises(Refusal, match="only its own"):
        figures(desk.as_("b"), participant="a")
    with pytest.raises(Refusal, match="not a registered"):
        figures(desk.remote, participant="typo")


@pytest.mark.parametrize(("winners", "shown"), [("a", None), ("ab", None), ("abc", "3.000000")])
def test_volume_and_price_are_public_only_where_no_award_can_be_worked_out(desk, winners, shown):
    desk.wind_market("abcd")
    auction = desk.open()
    for name in winners:
        desk.bid(name, auction, block(100, -99))
    desk.close(auction)
    ((volume, price),) = figures(desk.as_("d"), "volume", "price")
    assert (volume, price is None) == (shown, shown is None)
    assert figures(desk.remote, "volume") == [[f"{len(winners)}.000000"]]


def test_one_seller_is_not_given_away_by_the_volume_of_many_buyers(desk):
    desk.market(mechanism="uniform-price")
    auction = desk.open()
    for name, side, mwh, price in [("s", "sell", 9, 10), *((name, "buy", 1, 50) for name in "abc")]:
        desk.join(name)
        desk.bid(name, auction, {"side": side, "blocks": [{"mwh": mwh, "price": price}]})
    desk.close(auction)
    assert figures(desk.as_("a"), "award", "day_ahead", "volume") == [["1.000000", "-10.000000", None]]


def test_the_csv_has_the_same_figures_as_numbers(desk):
    desk.wind_market()
    desk.cleared_example()
    text = desk.as_("a").request("GET", "/results", None, DAY | {"format": "csv"}).text
    (row,) = csv.DictReader(io.StringIO(text))
    assert [row[name] for name in FIGURES] == ["waiting", "1.000000", "", "-0.406250", ""]


def test_fees_are_given_and_go_with_a_cancellation(desk):
    desk.wind_market()
    desk.remote.call("PATCH", "/markets/wind", {"fee_per_mwh": "0.25", "fee_fixed": "1"})
    auction = desk.cleared_example()
    seen = [figures(each, "fee") for each in (*map(desk.as_, ("a", "c", "farm")), desk.remote)]
    assert seen == [[["-1.250000"]], [["0.000000"]], [["0.000000"]], [["-2.500000"]]]
    desk.remote.post(f"/auctions/{auction}/cancellation", {"reason": "A slip"})
    assert figures(desk.as_("a"), "fee") == [["0.000000"]]


def test_a_whole_day_in_another_zone_is_found_under_its_own_date(desk):
    desk.market(mechanism="uniform-price-day", terms={"price_floor": 0, "price_cap": 99})
    first, second = (desk.open(NOON + hours * HOUR, 24 * HOUR) for hours in (-13, 11))
    assert figures(desk.remote, "auction") == [[first]]
    assert figures(desk.remote, "auction", day="2030-01-11") == [[second]]
