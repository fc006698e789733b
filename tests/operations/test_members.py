from datetime import timedelta

import pytest

from tests.support.market import HOUR, NOON
from tests.support.portfolio import BALANCES, HILL_CONTRACT, Pool
from twosettle.errors import Refusal

DAY = timedelta(days=1)
SELL = {"side": "sell", "blocks": [{"mwh": 1, "price": 10}]}
SHEET = """participant;capacity_mw;meter;direction;first_day;contract;side;share;mw;fixed;spot_factor;floor
coast;50;coast;net;10.01.2030;;;;;;;
hill;50;hill;net;10.01.2030;;Sell;100%;;-2;1;0
mill;50;mill;net;10.01.2030;mill-base;buy;;0,5;70;;
mill;50;annex;import;10.01.2030;;;;;;;
"""


@pytest.fixture
def pool(desk):
    return Pool(desk)


def refusal(call, *arguments, **fields):
    with pytest.raises(Refusal) as caught:
        call(*arguments, **fields)
    return caught.value


def changes(effect):
    return {each["account"]: float(each["change"]) for each in effect["changes"]}


def upload(desk, text, **query):
    query = {"portfolio": "pool", "date_order": "day-first"} | query
    return desk.remote.order("POST", "/uploads/participants", text.encode(), **query)


def test_a_contract_changed_for_the_past_is_previewed_and_then_settles_again(pool, desk):
    pool.example()
    better = HILL_CONTRACT | {"fixed": -1}
    assert changes(pool.contract("hill", dry_run=True, **better)) == {"hill": 6, "market:pool": -6}
    assert pool.balances() == BALANCES
    assert changes(pool.contract("hill", **better)) == {"hill": 6, "market:pool": -6}
    assert pool.balances() == BALANCES | {"hill": 474, "house": 126}
    assert not pool.contract("hill", **better)["changed"]
    (correction,) = desk.as_("hill").get(f"/auctions/{pool.period()}/explanations/hill")["corrections"]
    assert "contracts" in correction["cause"]
    pool.order("contracts/hill/removal")
    assert pool.balances()["hill"] == 6 * 200
    pool.check_audit()


def test_a_contract_keeps_its_terms_on_its_other_days(pool, desk):
    pool.join("hill")

    def spans():
        found = desk.remote.get("/portfolios/pool/contracts")
        return [(each["first_day"][-2:], (each["last_day"] or "")[-2:], each["fixed"]) for each in found]

    pool.contract("hill", side="sell", mw=1, fixed=50)
    pool.contract("hill", side="sell", mw=1, fixed=60, first_day="2030-01-20", last_day="2030-01-25")
    assert spans() == [("10", "19", 50), ("20", "25", 60), ("26", "", 50)]
    pool.contract("hill", side="sell", mw=1, fixed=50, first_day="2030-01-20", last_day="2030-01-25")
    assert spans() == [("10", "", 50)]
    pool.contract("hill", side="sell", mw=1, fixed=50, last_day="2030-01-15")
    assert spans() == [("10", "15", 50)]


def test_a_member_added_for_the_past_is_settled_on_what_is_stored(pool, desk):
    pool.example()
    desk.join("late", capacity_mw=5)
    desk.remote.post("/meters", {"id": "late", "participant": "late", "direction": "export"})
    pool.read(late=1)
    assert changes(pool.order("members", participant="late")) == {"late": 200, "outside:grid": -200}
    assert changes(pool.order("members/late/removal")) == {"late": -200, "outside:grid": 200}


def test_a_trade_of_one_who_has_left_makes_its_period_wait(pool):
    pool.example().order("members/coast/removal")
    assert pool.state() == ("waiting", ["trade t0: coast is not a member on this day"])
    pool.desk.remote.post("/portfolios/pool/trade-cancellations", {"trade": "t0"})
    assert pool.state() == ("settled", [])
    assert "coast" not in pool.balances()


def test_the_rule_can_be_changed_for_the_past(pool, desk):
    pool.example()
    answer = desk.remote.call("PATCH", "/markets/pool", {"terms": {"imbalance": "own"}})
    assert "portfolio amend" in answer["warnings"][0] and pool.balances() == BALANCES
    effect = pool.order("amendments", terms={"imbalance": "own"}, reason="As agreed")
    assert changes(effect) == {"mill": -180, "market:pool": 180}
    assert refusal(pool.order, "amendments", terms={"imbalance": "x"}, reason="No").field == "terms.imbalance"
    pool.check_audit()


