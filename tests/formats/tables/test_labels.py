"""Every column and title is used, is harmless, or is asked about."""

from decimal import Decimal

import pytest

from tests.formats.files import decimals, prices, readings, refusal, steps, utc, zipped
from twosettle.formats.account import listening


def table(header, *cells, time="start"):
    rows = (
        f"{start.isoformat()},{cell}" for start, cell in zip(steps("2025-03-01", 15, 99), cells, strict=False)
    )
    return "\n".join([f"{time},{header}", *rows])


def warnings(content, **options):
    with listening() as account:
        readings(content, **options)
    return " ".join(account.warnings)


@pytest.mark.parametrize(
    "header",
    [
        "INTERVALENDTIME_GMT",
        "periodending",
        "Settlement Date",
        "Eindtijd",
        "Endzeit",
        "Sluttid",
        "Loppuaika",
        "Hasta",
        "Datum do",
    ],
)
def test_a_header_says_that_times_are_ends_in_any_spelling(header):
    assert readings(table("mwh", 1, 2, time=header))[0].end == utc("2025-03-01")


@pytest.mark.parametrize("header", ["Weekend time", "Data do consumo", "Sendezeit", "Total time"])
def test_a_header_that_only_looks_so_does_not(header):
    assert readings(table("mwh", 1, 2, time=header))[0].start == utc("2025-03-01")


@pytest.mark.parametrize(
    ("header", "marks"),
    [
        *[
            ("Validatiestatus", "Uitgelezen Geschat"),
            ("Estado", "Real Estimado"),
            ("Nature", "Réelle Estimée"),
        ],
        *[
            ("Kvalitet", "Målt Estimeret"),
            ("Metodo_obtencion", "R E"),
            ("x", "A E"),
            ("Art", "Messwert Ersatzwert"),
        ],
        *[
            ("Geschätzt", "nein ja"),
            ("Estimated Read", "No Yes"),
            ("Notes", "cloudy *_This_data_was_estimated"),
        ],
    ],
)
def test_estimates_are_found_in_any_language(header, marks):
    first, second = marks.split()
    found = readings(table(f"mwh,{header}", f"1,{first}", f"2,{second}"), actual_mark=["Messwert"])
    assert [each.quality for each in found] == ["actual", "estimated"]


def test_unknown_marks_of_quality_need_the_options():
    content = table("mwh,Statut", "1,L1", "2,L2")
    assert refusal(readings, content, "'L1'", "--actual-mark") == "unknown_quality"
    found = readings(
        content.replace("Statut", "k"), quality_column=["k"], actual_mark=["l1"], estimated_mark=["L2"]
    )
    assert [each.quality for each in found] == ["actual", "estimated"]


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        *[
            ("Außentemperatur", "3.5 4"),
            ("Windgeschwindigkeit", "7 8"),
            ("Humidity", "80 81"),
            ("Gas (m³)", "1 2"),
        ],
        *[
            ("Account number", "771 771"),
            ("CUPS", "5 5"),
            ("x", "870000000000000011 870000000000000011"),
            ("gas", "1 2"),
        ],
    ],
)
def test_the_unit_option_makes_no_meter_of_other_numbers(header, cells):
    first, second = cells.split()
    found = readings(table(f"Verbruik,{header}", f"1,{first}", f"2,{second}"), unit="MWh")
    assert [(each.meter, each.mwh) for each in found] == [("Verbruik", 1), ("Verbruik", 2)]


@pytest.mark.parametrize(
    "header", ["Wind NO,Gas,Water,WT01", "TARGETVAR,U10,V10,U100", "Power,Wind,Sun,Gust"]
)
def test_a_column_is_no_meter_only_because_it_has_numbers(header):
    content = table(header, "1,2,3,4", "5,6,7,8")
    assert refusal(readings, content, "--column '*'", unit="MW") == "ambiguous_column"
    assert {each.meter for each in readings(content, unit="MW", column=["*"])} == set(header.split(","))


@pytest.mark.parametrize("header", ["PowerStdDev (kW)", "Max power (kW)", "Available power (kW)", "ZONEID"])
def test_a_statistic_or_an_id_is_no_meter(header):
    assert [each.mwh * 4000 for each in readings(table(f"Power (kW),{header}", "8,1", "4,1"))] == [8, 4]


