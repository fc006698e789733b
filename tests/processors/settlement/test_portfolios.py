import random
from collections import Counter
from datetime import timedelta
from decimal import Decimal

import pytest
from sqlalchemy import text

from tests.mechanisms.portfolio.slow_method import random_case, solve
from tests.support.market import EXAMPLE_BIDS, FORECAST, HOUR, NOON, embedded_desk
from tests.support.portfolio import BALANCES, METERS, PRICES, Pool

QUARTER = HOUR / 4


@pytest.fixture
def pool(desk):
    return Pool(desk)


def test_the_example_ends_in_the_ledger_and_on_statements(pool, desk):
    pool.example()
    assert pool.balances() == BALANCES
    assert pool.state() == ("settled", [])
    assert not any(each["correction"] for each in desk.entries())
    pool.check_audit()
    desk.remote.post("/statements", {"month": "2030-01", "early": True})
    statement = desk.remote.get("/statements/mill-EUR-0001")
    assert [statement[part] for part in ("day_ahead", "real_time", "total")] == [
        "-360.00",
        "200.00",
        "-160.00",
    ]


@pytest.mark.parametrize("seed", range(3, 9))
def test_inputs_in_any_order_and_corrected_give_the_slow_methods_balances(tmp_path, seed):
    draw = random.Random(seed)
    case = random_case(draw)
    case["auction"] |= {"hours": 0.25, "contracts": case["auction"]["contracts"][:1]}
    for figures in (case["meter"], case["prices"], *case["trades"]):
        figures |= {name: round(each, 6) for name, each in figures.items() if isinstance(each, float)}
    with embedded_desk(tmp_path) as desk:
        pool = Pool(desk, minutes=15, terms={"imbalance": case["auction"]["imbalance"]})
        pool.join(*case["meter"])
        steps = [(pool.contract, {"fixed": 0} | each) for each in case["auction"]["contracts"]]
        for version, error in ((1, 1), (2, 0)):
            steps += [
                (pool.read, {name: round(mwh + error, 6), "version": version})
                for name, mwh in case["meter"].items()
            ]
            steps += [
                (pool.price, {kind: round(n + error, 6), "version": version})
                for kind, n in case["prices"].items()
            ]
            for number, trade in enumerate(case["trades"]):
                sent = trade | {"id": str(number), "version": version, "start": NOON + error * HOUR}
                steps.append((pool.trade, sent))
        for step, arguments in draw.sample(steps, len(steps)):
            step(**arguments)
        due = {
            name: round(row["day_ahead"], 6) + round(row["real_time"], 6) for name, row in solve(case).items()
        }
        found = Counter()
        for entry in desk.entries(auction=pool.period()):
            found.update(
                {entry["credit"]: Decimal(entry["amount"]), entry["debit"]: -Decimal(entry["amount"])}
            )
        assert {name: found.get(name, 0) for name in due if name != "house"} == {
            name: amount for name, amount in due.items() if name != "house"
        }
        pool.check_audit()


def test_a_period_that_waits_says_why_and_pays_what_is_certain(pool):
    pool.example(settled=False)
    day_ahead = {"coast": 800, "mill": -360, "house": 400, "outside:exchange": -840}
    assert pool.balances() == day_ahead
    pool.read(hill=6, coast=6)
    assert pool.state() == ("waiting", ["spot price: none sent", "meter mill: no reading"])
    pool.price(spot=80)
    assert pool.balances() == day_ahead | {"hill": 468, "house": -68}
    pool.read(mill=-3, quality="estimated")
    assert pool.state() == ("waiting", ["imbalance price: none sent"])
    pool.price(long=20)
    assert pool.state() == ("waiting", ["short price: none sent"])
    pool.check_audit()
    pool.price(short=200)
    assert pool.state() == ("provisional", ["meter mill: an actual value, for the estimate"])
    pool.read(mill=-3)
    assert (pool.state(), pool.balances()) == (("settled", []), BALANCES)


def test_under_own_a_member_is_paid_without_waiting_for_the_others(desk):
    pool = Pool(desk, terms={"imbalance": "own"}).example(settled=False)
    pool.price(**PRICES)
    pool.read(mill=-3)
    assert (pool.state()[0], pool.balances()["mill"]) == ("waiting", -340)


def test_a_single_imbalance_price_is_both_until_a_dual_one_comes(pool):
    pool.example(settled=False).read(**METERS)
    pool.price(spot=80, real_time=100)
    assert pool.balances()["outside:grid"] == 200
    pool.price(short=200, long=20)
    assert pool.balances() == BALANCES


