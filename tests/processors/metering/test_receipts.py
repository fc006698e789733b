"""A receipt says what became of each reading, and doubt moves no money."""

from itertools import permutations

import pytest

from tests.processors.metering.test_metering import QUARTER, contract, paid, reasons
from tests.processors.settlement.support import assert_sound
from tests.support.market import NOON, embedded_desk
from twosettle.processors.metering.sent import new_strips


def quarters(desk, which=range(4), **rest):
    starts = [NOON + n * QUARTER for n in which]
    fields = {"meter": "farm", "value": "0.5", "unit": "MWh"} | rest
    return desk.feed(readings=[fields | {"start": start, "end": start + QUARTER} for start in starts])


@pytest.mark.parametrize(
    ("first", "second", "cause"),
    [
        ({"version": 3}, {"version": 2}, "send version 4"),
        ({"overrule": True}, {"version": 2}, "an operator overruled"),
        ({}, {"version": 2, "quality": "estimated"}, "an estimate never replaces"),
    ],
)
def test_an_outranked_correction_says_so(desk, first, second, cause):
    contract(desk)
    desk.read(2, **first)
    receipt = desk.read(9, **second)
    assert (receipt["counts"], receipt.get("replaced"), paid(desk)) == ({"outranked": 1}, None, 80)
    assert cause in receipt["items"][0]["reason"]
    assert_sound(desk)


def test_a_receipt_counts_the_readings_that_replace_a_value(desk):
    contract(desk)
    assert quarters(desk, range(3)).get("replaced") is None
    receipt = quarters(desk, version=2)
    assert (receipt["counts"], receipt["replaced"]) == ({"accepted": 4}, 3)


def test_quarters_of_the_same_version_as_an_hour_are_refused_and_move_no_money(desk):
    auction = contract(desk)
    desk.read(3)
    receipt = quarters(desk)
    assert (receipt["counts"], receipt["items"][0]["code"]) == ({"refused": 4}, "version_conflict")
    assert "3.000000 for 2030-01-10T12:00:00Z to 2030-01-10T13:00:00Z" in receipt["items"][0]["reason"]
    assert (desk.auction(auction)["state"], len(desk.entries()), paid(desk)) == ("settled", 1, 120)
    assert (quarters(desk, version=2)["replaced"], paid(desk)) == (4, 80)


def test_an_hour_counts_until_all_its_quarters_are_corrected(desk):
    auction = contract(desk)
    desk.read(3)
    assert "Corrected only in part: 1" in " ".join(quarters(desk, [0, 2], version=2)["notes"])
    assert (desk.auction(auction)["state"], len(desk.entries()), paid(desk)) == ("provisional", 1, 120)
    assert "a correction that covers just this period" in reasons(desk)
    assert_sound(desk)
    assert "only in part" not in str(quarters(desk, [1, 3], version=2).get("notes"))
    assert (desk.auction(auction)["state"], len(desk.entries()), paid(desk)) == ("settled", 2, 80)


def test_an_hourly_correction_does_not_take_back_a_quarter_hours_payment(desk):
    auction = contract(desk, QUARTER)
    quarters(desk)
    assert "Longer than the readings that they replace: 1" in " ".join(desk.read(3, version=2)["notes"])
    assert (desk.auction(auction)["state"], len(desk.entries()), paid(desk)) == ("provisional", 1, 20)


def test_an_actual_reading_beats_any_estimate_and_a_final_substitute_replaces_it(tmp_path):
    sent = [
        {"value": 5, "quality": "estimated"},
        {"value": 6, "quality": "estimated", "version": 2},
        {"value": 4},
    ]
    for index, order in enumerate(permutations(sent)):
        with embedded_desk(tmp_path / str(index)) as desk:
            auction = contract(desk)
            for reading in order:
                desk.read(**reading)
            assert (desk.auction(auction)["state"], paid(desk)) == ("settled", 160)
            desk.read(3, quality="substitute")
            assert (desk.auction(auction)["state"], paid(desk)) == ("settled", 120)


def test_a_period_of_an_older_store_keeps_the_estimate_on_which_it_settled(desk, monkeypatch):
    def as_migrated(*arguments):
        return [each._replace(ranked_by_version=True) for each in new_strips(*arguments)]

    contract(desk)
    with monkeypatch.context() as patch:
        patch.setattr("twosettle.processors.metering.checks.new_strips", as_migrated)
        desk.read(6, quality="estimated", version=2)
        desk.read(4)
    assert paid(desk) == 240
    assert_sound(desk)
    desk.read(4, version=2)
    assert paid(desk) == 160