@pytest.mark.parametrize(("header", "cells"), [("ok", "1 0"), ("checked", "true false"), ("Kz", "G U")])
def test_an_unknown_column_of_flags_is_asked_about_whatever_else_is_given(header, cells):
    content = table(f"mwh,{header}", *(f"5,{cell}" for cell in cells.split()))
    assert refusal(readings, content, "--quality-column", meter="m", column=["mwh"]) == "mixed_series"


def test_where_applies_before_the_rows_are_judged():
    content = "start,minutes,kind,value,unit,status\n2025-03-01T00:00Z,60,Strom,2,MWh,A\n"
    content += "2025-02-30T00:00Z,often,Gas,much,m3,?\n"
    assert [each.mwh for each in readings(content, where=["kind=Strom"])] == [2]


@pytest.mark.parametrize("header", ["Verbrauch (kWh),Zählerstand (kWh)", "Use (kWh),Register"])
def test_a_register_beside_the_values_must_rise_by_them(header):
    use = [3, 9, 4, 7, 2, 8, 5, 6]
    rows = [f"{kwh},{900 + sum(use[: row + 1])}" for row, kwh in enumerate(use)]
    assert len(readings(table(header, *rows))) == 8
    assert refusal(readings, table(header, *rows, time="time"), "rise of") == "ambiguous_stamps"
    as_power = [f"{4 * kwh},{row.split(',')[1]}" for kwh, row in zip(use, rows, strict=True)]
    assert refusal(readings, table(header, *as_power), "does not rise by") == "conflicting_values"


def test_unknown_numbers_beside_a_plain_value_need_a_choice():
    assert refusal(readings, table("value,xq", "1,5", "2,6"), "--column", unit="kWh") == "ambiguous_column"


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Sparte", "Strom Gas"),
        ("Type", "Gas Gas"),
        ("Type", "E G"),
        ("kind", "actual_load forecast"),
        ("Way", "Import Export"),
        ("Multiplier", "40 40"),
    ],
)
def test_a_column_that_may_change_the_meaning_stops_the_read(header, cells):
    first, second = cells.split()
    content = table(f"meter,kwh,{header}", f"a,1,{first}", f"a,2,{second}")
    assert refusal(readings, content, header, "--ignore-column") == "mixed_series"
    assert len(readings(content, ignore_column=[header])) == 2


def test_gas_among_fuels_is_electricity():
    content = "start,minutes,fuel,MW\n2025-03-01T00:00Z,60,Gas,4\n2025-03-01T00:00Z,60,Wind,5"
    assert [each.meter for each in readings(content)] == ["Gas", "Wind"]


def test_harmless_titles_and_columns_draw_no_warning():
    assert (
        warnings("Quarterly digest\n" + table("meter,kwh,note,band,rest", "a,1,x,T1,5", "a,2,y,T2,6")) == ""
    )


@pytest.mark.parametrize("title", ["Commodity,Gas", "Multiplier: 40", "Values in thousand kWh"])
def test_a_title_that_may_change_the_meaning_stops_the_read(title):
    content = f"{title}\n{table('kwh', 1, 2)}"
    assert refusal(readings, content, "--ignore-titles") == "unclear_title"
    assert len(readings(content, ignore_titles=True)) == 2


def test_a_title_in_words_gives_the_unit_and_the_zone():
    content = "All values in kW\nAll times are UTC\ntime,value\n2025-03-01 00:00,4\n2025-03-01 00:15,4"
    assert readings(content)[0][1::2] == (utc("2025-03-01"), Decimal("0.001"))
    assert refusal(readings, content, unit="kWh") == "conflicting_unit"
    assert refusal(readings, content, timezone="Europe/Berlin") == "conflicting_timezone"
    assert prices("Prices in ct/kWh\n" + table("North", 4, 5))[0].price == 40
    assert readings("Installed power (kW): 50\n" + table("value", 1, 2), unit="MWh")[0].mwh == 1


def test_a_length_in_a_title_counts_and_must_fit_the_rows():
    assert readings("Interval: 15 min\n" + table("MW", 4))[0].mwh == 1
    assert refusal(readings, "Resolution: 5 min\n" + table("MW", 4, 4, 4), "a title") == "ambiguous_interval"


