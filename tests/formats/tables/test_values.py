"""An ordinary table reads as the clean one does, and an ambiguous one is refused with the way out."""

import gzip
from datetime import datetime, time
from decimal import Decimal, localcontext

import pytest

from tests.formats.files import (
    Reading,
    decimals,
    readings,
    refusal,
    source,
    steps,
    utc,
    workbook,
    zipped,
)
from twosettle.formats.options import ReadOptions
from twosettle.formats.readers import read_series

CLEAN = "meter,start,mwh\nSüd,2025-03-13 00:00,1234.5\nSüd,2025-03-13 00:15,-0.25\nSüd,2025-03-13 00:30,7\n"
HEADER, *ROWS = CLEAN.splitlines()
TIMES = steps("2025-03-12 23:00", 15, 4)
EXPECTED = [
    Reading("Süd", start, end, mwh, "actual")
    for start, end, mwh in zip(TIMES, TIMES[1:], decimals("1234.5 -0.25 7"), strict=False)
]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
CELLS = [
    ["Süd", datetime.combine(utc("2025-03-13"), time(0, 15 * n)), float(EXPECTED[n].mwh)] for n in range(3)
]

ORDINARY = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")},
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "accent as its own character": CLEAN.replace("ü", "u\u0308"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", " , "),
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1234", "1.234"),
    "thousands spaces": GERMAN.replace("1234", "1\xa0234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "accountant's minus": CLEAN.replace("-0.25", "(0.25)"),
    "typographic minus": CLEAN.replace("-0.25", "−0.25"),
    "exponent": CLEAN.replace("1234.5", "1.2345E+03"),
    "separator line": "sep=;\n" + GERMAN,
    "titles": "Output report\nExported,2025-04-01\nPeriod,March\n\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,\n"),
    "total and note": CLEAN + "Total,,1241.25\nAll values are preliminary\n",
    "header again": "\n".join([HEADER, ROWS[0], HEADER, *ROWS[1:]]),
    "capitals": CLEAN.replace(HEADER, "Meter ID,START TIME,Energy (MWH)"),
    "row of units": "\n".join(["meter,start,energy", "-,,MWh", *ROWS]),
    "unit in a title": "Unit: MWh\n" + CLEAN.replace("mwh", "value"),
    "unit in each row": "\n".join(["meter,start,value,unit", *(row + ",MWh" for row in ROWS)]),
    "other columns": "\n".join([HEADER + ",temperature,note", *(f"{row},3,n{row[-1]}" for row in ROWS)]),
    "any row order": "\n".join([HEADER, ROWS[1], ROWS[2], ROWS[0]]),
    "a row twice": CLEAN + ROWS[1],
    "one column a meter": CLEAN.replace("Süd,", "").replace(HEADER, "time,Süd [MWh]"),
    "zipped": zipped({"README.txt": "hello", "__MACOSX/._a.csv": "x", "march/a.csv": CLEAN}),
    "zipped twice": zipped({"a.zip": zipped({"a.csv": CLEAN})}),
    "gzipped": gzip.compress(CLEAN.encode()),
    "workbook": workbook(Notes=[["Read me first"]], Data=[["Report"], [], HEADER.split(","), *CELLS]),
    "zipped workbook": zipped({"a.xlsx": workbook(Data=[HEADER.split(","), *CELLS])}),
    "workbook with date and time apart": workbook(
        Data=[["meter", "date", "from", "mwh"], *([a, b.date(), b.time(), c] for a, b, c in CELLS)]
    ),
}


@pytest.mark.parametrize("name", ORDINARY)
def test_an_ordinary_file_reads_as_the_clean_one(name):
    assert readings(ORDINARY[name], timezone="Europe/Berlin") == EXPECTED


def table(header, *cells, separator=","):
    rows = (f"2025-03-01T00:{15 * index:02d}Z{separator}{cell}" for index, cell in enumerate(cells))
    return "\n".join([f"start{separator}{header}", *rows])


@pytest.mark.parametrize(
    ("header", "mwh"),
    [
        *[("Wh", "0.00001"), ("energy_kwh", "0.01"), ("OutputMWh", "10"), ("Energy [GWh]", "10000")],
        *[
            ("Power (W)", "0.0000025"),
            ("Leistung in kW", "0.0025"),
            ("MW", "2.5"),
            ("Farm 50 MW (kWh)", "0.01"),
        ],
        *[("k Wh", "0.01"), ("Energy (kW h)", "0.01"), ("MW-h", "10"), ("Kilowatt hours", "0.01")],
    ],
)
def test_the_header_gives_the_unit(header, mwh):
    assert readings(table(header, 10, 10))[0].mwh == Decimal(mwh)


