import pytest

from tests.support.market import HOUR, NOON, block


@pytest.fixture
def hours(desk):
    """Three auctions, in which a free offer of x MWh can cost at most 10 x, the price of its shortfall."""
    desk.join("a", meter=True, capacity_mw=100, credit_limit="100")
    desk.join("rival", meter=True, capacity_mw=100)
    desk.market(
        mechanism="assignment-ask", terms={"spot_price": 10, "demand": {"kind": "samples", "mwh": [6]}}
    )
    return [desk.open(NOON + n * HOUR) for n in range(3)]


def ask(mwh):
    return {"ask": 0, "max_mwh": mwh}


def test_a_bid_that_would_pass_the_limit_is_refused_with_the_figures(desk, hours):
    assert desk.bid("a", hours[0], ask(6))["status"] == "accepted"
    refused = desk.bid("a", hours[1], ask(5))
    assert refused["code"] == "credit_limit"
    assert refused["reason"] == (
        "this bid could cost 50.000000 EUR; with 0.000000 owed and 60.000000 in other bids,"
        " that passes the credit limit of 100.000000"
    )
    assert desk.bid("a", hours[1], ask(4))["status"] == "accepted"


def test_one_message_cannot_spend_the_same_credit_twice(desk, hours):
    receipt = desk.send("a", bids=[{"auction": each, "bid": ask(5)} for each in hours])
    assert [item["status"] for item in receipt["items"]] == ["accepted", "accepted", "refused"]


def test_an_amendment_replaces_its_hold_and_a_withdrawal_frees_it(desk, hours):
    desk.bid("a", hours[0], ask(9))
    assert desk.bid("a", hours[0], ask(10), revision=2)["status"] == "accepted"
    desk.send("a", bids=[{"auction": hours[0], "revision": 3, "withdraw": True}])
    assert desk.bid("a", hours[1], ask(10))["status"] == "accepted"


def test_losing_frees_the_credit_at_the_gate(desk, hours):
    desk.bid("a", hours[0], {"ask": 1, "max_mwh": 10})
    desk.bid("rival", hours[0], ask(6))
    desk.close(hours[0])
    assert desk.bid("a", hours[1], ask(10))["status"] == "accepted"


def test_a_winners_hold_becomes_what_it_owes_and_cash_clears_that(desk, hours):
    desk.bid("a", hours[0], ask(6))
    desk.bid("rival", hours[0], {"ask": 1, "max_mwh": 6})
    desk.close(hours[0])
    assert desk.bid("a", hours[1], ask(5))["code"] == "credit_limit"
    desk.read(0, meter="a")
    assert "54.000000 owed and 0.000000 in other bids" in desk.bid("a", hours[1], ask(5))["reason"]
    desk.remote.post("/ledger/cash", {"id": "c", "participant": "a", "currency": "EUR", "amount": "54"})
    assert desk.bid("a", hours[1], ask(10))["status"] == "accepted"


def test_a_limit_set_later_counts_the_bids_that_stand(desk, hours):
    desk.bid("rival", hours[0], ask(20))
    desk.remote.post("/participants", {"id": "rival", "capacity_mw": 100, "credit_limit": "100"})
    assert desk.bid("rival", hours[1], ask(1))["code"] == "credit_limit"
    assert desk.bid("rival", hours[0], ask(15), revision=2)["status"] == "accepted"


def test_a_limit_needs_terms_that_bound_the_payment(desk):
    desk.wind_market("")
    desk.join("a", credit_limit="1000")
    assert desk.bid("a", desk.open(), block(3))["code"] == "unbounded_payment"
    assert desk.bid("a", desk.open(NOON + HOUR, terms={"price_cap": 100}), block(3))["status"] == "accepted"


def test_credit_stays_held_while_a_settlement_is_provisional_or_in_doubt(desk, hours):
    def room_for_more(revision):
        accepted = desk.bid("a", hours[1], ask(5), revision)["status"] == "accepted"
        desk.send("a", bids=[{"auction": hours[1], "revision": revision + 1, "withdraw": True}])
        return accepted

    desk.bid("a", hours[0], ask(6))
    desk.close(hours[0])
    desk.read(6, meter="a", quality="estimated")
    assert not room_for_more(1)
    desk.read(6, meter="a")
    assert room_for_more(3)
    desk.read(0, length=HOUR / 2, meter="a", version=2)
    assert not room_for_more(5)


def test_a_bids_worst_case_counts_the_fees(desk):
    desk.wind_market("", price_cap=10)
    desk.remote.call("PATCH", "/markets/wind", {"fee_fixed": 50, "fee_per_mwh": 2})
    desk.join("a", credit_limit="100")
    first, second = desk.open(), desk.open(NOON + HOUR)
    assert desk.bid("a", first, block(3))["status"] == "accepted"
    assert "could cost 62.000000" in desk.bid("a", second, block(3))["reason"]
    desk.close(first)
    (line,) = desk.remote.get("/credit", participant="a")
    assert (line["debt"], line["exposure"]) == ("52.000000", "10.000000")