def test_hourly_prices_and_trades_serve_quarter_hours_to_the_last_wh(desk):
    pool = Pool(desk, minutes=15)
    pool.join("farm", direction="export")
    pool.join("town", direction="import")
    pool.contract("town", side="buy", mw=2, spot_factor=1)
    pool.trade("block", "farm", "outside:exchange", "1.000003", 1_000, length=HOUR)
    pool.price(length=HOUR, spot=40, real_time=100)
    starts = [NOON + n * QUARTER for n in range(4)]
    for start in starts:
        pool.read(start, farm=0.25, town=0.75)
    assert [pool.imbalances(start)["farm"] * 10**6 for start in starts] == [0, -1, -1, -1]
    assert pool.balances()["farm"] == Decimal("1000.0027")
    assert pool.balances()["town"] == -2 * 40 - 1 * 100


def test_a_trade_may_come_late_and_be_corrected_moved_and_cancelled(pool, desk):
    pool.example()
    late = ("late", "outside:broker", "coast", 4)
    assert pool.trade(*late, 100)["counts"] == {"accepted": 1}
    # The portfolio is now long, so every member's price has changed.
    assert pool.balances() == {"coast": 400, "hill": 468, "mill": -340, "house": -48} | {
        "outside:exchange": -840,
        "outside:broker": 400,
        "outside:grid": -40,
    }
    entries = len(desk.entries())
    assert pool.trade(*late, 100)["counts"] == {"unchanged": 1}
    assert pool.trade(*late, 101)["items"][0]["code"] == "version_conflict"
    assert len(desk.entries()) == entries
    assert pool.trade(*late, 110, version=3)["replaced"] == 1
    assert pool.trade(*late, 999, version=2)["counts"] == {"outranked": 1}
    assert pool.balances()["outside:broker"] == 440
    pool.trade(*late, 110, NOON + HOUR, version=4)
    assert pool.imbalances()["coast"] == -4
    pool.trade(*late, 110, NOON + HOUR, version=4, cancelled=True)
    assert pool.balances() == BALANCES
    assert desk.entries(participant="outside:broker")[0]["correction"]
    pool.check_audit()


@pytest.mark.parametrize(
    ("trade", "code"),
    [
        ({"seller": "nobody"}, "not_a_member"),
        ({"buyer": "exchange"}, "not_a_member"),
        ({"buyer": "outside:grid"}, "invalid_field"),
        ({"buyer": "coast"}, "invalid_field"),
        ({"mwh": -1}, "invalid_field"),
        ({"id": "agreed-1"}, "invalid_field"),
        ({"start": NOON - 24 * HOUR}, "not_a_member"),
        ({"length": 24 * HOUR}, "outside_calendar"),
        ({"mwh": 8_000}, "implausible"),
        ({"price": 80_000}, "implausible"),
        ({"market": "elsewhere"}, "not_a_portfolio"),
    ],
)
def test_a_trade_that_cannot_be_right_is_refused_and_moves_nothing(pool, trade, code):
    pool.join("coast")
    sound = {"id": "t", "seller": "coast", "buyer": "outside:exchange", "mwh": 8, "price": 80}
    assert pool.trade(**sound | trade)["items"][0]["code"] == code
    assert pool.balances() == {}
    if code == "implausible":
        assert pool.trade(**sound | trade, overrule=True)["counts"] == {"accepted": 1}


def test_only_a_feed_of_that_portfolio_sends_its_trades(pool, desk):
    pool.join("coast")
    trade = {"market": "pool", "id": "t", "seller": "coast", "buyer": "house", "mwh": 1, "price": 1}
    for holder, markets, counts in (("meters", [], "refused"), ("exchange", ["pool"], "accepted")):
        grant = {"holder": holder, "role": "feed", "meters": ["coast"], "markets": markets}
        feed = desk.remote.acting_as(desk.remote.post("/keys", grant)["token"])
        assert feed.post("/readings", {"id": "m", "trades": [trade | pool.span()]})["counts"] == {counts: 1}


def test_a_new_meter_leaves_settled_periods_alone_and_a_reassigned_one_settles_them_again(pool, desk):
    pool.example()
    desk.remote.post("/meters", {"id": "annex", "participant": "mill", "direction": "import"})
    pool.read(version=2, coast=6)
    assert (pool.state(), pool.balances()) == (("settled", []), BALANCES)
    pool.read(annex=1)
    desk.remote.post(
        "/reassignments", {"meter": "annex", "participant": "mill", "since": NOON, "reason": "Was on"}
    )
    assert pool.imbalances()["mill"] == 0
    pool.check_audit()


def test_a_meter_with_no_direction_pays_nothing_until_it_has_one(pool, desk):
    pool.join("town", direction="import")
    desk.remote.post("/meters", {"id": "annex", "participant": "town"})
    pool.read(town=1, annex=2)
    pool.price(real_time=10)
    assert (pool.state()[1][0][:32], pool.balances()) == ("meter annex: it has no direction", {})
    desk.remote.call("PATCH", "/meters/annex", {"direction": "import"})
    assert pool.balances()["town"] == -30


