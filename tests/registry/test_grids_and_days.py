"""The terms that a running market fills in: a stored grid, derated lines, and the periods of a day."""

from datetime import UTC, datetime

import pytest
from sqlalchemy import select, update

from tests.support.market import HOUR, NOON
from tests.support.repairs import assert_records_agree, refusal_of, repair
from twosettle.processors.intake.tables import books
from twosettle.registry.tables import grids

GRID = {"lines": [{"from": "north", "to": "south", "limit_mw": 40}]}
BOUNDS = {"price_floor": 0, "price_cap": 100}
TRADERS = {"wind": ("north", "sell", 10), "gas": ("south", "sell", 50), "town": ("south", "buy", 90)}


def grid_market(desk, mechanism="uniform-price", **rest):
    digest = desk.remote.post("/grids", GRID, name="two zones")["digest"]
    for name, (node, _, _) in TRADERS.items():
        desk.join(name, meter=True, node=node)
    desk.market(mechanism=mechanism, terms=BOUNDS | {"network": digest}, **rest)
    return digest


def trade(desk, auction, periods=None):
    for name, (_, side, price) in TRADERS.items():
        step = {"mwh": 100, "price": price}
        steps = [step | {"side": side, "period": n + 1} for n in range(periods or 0)]
        bid = {"steps": steps} if periods else {"side": side, "blocks": [step]}
        assert desk.bid(name, auction, bid)["status"] == "accepted"
    desk.close(auction)
    return desk.auction(auction)


def test_a_grid_is_stored_once_and_its_limits_follow_the_periods_length(desk):
    digest = grid_market(desk)
    respelt = {"lines": [{"limit_mw": 40.0, "to": "south", "from": "north"}]}
    assert desk.remote.post("/grids", respelt)["digest"] == digest
    assert [each["name"] for each in desk.as_("town").get("/grids")] == ["two zones"]
    assert desk.as_("town").get(f"/grids/{digest}") == GRID
    auction = desk.open(length=HOUR / 4)
    detail = trade(desk, auction)
    assert (detail["participants"]["wind"]["award"], detail["terms"]["network"]) == ("10.000000", digest)
    assert detail["report"]["prices"] == {"north": 10, "south": 50}
    with desk.platform.store.read() as tx:
        assert "north" not in tx.scalar(select(books.c.terms))
    assert_records_agree(desk)


def test_a_node_comes_from_registration(desk):
    grid_market(desk)
    desk.join("nomad")
    desk.join("islander", node="island")
    auction, bid = desk.open(), {"side": "sell", "blocks": [{"mwh": 1, "price": 1}]}
    assert desk.bid("wind", auction, bid | {"node": "south"})["code"] == "not_as_registered"
    assert [desk.bid(name, auction, bid)["code"] for name in ("nomad", "islander")] == [
        "not_registered",
        "unknown_node",
    ]
    plain = desk.open(NOON + HOUR, terms={"network": None})
    assert [desk.bid(name, plain, bid)["status"] for name in ("nomad", "wind")] == ["accepted"] * 2


def test_a_bad_grid_or_digest_is_refused_by_name(desk):
    assert (
        refusal_of(desk.remote.post, "/grids", {"lines": [{"from": "a", "to": "a"}]}).code == "line_to_itself"
    )
    unknown = refusal_of(desk.market, mechanism="uniform-price", terms=BOUNDS | {"network": "f" * 64})
    assert (unknown.code, unknown.field) == ("not_found", "terms.network")


def test_a_grid_altered_in_the_store_is_not_used(desk):
    grid_market(desk)
    with desk.platform.store.write() as tx:
        tx.write(update(grids).values(network='{"lines":[]}'))
    assert refusal_of(desk.open).code == "bad_digest"


def test_a_derated_line_holds_in_that_auction_alone(desk):
    grid_market(desk)
    first, second = desk.open(), desk.open(NOON + HOUR)
    assert refusal_of(repair, desk, first, "deratings", line="east", limit_mw=5).code == "unknown_line"
    for _ in range(2):
        assert repair(desk, first, "deratings", line="north-south", limit_mw=5)["amendments"] == 1
    assert [trade(desk, each)["report"]["flows"] for each in (first, second)] == [[5], [40]]
    assert refusal_of(repair, desk, first, "deratings", line="north-south", limit_mw=6).code == "conflict"
    repair(desk, first, "reruns", terms={"derated": None})
    assert desk.auction(first)["report"]["flows"] == [40]
    assert_records_agree(desk)


def test_a_line_is_derated_for_chosen_periods_of_a_day(desk):
    grid_market(desk, "uniform-price-day")
    auction = desk.open(length=3 * HOUR)
    assert (
        "no period 4"
        in refusal_of(repair, desk, auction, "deratings", line=0, limit_mw=5, periods=[4]).reason
    )
    repair(desk, auction, "deratings", line=0, limit_mw=5, periods=[2])
    repair(desk, auction, "deratings", line=0, limit_mw=0, periods=[3])
    assert trade(desk, auction, periods=3)["report"]["flows"] == [[40, 5, 0]]
    for terms in ({"hours": 0.5}, {"periods": 6}):
        assert refusal_of(repair, desk, auction, "reruns", terms=terms).code == "conflict"
    assert_records_agree(desk)


@pytest.mark.parametrize(
    ("first_day", "minutes", "periods"),
    [("03-30", 60, [24, 23]), ("10-26", 15, [96, 100]), ("10-26", 5, [288, 300]), ("03-30", 240, [6, 23])],
)
def test_a_calendar_opens_one_auction_for_each_local_day(desk, clock, first_day, minutes, periods):
    clock.now = datetime.fromisoformat(f"2030-{first_day}").replace(tzinfo=UTC) - 20 * HOUR
    calendar = {"timezone": "Europe/Brussels", "period_minutes": minutes}
    desk.market(mechanism="uniform-price-day", terms=BOUNDS | {"periods": 24}, calendar=calendar)
    opened = desk.remote.get("/auctions")["auctions"]
    assert [desk.auction(each["id"])["terms"]["periods"] for each in opened] == periods
    assert opened[0]["end"] == opened[1]["start"]


def test_a_day_that_its_periods_do_not_divide_is_refused(desk):
    desk.market(mechanism="uniform-price-day", terms=BOUNDS | {"hours": 2})
    assert refusal_of(desk.open, length=23 * HOUR).field == "auctions[0].terms.hours"


def test_terms_that_the_calendar_overrules_are_warned_of(desk):
    market = {
        "id": "days",
        "mechanism": "uniform-price-day",
        "currency": "EUR",
        "calendar": {"timezone": "UTC"},
    }
    assert (
        "60 minutes"
        in desk.remote.post("/markets", market | {"terms": BOUNDS | {"hours": 0.25}})["warnings"][0]
    )
    assert "warnings" not in desk.remote.post(
        "/markets", market | {"id": "hourly", "terms": BOUNDS | {"periods": 24}}
    )
