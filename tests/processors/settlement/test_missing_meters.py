from tests.processors.settlement.support import assert_sound, edit_store, explanation, spot, trade


def test_a_loser_with_no_meter_owes_nothing_and_is_not_waited_for(desk):
    spot(desk)
    auction = trade(desk)
    desk.read(4, meter="a")
    desk.read(5, meter="b")
    assert desk.auction(auction)["state"] == "settled"
    assert desk.balances() == {"b": -100, "market:spot": 100}
    assert explanation(desk, auction, "dear")["real_time"]["total"] == "0.000000"
    desk.remote.post("/meters", {"id": "dear", "participant": "dear"})
    desk.read(3, meter="dear")
    assert (desk.auction(auction)["state"], "dear" in desk.balances()) == ("settled", False)
    assert_sound(desk)


def test_a_missing_meter_holds_up_only_its_owners_payment(desk):
    spot(desk)
    auction = trade(desk)
    desk.read(7, meter="a")
    detail = desk.auction(auction)
    assert (detail["state"], detail["waiting_for"]) == ("waiting", ["meter b: no reading"])
    assert [detail["participants"][name]["real_time"] for name in "ab"] == ["200.000000", None]
    assert desk.balances() == {"a": 300, "b": -100, "market:spot": -200}
    paid, waiting = (explanation(desk, auction, name) for name in "ab")
    assert [line["amount"] for line in paid["real_time"]["lines"]] == ["700.000000", "-500.000000"]
    assert (waiting["real_time"], "waiting" in waiting["notes"][0]) == (None, True)
    assert_sound(desk)
    desk.read(6, meter="b")
    assert (desk.auction(auction)["state"], desk.balances()["b"]) == ("settled", -200)
    assert not any(entry["correction"] for entry in desk.entries())
    assert_sound(desk)


def test_a_winner_with_no_meter_waits_alone_until_it_has_one(desk):
    spot(desk, metered="a")
    auction = trade(desk)
    desk.read(7, meter="a")
    assert desk.auction(auction)["waiting_for"] == ["participant b: no meter is registered"]
    assert desk.balances()["a"] == 300
    desk.remote.post("/meters", {"id": "b", "participant": "b"})
    desk.read(5, meter="b")
    assert desk.auction(auction)["state"] == "settled"


def test_a_struck_reading_takes_back_its_owners_payment_alone(desk):
    spot(desk)
    auction = trade(desk)
    desk.read(7, meter="a")
    desk.read(6, meter="b")
    (reading,) = desk.remote.get("/readings", meter="b")["readings"]
    desk.remote.post(f"/readings/{reading['id']}/strike", {"reason": "A test signal"})
    assert desk.balances() == {"a": 300, "b": -100, "market:spot": -200}
    desk.read(8, meter="b", version=2)
    causes = [each["cause"] for each in explanation(desk, auction, "b")["corrections"]]
    assert ["taken back" in causes[0], "made again" in causes[1]] == [True, True]
    assert explanation(desk, auction, "a")["corrections"] == []
    assert_sound(desk)


def test_a_wait_from_an_older_release_passes_the_audit_and_ends_when_a_meter_is_next_set(desk, monkeypatch):
    spot(desk)
    with monkeypatch.context() as older:
        older.setattr("twosettle.mechanisms.interface.Mechanism.settle_part", lambda *_: {})
        trade(desk)
        desk.read(7, meter="a")
    edit_store(desk, "UPDATE settlement_periods SET amounts = NULL")
    assert desk.balances()["a"] == 100
    assert_sound(desk)
    desk.remote.call("PATCH", "/meters/a", {})
    assert desk.balances()["a"] == 300
    assert_sound(desk)