@pytest.mark.parametrize("header", ["value", "Farm 50 MW", "Site K Wh", "Energy (1000 kWh)", "kWh x1000"])
def test_a_reading_without_a_sure_unit_is_refused(header):
    assert refusal(readings, table(header, 10, 10), "--unit") == "missing_unit"
    assert readings(table(header, 10, 10), unit="mw")[0].mwh == Decimal("2.5")


def test_a_unit_that_contradicts_the_file_is_refused():
    assert refusal(readings, table("kWh", 1, 2), "kWh", "MW", unit="MW") == "conflicting_unit"


def test_values_are_exact_whatever_the_callers_precision():
    with localcontext(prec=3):
        assert readings(table("Wh", "900719925474099.3", 1))[0].mwh == Decimal("900719925.4740993")


@pytest.mark.parametrize("cell", ["", "-", "n/a", "NaN", "#N/A"])
def test_a_missing_value_gives_no_reading_and_never_zero(cell):
    found = readings(table("mwh", 1, cell, 0))
    assert [(each.start.minute, each.end.minute, each.mwh) for each in found] == [(0, 15, 1), (30, 45, 0)]


@pytest.mark.parametrize("cell", ["inf", "#DIV/0!", "about 5", "1.2.3", "10²", "1_000", "12 34", "5%"])
def test_a_cell_that_is_no_number_is_refused_with_its_line(cell):
    assert refusal(readings, table("mwh", 1.5, cell), "line 3", cell) == "not_a_number"


def test_a_mark_that_may_be_decimal_or_thousands_needs_the_option():
    content = table("mwh", "1.234", "2", separator=";")
    assert refusal(readings, content, "line 2", "1.234", "--decimal") == "ambiguous_number"
    assert [readings(content, decimal=mark)[0].mwh for mark in ("point", "comma")] == decimals("1.234 1234")


def test_another_value_settles_the_mark_and_two_marks_are_refused():
    assert readings(table("mwh", "1.234", "2,5", separator=";"))[0].mwh == 1234
    assert refusal(readings, table("mwh", "1.5", "2,5", separator=";"), "line 3") == "not_a_number"


def test_an_error_in_a_workbook_is_no_empty_cell():
    content = workbook(Data=[["start", "mwh"], ["2025-03-01T00:00Z", 1], ["2025-03-01T01:00Z", "#DIV/0!"]])
    assert refusal(readings, content, "line 3", "#DIV/0!") == "not_a_number"


def test_a_line_break_in_a_name_makes_no_further_meter():
    assert refusal(readings, CLEAN.replace("Süd", '"Süd\nOst"', 1), timezone="UTC") == "invalid_name"


def test_a_workbook_number_is_never_taken_for_thousands():
    content = workbook(
        Data=[["start", "mwh"], ["2025-03-01T00:00Z", 1.234], ["2025-03-01T01:00Z", 0.1 + 0.2]]
    )
    assert [each.mwh for each in readings(content)] == decimals("1.234 0.3")


@pytest.mark.parametrize(
    "content",
    [table("mwh", "1,5", "2,5"), table("a_mwh,b_mwh", "1,2", "3"), table("mwh,note", '1,"a', "2,b", '3,c"')],
    ids=["unquoted decimal commas", "cut short", "open quote"],
)
def test_a_row_that_does_not_fit_the_header_is_refused(content):
    assert refusal(readings, content, "line") == "broken_table"


@pytest.mark.parametrize(("name", "encoding"), [("Ветер", "cp1251"), ("Łódź", "cp1250"), ("风电场", "gbk")])
def test_another_code_page_needs_the_option(name, encoding):
    content = CLEAN.replace("Süd", name).encode(encoding)
    assert refusal(readings, content, "line 2", timezone="UTC", encoding="utf-8") == "bad_encoding"
    assert readings(content, timezone="UTC", encoding=encoding)[0].meter == name


def test_a_meter_that_starts_later_keeps_its_gap():
    found = readings(table("north (MWh),south (MWh)", "1,", "2,", "3,30", "4,40"))
    assert [(each.start.minute, each.mwh) for each in found if each.meter == "south"] == [(30, 30), (45, 40)]


