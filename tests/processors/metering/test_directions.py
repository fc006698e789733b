"""Export, import and net meters, and readings that state their own direction."""

from itertools import permutations

import pytest

from tests.processors.metering.test_metering import contract, paid, reasons
from tests.processors.settlement.support import assert_sound, explanation, spot, trade
from tests.support.market import HOUR, NOON, embedded_desk


def set_direction(desk, meter, direction):
    desk.remote.call("PATCH", f"/meters/{meter}", {"direction": direction})


def real_time(desk, auction, name):
    return float(desk.auction(auction)["participants"][name]["real_time"])


@pytest.mark.parametrize("stated_by", ["reading", "meter"])
def test_what_a_farm_draws_is_taken_off_what_it_feeds_in(desk, stated_by):
    registered = {"direction": "import"} if stated_by == "meter" else {}
    stated = {"direction": "import"} if stated_by == "reading" else {}
    second = {"id": "E1", "participant": "farm"} | registered
    auction = contract(desk, before_gate=lambda: desk.remote.post("/meters", second))
    desk.read(7)
    desk.read(4, meter="E1", **stated)
    assert paid(desk) == 3 * 40
    assert (
        sum(float(line["amount"]) for line in explanation(desk, auction, "farm")["real_time"]["lines"]) == 120
    )
    assert_sound(desk)


def test_a_net_meter_nets_its_two_channels_in_any_order_and_waits_for_both(tmp_path):
    sent = [("export", 7, 1), ("import", 4, 1), ("import", 1, 2)]
    for index, order in enumerate(permutations(sent)):
        with embedded_desk(tmp_path / str(index)) as desk:
            contract(desk)
            set_direction(desk, "farm", "net")
            for count, (direction, value, version) in enumerate(order):
                assert desk.read(value, direction=direction, version=version)["status"] == "accepted"
                if count == 0:
                    assert (paid(desk), f"only its {direction} is read" in reasons(desk)) == (0, True)
            assert paid(desk) == 6 * 40
            assert_sound(desk)


def test_a_gap_in_one_channel_is_not_zero(desk):
    contract(desk)
    desk.read(1, length=HOUR / 2, direction="import")
    desk.read(7, direction="export")
    assert (paid(desk), "import: no reading from 2030-01-10T12:30" in reasons(desk)) == (0, True)


@pytest.mark.parametrize(("direction", "value"), [("import", 7), ("net", -7)])
def test_a_buyer_pays_for_what_it_draws_whichever_way_its_meter_counts(desk, direction, value):
    spot(desk)
    auction = trade(desk)
    desk.read(5, meter="a")
    desk.read(value, meter="b", direction=direction)
    assert real_time(desk, auction, "b") == -2 * 100


def test_a_whole_day_buyer_that_feeds_in_is_not_charged_as_if_it_drew(desk):
    desk.join("a", meter=True)
    desk.join("b", meter=True)
    desk.market("spot", "uniform-price-day", terms={"price_floor": 0, "price_cap": 500})
    auction = desk.open(market="spot")
    for name, side in (("a", "sell"), ("b", "buy")):
        desk.bid(name, auction, {"steps": [{"period": 1, "side": side, "mwh": 5, "price": 20}]})
    desk.close(auction)
    desk.feed(prices=[{"market": "spot", "start": NOON, "end": NOON + HOUR, "price": 100}])
    desk.read(5, meter="a")
    desk.read(3, meter="b", direction="net")
    assert real_time(desk, auction, "b") == 5 * 100


@pytest.mark.parametrize(
    ("direction", "value", "status"),
    [("export", -0.2, "accepted"), ("export", -8, "held"), ("import", -0.2, "held"), ("net", -8, "accepted")],
)
def test_a_reading_of_the_wrong_sign_is_held(desk, direction, value, status):
    contract(desk)
    set_direction(desk, "farm", direction)
    assert desk.read(value)["counts"] == {status: 1}


def test_an_import_reading_is_refused_for_an_export_meter(desk):
    contract(desk)
    set_direction(desk, "farm", "export")
    assert desk.read(4, direction="import")["items"][0]["code"] == "wrong_direction"


def test_a_file_sent_again_with_its_directions_corrects_the_payment(desk):
    contract(desk, before_gate=lambda: desk.remote.post("/meters", {"id": "E1", "participant": "farm"}))
    desk.read(5)
    desk.read(4, meter="E1")
    assert paid(desk) == 9 * 40
    assert (desk.read(4, meter="E1", direction="import")["replaced"], paid(desk)) == (1, 1 * 40)
    assert_sound(desk)


def test_a_settled_period_keeps_its_direction_until_the_meter_is_reassigned(desk):
    contract(desk)
    desk.read(4)
    set_direction(desk, "farm", "net")
    desk.read(-0.5, version=2)
    desk.read(3, version=3)
    desk.remote.post("/meters", {"id": "E1", "participant": "farm"})
    desk.read(1, meter="E1")
    order = {"meter": "E1", "participant": "farm", "since": NOON, "reason": "It was left out"}
    desk.remote.post("/reassignments", order)
    set_direction(desk, "E1", "import")
    desk.read(5, version=4)
    assert paid(desk) == (5 + 1) * 40
    assert_sound(desk)
    desk.remote.post("/reassignments", order)
    assert paid(desk) == (5 - 1) * 40
    assert_sound(desk)
