"""Strips as senders meet them: in messages, in receipts, and made from files."""

import json
from datetime import timedelta

import pytest
from pydantic_core import to_json

from tests.processors.metering.test_metering import QUARTER, contract, paid
from tests.processors.settlement.support import assert_sound
from tests.support.market import HOUR, NOON
from twosettle.client import SubmitReadingStrip
from twosettle.core.limits import MAX_VALUES_IN_MESSAGE
from twosettle.events.readings import PeriodsRealised, Realisation, Realisations
from twosettle.formats.meter_items import reading_items
from twosettle.formats.options import ReadOptions
from twosettle.processors.metering import tables
from twosettle.processors.metering.queries import as_events
from twosettle.processors.settlement.tables import realised


def strip(values, start=NOON, length=QUARTER, **rest):
    times = {"start": start, "end": start + len(values) * length, "interval_seconds": length.seconds}
    return {"meter": "farm", "unit": "kWh", "values": values} | times | rest


def rows_of(desk, table):
    with desk.platform.store.read() as tx:
        return tx.rows(table.select())


def table(meters, starts, value=lambda meter, start: 1):
    rows = (f"{meter},{at:%Y-%m-%dT%H:%MZ},{value(meter, at)}" for meter in meters for at in starts)
    return "\n".join(["meter,start,kWh", *rows]).encode()


def test_a_strip_settles_and_is_the_same_readings_as_its_values_sent_singly(desk):
    contract(desk)
    assert desk.feed(reading_strips=[strip([500, "250.5", 249.5, 1_000])])["counts"] == {"accepted": 4}
    assert paid(desk) == 80
    assert desk.read("0.2505", NOON + QUARTER, QUARTER)["counts"] == {"unchanged": 1}
    assert_sound(desk)


def test_a_receipt_names_the_values_that_were_not_simply_accepted(desk):
    contract(desk)
    desk.read(1, NOON + 5 * QUARTER, QUARTER)
    sent = [strip([1, 9_000, 9_500, 1, 1, 2, 1]), strip([1, 2, 3], meter="fram")]
    receipt = desk.feed(reading_strips=sent)
    assert receipt["counts"] == {"accepted": 4, "held": 2, "refused": 4}
    assert [(each["item"], each["code"]) for each in receipt["items"]] == [
        ("reading_strips[0].values[1:3]", "implausible"),
        ("reading_strips[0].values[5:6]", "version_conflict"),
        ("reading_strips[1].values[0:3]", "unknown_meter"),
    ]
    held = desk.remote.get("/waiting")["held_readings"]
    assert sorted(each["held_for"][:8] for each in held) == ["9.000000", "9.500000"]
    assert_sound(desk)


@pytest.mark.parametrize(
    ("change", "field", "cause"),
    [
        ({"values": [1, 2, 3]}, "values", "4 intervals from start to end, and 3 values"),
        ({"values": []}, "values", "and 0 values"),
        ({"interval_seconds": 15}, "values", "240 intervals"),
        ({"interval_seconds": 1_000}, "interval_seconds", "no whole number"),
        ({"interval_seconds": 0}, "interval_seconds", "1"),
        ({"values": [1, None, 3, 4]}, "values[1]", ""),
        ({"values": [1, True, 3, 4]}, "values[1]", ""),
        ({"values": [1, 2, "1e-999999", 4]}, "values[2]", "digits"),
        ({"values": [1, 2, 3, 10**30]}, "values[3]", "digits"),
        ({"values": [1, 2, 3, 10**13]}, "values", "at most 1,000,000,000 MWh"),
        ({"values": "1234"}, "values", "list"),
    ],
)
def test_a_malformed_strip_is_refused_whole_and_spoils_no_other(desk, change, field, cause):
    desk.join("farm", meter=True)
    receipt = desk.feed(reading_strips=[strip([1, 2, 3, 4]) | change, strip([5], NOON + HOUR)])
    (item,) = receipt["items"]
    assert (item["status"], item["field"], cause in item["reason"]) == ("refused", field, True)
    assert [each["value"] for each in desk.remote.get("/readings", meter="farm")["readings"]] == ["0.005000"]


def test_a_message_with_too_many_values_is_refused(desk):
    desk.join("farm", meter=True)
    most = strip([0] * MAX_VALUES_IN_MESSAGE, length=timedelta(seconds=30))
    (item,) = desk.feed(reading_strips=[most, strip([0], NOON - HOUR)])["items"]
    assert (item["code"], "this has 50,001" in item["reason"]) == ("too_large", True)
    assert desk.feed(reading_strips=[most])["counts"] == {"accepted": MAX_VALUES_IN_MESSAGE}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("values", "written"), [([1, 2], b"[1,2]"), ([1, "2.50"], b'["1","2.50"]')])