def test_a_length_counts_under_any_header():
    assert [each.mwh for each in readings(table("MW,krok", "6,PT10M", "6,PT5M"))] == decimals("1 0.5")


def rows_at(minutes):
    return "start,MW" + "".join(f"\n2025-03-01T{each // 60:02d}:{each % 60:02d}Z,60" for each in minutes)


@pytest.mark.parametrize(
    ("minutes", "lengths"),
    [
        ([0, 15, 30, 60, 75, 90], [15] * 6),
        ([0, 60, 120, 180, 195, 210, 225, 600], [60, 60, 60, 15, 15, 15, 15, 15]),
        ([0, 60, 75, 90, 105], [60, 15, 15, 15, 15]),
        ([0, 5, 10, 11, 15, 20, 25], [5, 5, 1, 4, 5, 5, 5]),
    ],
)
def test_until_next_fills_no_gap(minutes, lengths):
    assert [each.mwh for each in readings(rows_at(minutes), until_next=True)] == lengths


def test_until_next_reaches_across_the_files_of_an_archive():
    archive = zipped({"a.csv": rows_at([0, 5, 10]), "b.csv": rows_at([10, 12, 15, 20])})
    assert [each.mwh for each in readings(archive, until_next=True, meter="x")] == [5, 5, 2, 3, 5, 5]


def test_the_account_says_how_a_file_was_understood():
    with listening() as account:
        readings(
            "Zeit bis;Leistung [kW];Temperatur\n13.03.2025 00:15;1,5;3\n13.03.2025 00:30;2;3", timezone="CET"
        )
    said = {each.topic: each.text for each in account.findings}
    wanted = {"column": "Leistung", "unit": "kW", "zone": "CET", "stamps": "end", "length": "15 minutes"}
    wanted |= {"quality": "all actual", "left out": "Temperatur"}
    assert {topic: text for topic, text in wanted.items() if text in said[topic]} == wanted


@pytest.mark.parametrize(
    ("header", "unit", "meters"),
    [
        ("Electricity 1 (Low Tariff),Gas", "kWh", ["Electricity 1 (Low Tariff)"]),
        ("Import,Export", "MW", ["Export", "Import"]),
        ("Consumption (MW),Gas (MW)", None, ["Consumption", "Gas"]),
        ("Import kWh,L1 max W", None, ["Import"]),
    ],
)
def test_a_header_is_judged_with_its_neighbours(header, unit, meters):
    assert [each.meter for each in readings(table(header, "1,2", "1,2"), unit=unit)][::2] == meters


def test_gas_alone_is_read_only_if_its_column_is_named():
    assert refusal(readings, table("Gas (kWh)", 1, 2), "--column") == "no_value_column"
    assert len(readings(table("Gas (kWh)", 1, 2), column=["Gas"])) == 2


def test_an_estimated_cost_is_no_mark_but_estimated_energy_is_an_estimate():
    assert {each.quality for each in readings(table("kWh,Estimated cost", "1,0", "2,1"))} == {"actual"}
    assert {each.quality for each in readings(table("Estimated use (kWh)", 1, 2))} == {"estimated"}


def test_a_time_of_the_report_does_not_date_its_rows():
    rows = "".join(f"2025-03-14,2025-03-15 07:00,0{hour}:00,0{hour + 1}:00,1\n" for hour in range(2))
    assert readings(f"day,batch,from,to,kwh\n{rows}", timezone="UTC")[0].start == utc("2025-03-14")


def test_a_zone_in_the_header_that_differs_from_the_option_is_warned_of():
    content = "Start (CET),kWh\n2025-03-01 00:00,1\n2025-03-01 01:00,1"
    assert "CET" in warnings(content, timezone="UTC")
    assert warnings(content, timezone="Europe/Oslo") == ""


def test_a_length_written_as_a_clock_time_is_a_length():
    content = "time,Interval,kW\n2025-03-01T00:00Z,00:15,4\n2025-03-01T01:00Z,00:15,8"
    assert [each.mwh for each in readings(content)] == [Decimal("0.001"), Decimal("0.002")]