def test_one_spreadsheet_registers_members_meters_and_contracts(pool, desk):
    assert upload(desk, SHEET)["steps"][2:5] == [
        "add 3 members to pool",
        "add 2 contracts to pool",
        "open 24 periods of pool, from 2030-01-10 to 2030-01-10",
    ]
    hill, mill = desk.remote.get("/portfolios/pool/contracts")
    assert {name: hill[name] for name in HILL_CONTRACT} == HILL_CONTRACT
    assert (mill["id"], mill["mw"], pool.balances()["mill"]) == ("mill-base", 0.5, -24 * 35)
    pool.order("members/coast/removal", first_day="2030-02-01")
    assert not upload(desk, SHEET)["changed"]
    assert changes(upload(desk, SHEET.replace(";70;", ";71;"))) == {"mill": -12, "market:pool": 12}


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("coast;net", "coast;", "the meter coast of coast needs a direction"),
        ("coast;50", "coast;", "coast or its meter coast needs a capacity_mw"),
        ("coast;net;10.01.2030", "coast;net;", "line 2: first_day: this field is required"),
        ("100%", "80", "line 3: contract.share"),
        ("100%;;-2;1", "100%;;;", "line 3: fixed: give a price"),
        (
            "import;10.01.2030;;;;;",
            "import;10.01.2030;mill-base;buy;1;;9",
            "line 5: the contract mill-base is",
        ),
        ("coast;net;10.01.2030", "coast;net;10.01.2003", "opens at most 40,000"),
        ("coast;50", "house;50", "line 2: participant: in a portfolio, house names the aggregator"),
    ],
)
def test_a_faulty_spreadsheet_registers_nothing(pool, desk, old, new, words):
    assert words in str(refusal(upload, desk, SHEET.replace(old, new)))
    assert desk.remote.get("/participants") == []


def test_contracts_that_cannot_be_meant_are_refused(pool):
    pool.join("hill")
    pool.contract("hill", side="sell", share=0.6, fixed=1)
    second = {"id": "second", "side": "sell", "share": 0.4, "fixed": 1}
    for fault, field in (
        ({"share": 0.5}, "share"),
        ({"floor": 9, "cap": 8}, "floor"),
        ({"counterparty": "nobody"}, "counterparty"),
        ({"first_day": "2030-01-09"}, "member"),
        ({"last_day": "2030-01-09"}, "last_day"),
    ):
        assert refusal(pool.contract, "hill", **second | fault).field == field
    assert pool.contract("hill", **second)["changed"]


def test_a_participant_is_in_one_portfolio_at_a_time(pool, desk):
    pool.join("hill")
    other = Pool(desk, "other")
    assert refusal(other.order, "members", participant="hill").code == "conflict"
    pool.order("members/hill/removal", first_day="2030-02-01")
    assert other.order("members", participant="hill", first_day="2030-02-01")["changed"]


def test_a_market_that_settles_a_whole_meter_cannot_share_it_with_a_portfolio(pool, desk):
    pool.join("hill")
    desk.market("spot", "uniform-price", shared_meters=True)
    today, yesterday = desk.open(market="spot"), desk.open(NOON - DAY, market="spot")
    assert desk.bid("hill", today, SELL)["code"] == "meter_in_use"
    assert desk.bid("hill", yesterday, SELL)["status"] == "accepted"
    assert refusal(pool.order, "members", participant="hill", first_day=pool.day - DAY).code == "meter_in_use"
    desk.remote.call("PATCH", "/meters/hill", {"market": "pool"})
    desk.remote.post("/meters", {"id": "battery", "participant": "hill", "market": "spot"})
    assert desk.bid("hill", today, SELL)["status"] == "accepted"
    assert refusal(desk.remote.call, "PATCH", "/meters/battery", {"market": None}).code == "meter_in_use"