def test_the_clients_model_writes_its_values_exactly(values, written):
    assert written in to_json(SubmitReadingStrip(**strip(values)))


def test_single_readings_share_a_row_and_a_struck_one_leaves_it(desk):
    desk.join("farm", meter=True)
    starts = [NOON + number * QUARTER for number in range(96)]
    single = {"meter": "farm", "value": 1, "unit": "kWh"}
    desk.feed(readings=[single | {"start": start, "end": start + QUARTER} for start in starts])
    before = desk.remote.get("/readings", meter="farm")["readings"]
    assert len(rows_of(desk, tables.strips)) == 1
    desk.remote.post(f"/readings/{before[40]['id']}/strike", {"reason": "A test signal"})
    before[40]["state"] = "struck"
    assert (desk.remote.get("/readings", meter="farm")["readings"], len(rows_of(desk, tables.strips))) == (
        before,
        3,
    )
    assert_sound(desk)


def test_settlement_keeps_few_old_values_of_a_period_that_is_read_every_minute(desk):
    contract(desk)
    minute = timedelta(minutes=1)
    for number in range(20):
        desk.read(0.1, NOON + 3 * number * minute, 3 * minute)
    assert (paid(desk), len(rows_of(desk, realised))) == (80, 5)


def test_a_file_goes_in_whole_hours_with_all_its_meters_together():
    meters, starts = [f"m{n}" for n in range(70)], [NOON + n * QUARTER for n in range(800)]
    values = reading_items(("many.csv", table(meters, starts)), ReadOptions(), 1)
    messages = [each.items for each in values.messages()]
    assert [{each["meter"] for each in items} for items in messages] == [set(meters)] * 3
    assert [{len(each["values"]) for each in items} for items in messages] == [{344}, {344}, {112}]


def test_a_files_gaps_qualities_and_fractions_of_a_watt_hour_arrive_as_read(desk):
    desk.join("farm", meter=True)
    cells = ["0.0005,actual", "0.0015,actual", ",actual", "0.0014999999999,actual", "2,estimated", "3,actual"]
    rows = [f"farm,{NOON + n * QUARTER:%Y-%m-%dT%H:%MZ},{cell}" for n, cell in enumerate(cells)]
    desk.remote.post("/uploads/readings", "\n".join(["meter,start,kWh,quality", *rows]).encode())
    stored = desk.remote.get("/readings", meter="farm")["readings"]
    assert [(each["start"][11:16], each["value"], each["quality"]) for each in stored] == [
        ("12:00", "0.000000", "actual"),
        ("12:15", "0.000002", "actual"),
        ("12:45", "0.000002", "actual"),
        ("13:00", "0.002000", "estimated"),
        ("13:15", "0.003000", "actual"),
    ]


def test_an_upload_of_months_is_previewed_as_it_is_sent_and_names_where_a_problem_starts(desk):
    contract(desk)
    starts = [NOON + n * QUARTER for n in range(-20_000, 10_000)]
    content = table(["farm"], starts, lambda _, at: 9_000 if NOON + HOUR <= at < NOON + 2 * HOUR else 500)
    desk.platform.store.clock.advance(days=200)
    preview = desk.remote.order("POST", "/uploads/readings", content, preview=True)
    assert ({each["account"]: each["change"] for each in preview["changes"]}["farm"], paid(desk)) == (
        "80.000000",
        0,
    )
    sent = desk.remote.post("/uploads/readings", content, expect=preview["digest"])
    assert (sent["counts"], paid(desk)) == ({"accepted": 29_996, "held": 4}, 80)
    assert sent["causes"] == preview["answer"]["causes"]
    assert [(each["first"], each["count"]) for each in sent["causes"]] == [
        (["farm", "2030-01-10T13:00:00Z"], 4)
    ]
    assert_sound(desk)


def test_realisations_travel_one_by_one_as_their_schema_says():
    times = {"start": "2030-01-10T12:00:00Z", "end": "2030-01-10T13:00:00Z"}
    sent = [
        Realisation(series="meter:a", **times, sequence=2, value="1.5", readings=["x"], direction="net"),
        Realisation(series="meter:b", **times, value="0", early=True, partly_replaced=True),
        Realisation(series="meter:c", **times, problem="no reading", withdrawn=True),
        Realisation(series="calls:wind", **times, sequence=3, called_mwh={}),
        Realisation(series="calls:wind", **times, sequence=2, called_mwh={"mill": "1"}),
    ]
    (event,) = as_events([], sent)
    assert json.loads(event.as_json()) == {
        "type": "periods_realised",
        "realisations": [each.model_dump(mode="json", exclude_none=True) for each in sent],
    }
    (period,) = PeriodsRealised.model_validate_json(event.as_json()).periods
    assert list(Realisations(*period).values()) == sent[:4]
