"""Headers and marks in other languages, which a wrong guess would turn into wrong readings."""

from decimal import Decimal

import pytest

from tests.formats.files import prices, readings, refusal, utc


def table(header, *rows):
    return "\n".join([header, *(f"2024-05-14T1{hour}:00Z;{row}" for hour, row in enumerate(rows))])


@pytest.mark.parametrize("unit", ["snt", "cts", "centimes", "céntimos", "Rappen", "senti", "EURct"])
def test_a_price_in_hundredths_is_known_in_any_language(unit):
    assert prices(table(f"start;price ({unit}/kWh)", "5,5", "4,2"))[0].price == 55


@pytest.mark.parametrize(
    ("header", "marks"), [("Kennung", "W E"), ("Kind", "Measured Filled"), ("Flag", "0 1")]
)
def test_marks_that_may_be_of_quality_stop_the_read_until_an_option_settles_them(header, marks):
    good, other = marks.split()
    content = table(f"start;kWh;{header}", f"5;{good}", f"3;{other}", f"4;{good}")
    assert refusal(readings, content, header, meter="m") in ("unknown_quality", "mixed_series")
    found = readings(content, quality_column=[header], actual_mark=[good], estimated_mark=[other])
    assert [each.quality for each in found] == ["actual", "estimated", "actual"]


def test_letters_that_name_meters_or_seasons_are_no_marks():
    assert len(readings(table("start;kWh;Season", "5;S", "3;W", "4;W"))) == 3
    content = table("start;kWh;Wing", "5;W", "3;W") + table("", "5;E", "3;E")
    assert {(each.meter, each.quality) for each in readings(content)} == {("W", "actual"), ("E", "actual")}


@pytest.mark.parametrize("header", ["Periodenende", "Hora final", "Päättymisaika", "Data końcowa", "VALIDTO"])
def test_an_end_is_known_by_its_header(header):
    assert readings(table(f"{header};kWh", "5", "3"))[0].end == utc("2024-05-14 10:00")


@pytest.mark.parametrize("header", ["Interval (min)", "Intervall", "Length", "Duración"])
def test_a_stated_length_outranks_the_spacing(header):
    assert readings(table(f"start;MW;{header}", "8;15", "4;15"), until_next=True)[0].mwh == 2


@pytest.mark.parametrize(
    ("header", "cell"),
    [("Außentemp", "12.5"), ("Importe", "1.5"), ("Gasverbrauch", "2"), ("Ügyfél", "47110815")],
)
def test_a_unit_does_not_make_meters_of_other_numbers(header, cell):
    found = readings(table(f"start;Verbrauch;{header}", f"5;{cell}", f"3;{cell}"), unit="MWh")
    assert [(each.meter, each.mwh) for each in found] == [("Verbrauch", 5), ("Verbrauch", 3)]


@pytest.mark.parametrize("kinds", [("Luce", "Gas"), ("ELK", "GAS"), ("Luz", "Gas natural")])
def test_rows_of_gas_are_refused(kinds):
    content = "start;Tipo;kWh" + "".join(table("", f"{kind};5", f"{kind};3") for kind in kinds)
    assert refusal(readings, content, "--where") == "mixed_series"


def test_a_date_in_digits_is_known_under_data():
    content = "Data;Ora;PUN\n" + "".join(f"20240514;{hour};{hour},5\n" for hour in range(1, 25))
    first = prices(content, timezone="Europe/Rome")[0]
    assert (first.start, first.price) == (utc("2024-05-13 22:00"), Decimal("1.5"))


def test_a_length_in_a_header_is_no_minimum():
    assert readings(table("start;Wind power - 60 min data", "5", "3"), unit="MW")[0].mwh == 5


def test_a_title_may_say_that_the_values_are_an_index():
    content = "Type de donnees;Index\n" + table("Horodate;kWh", "9016", "9025", "9036")
    assert refusal(readings, content, "--register") == "cumulative_values"


def test_french_starts_and_ends_are_told_apart():
    content = "Du (date);Du (heure);Au (date);Au (heure);kWh\n14-05-2024;10:00;14-05-2024;10:15;5"
    assert readings(content, timezone="UTC")[0][1:3] == (utc("2024-05-14 10:00"), utc("2024-05-14 10:15"))


def test_prices_per_power_are_refused():
    assert refusal(prices, table("start;MW", "20", "30"), column=["MW"]) == "unknown_unit"


def test_small_prices_with_no_unit_may_be_per_kwh():
    content = table("start;price", "0,2534", "0,31")
    assert refusal(prices, content, "--unit kWh") == "missing_unit"
    assert [prices(content, unit=unit)[1].price for unit in ("kWh", "ct/kWh")] == [310, Decimal("3.1")]
