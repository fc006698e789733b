import gzip
from decimal import Decimal

import pytest

from tests.billing.support import issue, set_details, settle, spot_market, trade
from tests.stores.make import FOLDER, opened
from tests.support.market import HOUR, NOON
from twosettle.errors import Refusal
from twosettle.processors.wiring import STORE_FILE


@pytest.fixture
def hours(desk, clock):
    """10 MWh trade in each of three hours. The plant is short in two, and one of those is revised."""
    spot_market(desk, fee_per_mwh="1")
    set_details(desk, "plant", self_billed_tax="10")
    auctions = [trade(desk, NOON + n * HOUR, price) for n, price in enumerate((50, 90, 70))]
    clock.advance(days=30)
    for n, (price, mwh) in enumerate(((400, 7), (100, 9), (20, 10))):
        settle(desk, NOON + n * HOUR, price, plant=mwh, mill="9.87")
    settle(desk, NOON + HOUR, 100, version=2, plant="9.5")
    issue(desk, "2030-01")
    return auctions


def explained(remote, statement="plant-EUR-0001", **query):
    return remote.get(f"/statements/{statement}/explanation", **query)


def versions(period):
    return {each["series"]: (each["version"], Decimal(each["value"])) for each in period["readings"]}


def test_a_statement_is_split_and_each_parts_largest_periods_have_their_readings_and_reasons(desk, hours):
    found = explained(desk.remote, periods=2)
    assert found["split"] == {
        **{"energy": "2100.00", "imbalance": "-1300.00", "fees": "-30.00", "corrections": "50.00"},
        **{"adjustments": "0.00", "tax": "77.50", "total_with_tax": "897.50"},
    }
    names = ("amount", "mwh", "price")
    assert [
        (each["part"], each["auction"], *(Decimal(each[n]) for n in names)) for each in found["periods"]
    ] == [
        ("energy", hours[1], 900, 10, 90),
        ("energy", hours[2], 700, 10, 70),
        ("imbalance", hours[0], -1200, -3, 400),
        ("imbalance", hours[1], -100, -1, 100),
        ("corrections", hours[1], 50, 0.5, 100),
    ]
    short, corrected = found["periods"][2], found["periods"][4]
    assert versions(short) == {"meter:plant": (1, 7), "price:spot": (1, 400)}
    assert short["reason"] == desk.remote.get(f"/auctions/{hours[0]}/explanations/plant")["reason"]
    assert versions(corrected)["meter:plant"] == (2, 9.5)
    assert "went from 9.000000 MWh to 9.500000 MWh" in corrected["corrections"][0]


def test_it_names_the_reading_that_was_billed_and_says_that_a_later_one_came(desk, hours):
    settle(desk, NOON, 400, version=2, plant=8)
    short = explained(desk.remote, periods=1)["periods"][1]
    assert (short["amount"], versions(short)["meter:plant"]) == ("-1200.000000", (1, 7))
    assert short["corrections"] == [] and "on another statement" in short["notes"][-1]


def test_a_participant_is_told_of_its_own_statement_and_of_no_other_meter(desk, hours):
    own = desk.as_("plant")
    text = own.request("GET", "/statements/plant-EUR-0001/explanation").text
    assert "meter:plant" in text and "mill" not in text and "9.87" not in text
    with pytest.raises(Refusal, match="there is no statement"):
        explained(own, "mill-EUR-0001")


def test_the_command_explains_every_account_and_sends_a_credit_note_to_its_statement(desk, hours, command):
    shown = command("statement", "explain", "plant-EUR-0001")
    assert "-1,200 EUR, for -3 MWh at 400" in shown and "Meter plant: 9.5 MWh, version 2, actual." in shown
    for account in ("market:spot", "fees:spot", "mill"):
        assert "total with tax" in command("statement", "explain", f"{account}-EUR-0001")
    command("statement", "cancel", "plant-EUR-0001", "--reason", "A slip")
    with pytest.raises(Refusal, match="explain plant-EUR-0001"):
        command("statement", "explain", "plant-EUR-0002")


def test_a_statement_of_the_release_is_shown_and_explained(tmp_path):
    (tmp_path / STORE_FILE).write_bytes(gzip.decompress((FOLDER / "0002.sqlite.gz").read_bytes()))
    with opened(data_dir=tmp_path) as desk:
        old, found = desk.remote.get("/statements/a-EUR-0001"), explained(desk.remote, "a-EUR-0001")
        assert (found["split"]["energy"], found["split"]["imbalance"]) == (old["day_ahead"], old["real_time"])
        assert found["periods"] and old["invoices"] == []