def test_what_only_an_auction_has_is_refused_for_a_portfolio(pool, desk):
    pool.example()
    period, why = pool.period(), {"reason": "A test"}
    for path, body in (
        ("/auctions", {"market": "pool", "auctions": [pool.span(NOON + DAY)]}),
        ("/gates", {"auctions": [period]}),
        (f"/auctions/{period}/cancellation", why),
        (f"/auctions/{period}/reruns", why),
        ("/amendments", {"auctions": [period], "terms": {"imbalance": "own"}} | why),
    ):
        assert refusal(desk.remote.post, path, body).code == "not_an_auction", path
    assert desk.bid("hill", period, {})["status"] == "refused"
    assert desk.send("hill", standing_bids=[{"market": "pool", "bid": {}}])["status"] == "refused"
    for change in ({"calendar": None}, {"calendar": {"timezone": "Europe/Oslo"}}, {"auctioneer": "hill"}):
        assert refusal(desk.remote.call, "PATCH", "/markets/pool", change).field.startswith(*change)
    assert {each["state"] for each in desk.remote.get("/waiting")["auctions"]} == {"waiting"}
    assert pool.balances() == BALANCES


def propose(pool, proposer, counterparty, side="sell", mwh=2, price=50, **span):
    body = {"counterparty": counterparty, "side": side, "mwh": mwh, "price": price} | pool.span(**span)
    return pool.desk.as_(proposer).post("/portfolios/pool/proposals", body)["id"]


def decide(pool, member, trade, decision="acceptance"):
    return pool.desk.as_(member).post(f"/proposals/{trade}/{decision}")["state"]


def test_a_proposal_binds_nobody_until_the_other_member_accepts_it(pool, desk, clock):
    pool.join("hill", "mill", "coast")
    trade, declined, late = (propose(pool, "hill", "mill", length=2 * HOUR) for _ in range(3))
    assert pool.balances() == {}
    assert refusal(decide, pool, "hill", trade).code == "forbidden"
    assert refusal(decide, pool, "coast", trade).code == "not_found"
    assert decide(pool, "mill", trade) == decide(pool, "mill", trade) == "accepted"
    assert pool.balances() == {"hill": 100, "mill": -100}
    assert refusal(decide, pool, "hill", trade, "refusal").code == "conflict"
    assert decide(pool, "mill", declined, "refusal") == "declined"
    assert refusal(decide, pool, "mill", declined).code == "conflict"
    assert refusal(propose, pool, "hill", "mill", length=HOUR / 2).field == "start"
    assert refusal(propose, pool, "hill", "mill", start=NOON + DAY).code == "outside_calendar"
    clock.now = NOON
    assert refusal(decide, pool, "mill", late).code == "too_late"
    states = [each["state"] for each in desk.as_("mill").get("/portfolios/pool/proposals")]
    assert states == ["accepted", "declined", "lapsed"]
    pool.read(hill=1, mill=-1, coast=0)
    assert set(pool.imbalances().values()) == {0}
    pool.check_audit()
    desk.remote.post(f"/proposals/{trade}/annulment", {"reason": "Agreed in error"})
    assert pool.balances() == {}


def test_a_trade_between_members_must_fit_both_credit_limits(pool, desk):
    pool.join("hill", "mill", credit_limit="1000")

    def headroom():
        return {each["participant"]: float(each["headroom"]) for each in desk.remote.get("/credit")}

    assert refusal(propose, pool, "hill", "mill").code == "unbounded_payment"
    desk.remote.call("PATCH", "/markets/pool", {"terms": {"price_cap": 250}})
    assert refusal(propose, pool, "hill", "mill", mwh=6).code == "credit_limit"
    assert (
        refusal(decide, pool, "mill", propose(pool, "hill", "mill", mwh=6, price=200)).code == "credit_limit"
    )
    first, second = (propose(pool, "hill", "mill", mwh=4) for _ in range(2))
    decide(pool, "mill", first)
    # The seller may have to buy it all back at the cap, and the buyer has paid.
    assert headroom() == {"hill": 200, "mill": 800}
    assert str(refusal(decide, pool, "mill", second)) == "hill cannot trade that much now"
    pool.read(hill=4, mill=-4)
    assert headroom() == {"hill": 1200, "mill": 800}


def test_credit_is_held_before_settlement_has_seen_the_trade(pool, desk, monkeypatch):
    pool.join("hill")
    pool.join("mill", credit_limit="150")
    first, second = (propose(pool, "hill", "mill") for _ in range(2))
    monkeypatch.setattr(desk.platform.transport, "flush", lambda: None)
    decide(pool, "mill", first)
    assert pool.balances() == {}
    assert refusal(decide, pool, "mill", second).code == "credit_limit"