def test_names_above_a_row_of_units_name_the_meters():
    content = ",north,south\n" + table("kWh,kWh", "1,2", "3,4")
    assert [each.meter for each in readings(content)] == ["north", "north", "south", "south"]


def test_forecasts_prices_and_weather_are_not_readings():
    content = table("Speed River (MW),Forecast (MW),Price (EUR/MWh),Wind speed", "4,5,6,7", "8,5,6,7")
    assert [(each.meter, each.mwh) for each in readings(content)] == [("Speed River", 1), ("Speed River", 2)]


@pytest.mark.parametrize(
    ("header", "code"),
    [("Energy (kWh),Power (kW)", "ambiguous_column"), ("Register kWh,temp", "cumulative_values")],
)
def test_a_doubtful_value_column_needs_the_option(header, code):
    content = table(header, "1,4", "2,8")
    assert refusal(readings, content) == code
    assert readings(content, column=[header.split(",")[0]])[1].mwh == Decimal("0.002")


FLEETS = "start,fleet,p10,p50\n" + "".join(
    f"2025-03-01T0{hour}:00Z,{fleet},{hour}{cells}\n"
    for hour in (1, 0)
    for fleet, cells in (("sea", ",9"), ("land", "0,"))
)


def test_a_column_that_tells_rows_apart_names_the_meters():
    options = {"unit": "MW", "column": ["p10"]}
    assert [each.meter for each in readings(FLEETS, **options)] == ["land", "land", "sea", "sea"]
    assert refusal(readings, FLEETS, "--where", meter="x", **options) == "mixed_series"
    found = readings(FLEETS, meter="x", where=["meter=land"], **options)
    assert [(each.meter, each.mwh) for each in found] == [("x", 0), ("x", 10)]


def test_a_column_that_may_name_meters_is_not_passed_over():
    content = table("park,mwh", "a,1", "a,2", "b,3", "b,4")
    assert refusal(readings, content, "'park'", "--meter-column", meter="all") == "mixed_series"
    assert [each.meter for each in readings(content, meter_column=["park"])] == list("aabb")
    assert [each.meter for each in readings(content, meter="all", ignore_column=["park"])] == ["all"] * 4


def test_named_columns_come_in_time_order_and_are_never_mixed():
    def series(content, **options):
        return list(read_series(source(content), ReadOptions(unit="MW", **options), ["P50", "p10"]))

    assert refusal(series, FLEETS, "--where fleet=sea") == "mixed_series"
    assert refusal(series, FLEETS, "'sea', 'land'", where=["fleet=air"]) == "no_rows"
    found = series(FLEETS, where=["Fleet=LAND"])
    assert [(row.start.hour, row.mwh) for row in found] == [(0, (None, 0)), (1, (None, 10))]


@pytest.mark.parametrize("name", ["SÜD", "Süd.", "\x1b[31mSüd", ""])
def test_a_slip_in_a_meters_name_is_refused(name):
    content = CLEAN.replace("Süd", name, 1)
    assert refusal(readings, content, timezone="UTC") == "invalid_name"


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.replace("Süd", "5.41449E+17"),
        workbook(Data=[HEADER.split(","), *([541448820000012345, *row[1:]] for row in CELLS)]),
    ],
    ids=["text", "workbook"],
)
def test_a_long_id_that_a_spreadsheet_has_rounded_is_refused(content):
    assert refusal(readings, content, "rounded", timezone="UTC") == "invalid_name"


def test_a_very_long_cell_costs_no_more_than_its_own_bytes():
    rows = [f"{time.isoformat()},1," for time in steps("2025-03-01", 15, 30_000)]
    assert len(readings("\n".join(["start,mwh,note", *rows]) + "x" * 10**6)) == 30_000
    assert (
        refusal(readings, "\n".join(["start,mwh", rows[0][:-1], rows[1][:-1] + "0" * 10**6]))
        == "not_a_number"
    )


def test_quality_is_read_and_an_unknown_one_is_refused():
    found = readings(table("mwh,Quality", "1,A", "2,Estimated", "3,S14", ",missing"))
    assert [each.quality for each in found] == ["actual", "estimated", "estimated"]
    assert refusal(readings, table("mwh,quality", "1,A", "2,bad"), "line 3", "'bad'") == "unknown_quality"


