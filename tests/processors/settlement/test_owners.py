import random

import pytest

from tests.processors.settlement.support import assert_sound, explanation, spot, trade
from tests.support.market import HOUR, NOON
from twosettle.errors import Refusal


def reassign(desk, participant, since, meter="roof/1", **query):
    order = {"meter": meter, "participant": participant, "since": since, "reason": "Registered in error"}
    return desk.remote.post("/reassignments", order, **query)


@pytest.fixture
def auctions(desk):
    """In each of two hours, a second meter of `a` makes 2 MWh more than `a` sold, which earns 200."""
    spot(desk, metered=("a", "b", "dear"))
    desk.remote.post("/meters", {"id": "roof/1", "participant": "a"})
    made = []
    for start in (NOON, NOON + HOUR):
        made.append(trade(desk, start))
        for meter, mwh in {"a": 5, "b": 5, "dear": 0, "roof/1": 2}.items():
            desk.read(mwh, start, meter=meter)
    assert desk.balances()["a"] == 600
    return made


def test_correcting_an_owner_settles_the_periods_since_then_again(desk, auctions):
    foreseen = reassign(desk, "dear", NOON + HOUR, dry_run=True)
    assert {each["account"]: each["change"] for each in foreseen["changes"]} == {
        "a": "-200.000000",
        "dear": "200.000000",
    }
    assert (foreseen["auctions"], desk.balances()["a"]) == (auctions[1:], 600)
    assert desk.remote.get("/meters")[-1]["participant"] == "a"
    assert reassign(desk, "dear", NOON + HOUR) == foreseen | {"dry_run": False}
    assert reassign(desk, "dear", NOON + HOUR)["changes"] == []
    assert (desk.balances()["a"], desk.balances()["dear"]) == (400, 200)
    listed = desk.remote.get("/meters")[-1]
    assert listed["former_owners"] == [{"participant": "a", "until": "2030-01-10T13:00:00Z"}]
    causes = [explanation(desk, auctions[1], name)["corrections"][0]["cause"] for name in ("a", "dear")]
    assert causes == ["Revised: meter roof/1 no longer counts.", "Revised: meter roof/1 now counts."]
    desk.read(3, meter="roof/1", version=2)
    assert (desk.balances()["a"], desk.balances()["dear"]) == (500, 200)
    assert_sound(desk)


def test_each_owner_sees_only_the_readings_of_its_own_time(desk, auctions):
    reassign(desk, "dear", NOON + HOUR)
    seen = [desk.as_(name).get("/readings", meter="roof/1")["readings"] for name in ("a", "dear")]
    assert [[each["start"][11:13] for each in readings] for readings in seen] == [["12"], ["13"]]


def test_any_series_of_corrections_ends_with_each_hour_paid_to_its_last_owner(desk, auctions):
    chance, owners = random.Random(4), ["a", "a"]
    for _ in range(12):
        owner, first = chance.choice(["a", "dear", "idle"]), chance.randrange(3)
        reassign(desk, owner, NOON + first * HOUR)
        owners[first:] = [owner] * (2 - first)
        # The meter of a buyer is consumption, for which it pays.
        due = {"a": 200 + 200 * owners.count("a"), "dear": 200 * owners.count("dear")}
        due["idle"] = -200 * owners.count("idle")
        assert {name: desk.balances().get(name, 0) for name in due} == due
    assert_sound(desk)


def test_an_owner_left_with_no_meter_waits(desk, auctions):
    reassign(desk, "dear", NOON + HOUR, meter="b")
    assert desk.auction(auctions[1])["waiting_for"] == ["participant b: no meter is registered"]
    assert_sound(desk)


def test_reassigning_a_meter_to_its_owner_applies_its_details_to_settled_auctions(desk, auctions):
    changed = desk.remote.call("PATCH", "/meters/roof%2F1", {"until": NOON + HOUR})
    assert (changed["participant"], desk.balances()["a"]) == ("a", 600)
    assert_sound(desk)
    reassign(desk, "a", NOON)
    assert desk.balances()["a"] == 400
    desk.remote.call("PATCH", "/meters/roof%2F1", {"until": None})
    assert desk.balances()["a"] == 400
    assert_sound(desk)


def test_a_correction_names_what_it_cannot_find(desk, auctions):
    with pytest.raises(Refusal, match="no meter 'lost'"):
        reassign(desk, "a", NOON, meter="lost")
    with pytest.raises(Refusal, match="not a registered participant"):
        reassign(desk, "nobody", NOON)
    with pytest.raises(Refusal, match="meter reassign"):
        desk.remote.post("/meters", {"id": "a", "participant": "b"})
