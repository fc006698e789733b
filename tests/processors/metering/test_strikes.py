import pytest

from tests.processors.metering.test_metering import contract, paid, reasons
from tests.processors.metering.test_ranks import HIGHEST, history
from twosettle.errors import Refusal


def strike(desk, value, **query):
    (reading,) = (each for each in history(desk) if float(each["value"]) == value)
    return desk.remote.post(f"/readings/{reading['id']}/strike", {"reason": "A test signal"}, **query)


def test_a_strike_lets_the_reading_that_it_had_replaced_count_again(desk):
    auction = contract(desk)
    desk.read(2)
    desk.read(9, version=HIGHEST)
    foreseen = strike(desk, 9, dry_run=True)
    assert [(each["account"], each["after"]) for each in foreseen["changes"]] == [
        ("farm", "80.000000"),
        ("market:wind", "-80.000000"),
    ]
    assert (foreseen["auctions"], paid(desk)) == ([auction], 360)
    assert "strike reading" not in [each["action"] for each in desk.remote.get("/actions")]
    assert strike(desk, 9) == foreseen | {"dry_run": False}
    assert (strike(desk, 9)["changes"], paid(desk)) == ([], 80)
    assert [each["state"] for each in history(desk)] == ["accepted", "struck"]
    assert desk.remote.get("/actions")[-1]["detail"]["reason"] == "A test signal"
    assert desk.remote.get("/audit")["findings"] == []


def test_a_struck_reading_stays_out_and_its_auction_waits_for_another(desk):
    auction = contract(desk)
    desk.read(9)
    strike(desk, 9)
    desk.read(9)
    assert (desk.auction(auction)["state"], paid(desk), "no reading" in reasons(desk)) == ("waiting", 0, True)
    assert desk.remote.get("/audit")["findings"] == []
    desk.read(2, version=2)
    assert (desk.auction(auction)["state"], paid(desk)) == ("settled", 80)


def test_a_held_reading_that_was_accepted_by_mistake_can_be_struck(desk):
    contract(desk)
    desk.read(2500)
    decision = f"/readings/{history(desk)[0]['id']}/decision"
    desk.remote.post(decision, {"accept": True})
    strike(desk, 2500)
    with pytest.raises(Refusal, match="struck"):
        desk.remote.post(decision, {"accept": True})
    assert paid(desk) == 0


def test_a_strike_needs_a_reading_and_a_reason(desk):
    with pytest.raises(Refusal, match="no reading"):
        desk.remote.post("/readings/abc/strike", {"reason": "x"})
    with pytest.raises(Refusal, match="reason"):
        desk.remote.post("/readings/abc/strike", {"reason": " "})