def test_two_values_for_one_interval_are_refused_unless_one_is_an_estimate():
    content = table("mwh,quality", "1,E", "2,A")
    assert [each.mwh for each in readings(content + "\n2025-03-01T00:00Z,5,A")] == [5, 2]
    assert refusal(readings, content + "\n2025-03-01T00:15Z,5,A", "line 4", "line 3") == "conflicting_values"


def test_a_workbook_with_two_tables_needs_the_sheet():
    content = workbook(One=[HEADER.split(","), *CELLS], Two=[HEADER.split(","), *CELLS[:2]])
    assert refusal(readings, content, "'One', 'Two'", "--sheet", timezone="UTC") == "ambiguous_sheet"
    assert len(readings(content, timezone="UTC", sheet="two")) == 2


@pytest.mark.parametrize(
    ("content", "code"),
    [
        *[
            ("", "empty_file"),
            (HEADER, "no_header"),
            ("\n".join(ROWS), "no_header"),
            ("a,b\n1,2", "no_time_column"),
        ],
        *[
            (b"\xd0\xcf\x11\xe0", "broken_workbook"),
            ("<html></html>", "unknown_format"),
            ("{}", "unknown_format"),
        ],
        *[(table("mwh", "", ""), "no_header"), (table("mwh", "1e30", "1"), "too_large")],
    ],
)
def test_a_file_with_no_readings_is_refused(content, code):
    assert refusal(readings, content, "farm.csv", timezone="UTC") == code


@pytest.mark.parametrize(
    "options",
    [{"timezone": "../etc"}, {"unit": "hp"}, {"encoding": "hex"}, {"where": ["x"]}, {"member": "b"}],
)
def test_a_bad_option_is_refused_by_its_value(options):
    (value,) = options.values()
    code = refusal(readings, CLEAN, "".join(value), **{"timezone": "UTC", **options})
    assert code in ("invalid_option", "unknown_timezone", "unknown_unit")


def test_an_estimate_is_found_under_any_header_and_for_its_own_meter():
    assert [each.quality for each in readings(table("mwh,kind", "1,estimated", "2,estimated"))] == [
        "estimated"
    ] * 2
    found = readings(table("north (MWh),north flag,south (MWh),south flag", "1,A,2,E", "3,E,4,A"))
    assert [each.quality for each in found] == ["actual", "estimated", "estimated", "actual"]


def test_units_in_the_rows_count_under_any_header():
    content = table("value,measure", "1,kWh", "1,kWh")
    assert readings(content)[0].mwh == Decimal("0.001")
    assert refusal(readings, content, unit="MWh") == "conflicting_unit"


def test_different_rows_with_equal_values_are_not_taken_for_a_repeat():
    content = "start,minutes,account,mwh\n2025-03-01T00:00Z,15,41,5\n2025-03-01T00:00Z,15,42,5"
    assert refusal(readings, content, "line 3", "'account'", "--meter-column") == "mixed_series"
    assert [each.meter for each in readings(content, meter_column=["account"])] == ["41", "42"]


def test_equal_rows_of_two_sources_at_one_plant_are_not_taken_for_a_repeat():
    content = "start,minutes,plant,source key,mwh\n2025-03-01T00:00Z,15,p,a,5\n2025-03-01T00:00Z,15,p,b,5"
    assert refusal(readings, content, "--meter-column plant --meter-column 'source key'") == "mixed_series"


def test_a_number_beside_a_column_for_each_interval_is_no_reading():
    content = "Customer,date,00:00,00:30\n1,2025-03-01,5,6\n2,2025-03-01,7,8"
    assert refusal(readings, content, "--meter-column Customer", timezone="UTC", unit="MWh") == "mixed_series"


def test_titles_can_give_the_meter_the_zone_and_the_end_stamps():
    content = "Meter: west\nTime zone,UTC\nTimes are interval ending\n"
    content += "time,mwh\n2025-03-01 01:00,1\n2025-03-01 02:00,2"
    assert readings(content)[0][:3] == ("west", utc("2025-03-01 00:00"), utc("2025-03-01 01:00"))
    assert refusal(readings, content, "'UTC'", timezone="Europe/Berlin") == "conflicting_timezone"


def test_equal_numbers_in_columns_of_different_units_stay_different():
    found = readings(table("a (kWh),b (MW),c (kWh)", "4,4,4", "4,4,4"), column=["*"])
    assert [each.mwh for each in found[::2]] == decimals("0.004 1 0.004")
