from decimal import Decimal
from itertools import permutations

import pytest

from tests.support.market import HOUR, NOON, embedded_desk
from twosettle.errors import Refusal

QUARTER = HOUR / 4


@pytest.fixture
def auction(desk):
    """A contract that pays the farm 40 for each MWh, and nothing day-ahead."""
    return contract(desk)


def contract(desk, length=HOUR, before_gate=lambda: None):
    desk.join("farm", meter=True, capacity_mw=10)
    desk.market(mechanism="contract-vcg", terms={"price": 40})
    before_gate()
    auction = desk.open(length=length)
    desk.bid("farm", auction, {"forecast": {"kind": "samples", "mwh": [1]}})
    desk.close(auction)
    return auction


def paid(desk):
    return desk.balances().get("farm", 0)


def reasons(desk):
    return " ".join(
        reason for each in desk.remote.get("/waiting")["auctions"] for reason in each["waiting_for"]
    )


def test_ten_megawatts_for_a_quarter_hour_at_40_is_100(desk):
    auction = contract(desk, QUARTER)
    desk.read(10, length=QUARTER, unit="MW")
    assert desk.auction(auction)["realisations"][0]["value"] == "2.500000"
    assert paid(desk) == Decimal("100.00")


@pytest.mark.parametrize(
    ("change", "field"),
    [({"unit": None}, "unit"), ({"start": "2030-01-10T12:00:00"}, "start"), ({"start": 1894276800}, "start")],
)
def test_a_reading_without_a_unit_or_an_offset_is_refused(desk, auction, change, field):
    reading = {"meter": "farm", "start": NOON, "end": NOON + HOUR, "value": 1, "unit": "MWh"} | change
    receipt = desk.feed(readings=[{name: value for name, value in reading.items() if value}])
    assert (receipt["status"], receipt["items"][0]["field"]) == ("refused", field)


def test_a_reading_may_come_before_the_auction_is_even_open(desk):
    auction = contract(desk, before_gate=lambda: desk.read(2))
    assert (desk.auction(auction)["state"], paid(desk)) == ("settled", 80)


def test_finer_readings_add_up_and_a_gap_waits_visibly(desk, auction):
    for quarter in (3, 0, 1):
        desk.read(500, NOON + quarter * QUARTER, QUARTER, unit="kWh")
    assert (desk.auction(auction)["state"], paid(desk)) == ("waiting", 0)
    assert "no reading from 2030-01-10T12:30:00Z to 2030-01-10T12:45:00Z" in reasons(desk)
    desk.read(0, NOON + 2 * QUARTER, QUARTER)
    assert (desk.auction(auction)["state"], paid(desk), reasons(desk)) == ("settled", 60, "")


def test_a_meter_that_starts_later_than_another_holds_up_that_settlement(desk):
    second = {"id": "second", "participant": "farm"}
    auction = contract(desk, before_gate=lambda: desk.remote.post("/meters", second))
    desk.read(2)
    desk.read(1, NOON + HOUR, meter="second")
    assert desk.auction(auction)["waiting_for"] == ["meter second: no reading"]
    desk.read(1, meter="second")
    assert paid(desk) == 120


def test_a_meter_added_later_leaves_settled_auctions_alone(desk, auction):
    desk.read(2)
    desk.remote.post("/meters", {"id": "second", "participant": "farm"})
    desk.read(3, version=2)
    assert (desk.auction(auction)["state"], paid(desk)) == ("settled", 120)


def test_an_auction_waits_for_a_meter_to_be_registered(desk):
    later = {"id": "farm", "participant": "farm", "since": NOON + HOUR}
    auction = contract(desk, before_gate=lambda: desk.remote.post("/meters", later))
    desk.read(2)
    assert desk.auction(auction)["waiting_for"] == ["participant farm: no meter is registered"]
    desk.remote.call("PATCH", "/meters/farm", {"since": None})
    assert paid(desk) == 80


def test_an_old_version_that_comes_again_changes_nothing(desk, auction):
    desk.read(10)
    desk.read(8, version=2)
    assert desk.read(10)["counts"] == {"unchanged": 1}
    assert desk.read(9)["items"][0]["code"] == "version_conflict"
    assert [(e["amount"], e["correction"]) for e in desk.entries()] == [
        ("400.000000", False),
        ("80.000000", True),
    ]
    assert paid(desk) == 320
    assert [each["version"] for each in desk.remote.get("/readings", meter="farm")["readings"]] == [1, 2]


@pytest.mark.parametrize("hourly_first", [True, False])
def test_hourly_and_quarter_hour_readings_are_never_added_together(desk, auction, hourly_first):
    def quarters(version):
        for quarter in range(4):
            desk.read(0.5, NOON + quarter * QUARTER, QUARTER, version=version)

    for send in (lambda: desk.read(3), lambda: quarters(1))[:: 1 if hourly_first else -1]:
        send()
    assert paid(desk) == (120 if hourly_first else 80)
    quarters(2)
    assert paid(desk) == 80


def test_a_reading_longer_than_the_period_is_not_shared_out(desk):
    contract(desk, QUARTER)
    desk.read(4)
    assert "reaches outside the period" in reasons(desk)


def test_an_estimate_settles_provisionally_until_an_actual_reading_replaces_it(desk, auction):
    desk.read(5, quality="estimated")
    assert (desk.auction(auction)["state"], paid(desk)) == ("provisional", 200)
    assert "estimated" in reasons(desk)
    desk.read(4)
    assert (desk.auction(auction)["state"], paid(desk)) == ("settled", 160)


def test_a_plant_that_stands_still_is_kept_as_read_and_settled_as_no_output(desk, auction):
    desk.read(-0.2, unit="MW")
    assert desk.remote.get("/readings", meter="farm")["readings"][0]["value"] == "-0.200000"
    assert (desk.auction(auction)["state"], paid(desk)) == ("settled", 0)


@pytest.mark.parametrize(("accept", "state", "payment"), [(True, "settled", 400), (False, "waiting", 0)])
def test_an_implausible_reading_is_held_for_the_operator(desk, auction, accept, state, payment):
    assert desk.read(2500)["counts"] == {"held": 1}
    (held,) = desk.remote.get("/waiting")["held_readings"]
    assert (held["id"] in reasons(desk), paid(desk)) == (True, 0)
    desk.remote.post(f"/readings/{held['id']}/decision", {"accept": accept})
    assert (desk.auction(auction)["state"], paid(desk)) == (state, payment)
    assert desk.remote.get("/waiting")["held_readings"] == []
    with pytest.raises(Refusal, match="higher version"):
        desk.remote.post(f"/readings/{held['id']}/decision", {"accept": not accept})


def test_every_order_of_arrival_gives_the_same_balance(tmp_path):
    readings = [{"value": 5, "quality": "estimated", "version": 2}, {"value": 4}, {"value": 3, "version": 2}]
    for index, order in enumerate(permutations(readings)):
        with embedded_desk(tmp_path / str(index)) as desk:
            contract(desk)
            for reading in order:
                desk.read(**reading)
            assert paid(desk) == 120


def test_readings_are_paged_without_loss(desk, auction):
    for quarter in range(3):
        for version in (1, 2):
            desk.read(version, NOON + quarter * QUARTER, QUARTER, version=version)
    found = list(desk.remote.pages("/readings", "readings", "start", meter="farm", limit=1))
    assert len({each["id"] for each in found}) == len(found) == 6