def test_a_struck_reading_takes_back_only_what_rested_on_it(pool, desk):
    pool.example()
    (reading,) = desk.remote.get("/readings", meter="mill")["readings"]
    desk.remote.post(f"/readings/{reading['id']}/strike", {"reason": "A test value"})
    assert pool.balances() == {
        "coast": 800,
        "hill": 468,
        "mill": -360,
        "house": -68,
        "outside:exchange": -840,
    }


def test_periods_open_with_the_clock_and_leave_no_gap_after_a_pause(desk, clock):
    pool = Pool(desk, last_day="2030-12-31")
    pool.join("farm")
    pool.contract("farm", side="sell", mw=1, fixed=10)
    assert pool.balances()["farm"] == 2 * 24 * 10
    desk.remote.post("/markets/pool/state", {"state": "paused"})
    for state, days in (("paused", 2), ("active", 8)):
        clock.advance(days=3)
        desk.remote.post("/markets/pool/state", {"state": state})
        assert pool.balances()["farm"] == days * 24 * 10
    clock.advance(days=1)
    desk.platform.transport.tick()
    desk.platform.transport.flush()
    assert pool.balances()["farm"] == 9 * 24 * 10


def test_the_audit_finds_a_trade_that_was_edited_in_the_store(pool, desk):
    pool.example()
    with desk.platform.store.write() as tx:
        tx.write(text("UPDATE metering_trades SET price_micros = 1 WHERE id = 't0'"))
    findings = [each["finding"] for each in desk.remote.get("/audit")["findings"]]
    assert "coast, day_ahead: the ledger has 800.000000, and working it again gives 0.000010" in findings
    assert any("version 1 of the trade t0 is in no message" in each for each in findings)


def selling_auction(pool):
    """In `wind`, a and b each win 1 MWh of the farm's output at noon. Only the farm and a are members."""
    desk = pool.desk
    pool.join("farm", direction="export")
    pool.join("a", direction="import")
    for name in "bc":
        desk.join(name)
    desk.market(terms={"generator": "farm", "lot_mwh": 1, "forecast": FORECAST})
    return desk.open()


def test_what_an_auction_delivers_counts_as_traded_and_follows_its_corrections(pool, desk):
    auction = selling_auction(pool)
    pool.read(farm=3, a=1.5)
    pool.price(**PRICES)
    assert pool.state() == ("waiting", [f"auction {auction}: it is not cleared"])
    for name, bid in EXAMPLE_BIDS.items():
        desk.bid(name, auction, bid)
    desk.close(auction)
    assert pool.imbalances() == {"farm": 1, "a": Decimal("-0.5")}
    assert pool.balances()["outside:grid"] == -10
    pool.read(version=2, farm=0.25)
    assert pool.imbalances() == {"farm": 0, "a": Decimal("-1.25")}
    pool.check_audit()
    desk.remote.post(f"/auctions/{auction}/cancellation", {"reason": "Wrong day"})
    assert pool.imbalances() == {"farm": Decimal("0.25"), "a": Decimal("-1.5")}
    pool.check_audit()


def test_a_void_auction_holds_up_nothing(pool, desk):
    pool.join("farm")
    desk.market(terms={"generator": "farm", "lot_mwh": 1})
    auction = desk.open()
    pool.read(farm=3)
    pool.price(**PRICES)
    desk.close(auction)
    assert (desk.auction(auction)["state"], pool.balances()["farm"]) == ("void", 60)


def test_the_exchanges_spill_falls_on_the_plants_by_their_output(desk):
    pool = Pool(desk, minutes=30)
    pool.join("east", "west", direction="export")
    pool.join("town", direction="import")
    desk.market("x", "random-power-exchange", terms={"pricing": "marginal", "price_cap": 500})
    auction = desk.open(market="x")
    for plant in ("east", "west"):
        desk.bid(plant, auction, {"forecast": {"kind": "samples", "mwh": [4, 6]}})
    desk.bid("town", auction, {"blocks": [{"mwh": 6, "value": 50, "shortfall_cost": 10}]})
    desk.close(auction)
    pool.price(length=HOUR, **PRICES)
    pool.read(east=1.5, west=4.5, town=3.5)
    assert pool.state() == ("waiting", [f"auction {auction}: it is waiting"])
    pool.read(NOON + timedelta(minutes=30), east=1.5, west=4.5, town=3.5)
    assert pool.imbalances() == {"east": Decimal("0.75"), "west": Decimal("2.25"), "town": Decimal("-0.5")}
    pool.check_audit()
