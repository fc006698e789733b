from datetime import timedelta
from decimal import Decimal

import pytest

from tests.formats import files
from tests.formats.files import prices, readings, refusal, steps, utc
from tests.formats.profiles.samples import SAMPLES
from twosettle.errors import Refusal
from twosettle.formats.account import listening
from twosettle.formats.options import ReadOptions
from twosettle.formats.profiles import library


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("TWOSETTLE_PROFILES", str(tmp_path))
    return tmp_path


@pytest.mark.parametrize("name", SAMPLES)
def test_a_providers_file_is_recognised_and_needs_no_option_but_a_choice_of_series(name):
    sample = SAMPLES[name]
    with listening() as account:
        if "price" in sample.values:
            found = [("price", *each[:3], each.quality) for each in prices(sample.content, **sample.options)]
        else:
            found = [
                (*each[:3], each.mwh * 1000, each.quality)
                for each in readings(sample.content, **sample.options)
            ]
    length = timedelta(minutes=sample.minutes)
    assert found == [
        (series, start, start + length, Decimal(value.strip("*")), "estimated" if "*" in value else "actual")
        for series, values in sample.values.items()
        for start, value in zip(steps(sample.start, sample.minutes, 100), values.split(), strict=False)
    ]
    assert [each.text.partition(",")[0] for each in account.findings if each.topic == "profile"] == [
        sample.profile
    ]


def test_every_profile_has_a_sample():
    assert {sample.profile for sample in SAMPLES.values()} == set(library.shipped())


def test_an_option_outranks_the_profile():
    found = prices(SAMPLES["aemo price and demand"].content, timezone="Australia/Sydney")
    assert found[0].start == utc("2025-03-03 23:00")


def test_a_profile_can_be_turned_off():
    assert refusal(readings, SAMPLES["smard"].content, profile="none") == "missing_timezone"


def test_spain_and_portugal_are_never_chosen_between():
    assert refusal(prices, SAMPLES["omie quarters"].content, "--column", "--by-node") == "ambiguous_column"


@pytest.mark.parametrize(
    "options", [{"timezone": "Europe/Brussels"}, {"ignore_column": ["Metertype"]}, {"unit": "kWh"}]
)
def test_an_option_does_not_rename_a_providers_meters(options):
    assert readings(SAMPLES["fluvius"].content, **options) == readings(SAMPLES["fluvius"].content)


def test_saved_options_read_any_format_and_typed_ones_outrank_them():
    library.save("mine", ReadOptions(timezone="+01:00", unit="kWh", stamps="end", meter='a "b" ü'), "")
    content = "time,value\n2025-03-04 01:00,5\n2025-03-04 02:00,6\n"
    assert readings(content, profile="mine")[0][:4] == (
        'a "b" ü',
        *steps("2025-03-03 23:00", 60, 2),
        Decimal("0.005"),
    )
    assert readings(content, profile="mine", unit="MWh")[0].mwh == 5
    assert (
        readings(files.nem12(files.nem12_channel(), files.nem12_day()), profile="mine")[0].meter == 'a "b" ü'
    )


def test_a_saved_column_that_the_file_lacks_is_refused():
    library.save("mine", ReadOptions(column=["export"]), "")
    assert refusal(readings, "start,mwh\n2025-03-04T00:00Z,1", "'export'", profile="mine") == "unknown_column"


def test_a_user_can_teach_it_to_recognise_a_layout(folder):
    (folder / "own.toml").write_text(
        "recognise = ['\\nzeit;park']\nunits = { 'park*' = 'kW' }\noptions.timezone = 'UTC'"
    )
    assert readings("Zeit;Park 1;Other\n2025-03-04 00:00;4;1\n2025-03-04 01:00;8;1")[1][::3] == (
        "Park 1",
        Decimal("0.008"),
    )


@pytest.mark.parametrize("name", ["../x", "aemo", "none", ""])
def test_a_name_that_is_a_path_or_is_taken_is_refused(name):
    with pytest.raises(Refusal, match="cannot name a profile"):
        library.save(name, ReadOptions(unit="kW"), "")


def test_an_unknown_or_broken_profile_is_named(folder):
    assert refusal(readings, "a,b", "'other'", "'aemo'", profile="other") == "invalid_option"
    (folder / "bad.toml").write_text("options.colour = 1")
    assert refusal(readings, "a,b", "bad.toml", "colour", profile="bad") == "unknown_field"


def test_a_providers_decimal_mark_is_not_trusted_in_a_file_saved_anew():
    assert refusal(readings, SAMPLES["smard"].content.replace(";", ","), "--decimal") == "ambiguous_number"


def test_a_large_sites_load_curve_has_starts_and_its_own_marks():
    content = SAMPLES["enedis r63"].content.replace("00:30:00;400;B", "00:00:00;400;R")
    found = readings(content.replace("01:00:00;600;E", "00:30:00;600;H"), unit="W")
    assert [(each.start, each.mwh * 1000, each.quality) for each in found] == [
        (utc("2025-03-03 23:00"), Decimal("0.2"), "actual"),
        (utc("2025-03-03 23:30"), Decimal("0.3"), "estimated"),
    ]


def test_a_curve_of_short_steps_from_midnight_has_starts():
    content = SAMPLES["enedis"].content.replace(";W;", ";W;10").replace("T00:30", "T00:00")
    assert readings(content.replace("T01:00", "T00:10"))[0].start == utc("2025-03-03 23:00")


def test_opcom_is_known_without_its_column_of_zones():
    content = SAMPLES["opcom"].content.replace('"Zona de tranzactionare",', "").replace('"Romania",', "")
    assert prices(content) == prices(SAMPLES["opcom"].content)
