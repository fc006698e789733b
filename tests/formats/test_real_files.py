"""Public files, against their publishers' figures and against sums made without the readers."""

import csv
import gzip
from collections import Counter
from datetime import timedelta
from decimal import Decimal
from itertools import pairwise

import pytest

from tests.formats.files import bids, prices, readings, refusal, utc
from twosettle.formats.options import ReadOptions
from twosettle.formats.readers import read_series


def is_unbroken(rows):
    return all(earlier.end == later.start for earlier, later in pairwise(rows))


def test_elia_wind(real_data):
    path, options = real_data / "elia-wind/2018-01.csv", {"timezone": "Europe/Brussels", "unit": "MW"}
    found = readings(path.read_bytes(), **options)
    offshore = [each.mwh for each in found if each.meter == "Offshore-Federal-Elia"]
    assert (len(found), sum(offshore), sum(each.mwh < 0 for each in found)) == (
        14_880,
        Decimal("363667.335"),
        90,
    )
    columns = ["Day Ahead 11AM P10", "Day Ahead 11AM forecast", "Measured & Upscaled"]
    rows = list(read_series(path, ReadOptions(**options, where=["Offshore/onshore=Offshore"]), columns))
    assert [row.mwh[2] for row in rows] == offshore
    assert (rows[0].start, rows[-1].mwh[:2]) == (
        utc("2017-12-31 23:00"),
        (Decimal("154.75"), Decimal("190.4325")),
    )
    assert is_unbroken(rows)


@pytest.mark.parametrize(("name", "count"), [("DAY_AHEAD", 8_784), ("REAL_TIME", 105_408)])
def test_rts_gmlc(real_data, name, count):
    path = real_data / f"rts-gmlc/{name}_wind.csv"
    rows = list(read_series(path, ReadOptions(timezone="UTC", unit="MW"), ["309_WIND_1"]))
    megawatts = sum(Decimal(row["309_WIND_1"]) for row in csv.DictReader(path.read_text().splitlines()))
    assert (len(rows), rows[0].start, rows[-1].end) == (count, utc("2020-01-01"), utc("2021-01-01"))
    assert abs(sum(row.mwh[0] for row in rows) - megawatts * 8_784 / count) < Decimal("1e-9")


def test_energinet(real_data):
    spot, balance, regulating = (
        (real_data / f"energinet-dk2/{name}.csv").read_bytes()
        for name in ("Elspotprices", "ElectricityBalanceNonv", "RegulatingBalancePowerdata")
    )
    found = prices(spot, column=["SpotPriceEUR"])
    assert (len(found), sum(each.price < 0 for each in found)) == (1_681, 26)
    assert (
        prices(spot, column=["SpotPriceEUR"], time_column=["HourDK"], timezone="Europe/Copenhagen") == found
    )
    wind = readings(balance, unit="MWh", where=["meter=OffshoreWindPower"])
    assert (len(wind), wind[-1].mwh) == (1_681, Decimal("22.66"))
    imbalance = prices(regulating, column=["ImbalancePriceEUR"])
    assert (imbalance[0].price, is_unbroken(imbalance)) == (Decimal("37.5"), True)


def test_every_kind_of_price_and_the_plants_are_read_from_energinets_files_as_they_are(real_data):
    def table(name):
        path = real_data / f"energinet-dk1/{name}.csv.gz"
        rows = csv.DictReader(
            gzip.decompress(path.read_bytes()).decode("utf-8-sig").splitlines(), delimiter=";"
        )
        return path.read_bytes(), list(rows)

    def written(rows, column):
        return {
            utc(row.get("HourUTC") or row["TimeUTC"]): Decimal(row[column].replace(",", "."))
            for row in rows
            if row[column]
        }

    for name, kind, column in [
        ("ImbalancePrice", None, "ImbalancePriceEUR"),
        ("ImbalancePrice", "spot", "SpotPriceEUR"),
        ("Elspotprices", "spot", "SpotPriceEUR"),
        ("RegulatingBalancePowerdata", None, "ImbalancePriceEUR"),
        ("RegulatingBalancePowerdata", "short", "BalancingPowerPriceUpEUR"),
        ("RegulatingBalancePowerdata", "long", "BalancingPowerPriceDownEUR"),
    ]:
        content, rows = table(name)
        assert {each.start: each.price for each in prices(content, kind=kind)} == written(rows, column)
    content, rows = table("ProductionMunicipalityHour")
    for meter in ("Solar", "OnshoreWind"):
        found = {each.start: each.mwh for each in readings(content) if each.meter == meter}
        assert found == written(rows, f"{meter}MWh")


def test_smard(real_data):
    content = (real_data / "smard/generation-2024.csv").read_bytes()
    found = readings(content, timezone="Europe/Berlin", column=["Wind Offshore", "Kernenergie"])
    wind = [each for each in found if each.meter == "Wind Offshore"]
    assert (len(wind), wind[0].mwh, is_unbroken(wind)) == (35_136, Decimal("1459.75"), True)
    assert {each.end - each.start for each in wind} == {timedelta(minutes=15)}
    by_start = {each.start: each.mwh for each in wind}
    assert [by_start[utc(f"2024-10-27 0{hour}:00")] for hour in (0, 1)] == [858, Decimal("542.25")]
    assert len(found) - len(wind) == 35_136 - content.count(b";-;")


def test_ercot(real_data):
    found = readings((real_data / "ercot/wind_specific_reportid.zip").read_bytes(), unit="MW", column=["*"])
    counts = Counter(each.meter for each in found)
    assert (counts["STWPF_SYSTEM_WIDE"], counts["SYSTEM_WIDE_GEN"]) == (216, 48)
    first = next(each for each in found if each.meter == "SYSTEM_WIDE_GEN")
    assert (first.end, first.mwh) == (utc("2025-03-11 19:00"), Decimal("15527.49"))


def test_entsoe(real_data):
    finland, luxembourg, spain = (
        (real_data / f"entsoe/{name}.xml").read_bytes()
        for name in ("FI_production", "LU_production", "ES_day_ahead_price")
    )
    wind = readings(finland, where=["type=B19"])
    assert (len(wind), wind[0].start, wind[0].mwh * 4) == (288, utc("2025-10-21 12:00"), Decimal("4110.7"))
    assert len(readings(luxembourg)) == luxembourg.count(b"<Point>")
    found = prices(spain)
    assert Counter((each.end - each.start).seconds for each in found) == {3600: 48, 900: 192}
    assert is_unbroken(found)


NEM12_COUNTS = {
    **{
        "NEM12_ManyNMIs.zip": 57_024,
        "NEM12_actual_interval.csv": 48,
        "NEM12_different_interval_length.csv": 96,
    },
    **{"NEM12_month_solar.csv": 17_856, "NEM12_multiple_meters.csv": 768, "NEM12_multiple_quality.csv": 48},
    **{
        "NEM12_no_scheduled_read.csv": 96,
        "NEM12_partialchannel.csv": 9_216,
        "NEM12_substituted_interval.csv": 48,
    },
    **{"NEM12_upper_case_units.csv": 48, "WesternPower.csv": 96, "different_intervals.zip": 96},
    **{"NEM12_missing_header.csv": 48, "NEM12_powercor.csv.zip": 48},
}


def test_nem12(real_data):
    found = {
        path.name.removeprefix("Example_"): path.read_bytes()
        for path in (real_data / "nem12").rglob("Example_*")
    }
    for name in ("NEM12_powercor.csv", "NEM12_powercor_missing_fields.csv"):
        assert refusal(readings, found.pop(name), "0.001111 and 0.003333") == "conflicting_values"
    assert {name: len(readings(content)) for name, content in found.items()} == NEM12_COUNTS
    varied = readings(found["NEM12_multiple_quality.csv"])
    assert (varied[0].mwh, varied[-1].mwh) == (Decimal("0.018023"), Decimal("0.014733"))
    assert [index for index, each in enumerate(varied, 1) if each.quality == "actual"] == [21, 22, 23, 24]


@pytest.mark.parametrize(
    ("name", "count", "watt_hours"),
    [("TestGBDataHourlyNineDaysBinnedDaily", 216, 199_563), ("electric_containerized", 8, 4_086)],
)
def test_green_button(real_data, name, count, watt_hours):
    found = readings((real_data / f"green-button/{name}.xml").read_bytes())
    assert (len(found), sum(each.mwh for each in found) * 10**6) == (count, watt_hours)


def test_statnett_reserve_bids(real_data):
    def content(name):
        return (real_data / f"nordic-reserve-bids/SN_{name}_ReserveBid_MarketDocument.xml").read_bytes()

    simple = [each.bid["offers"][0] for each in bids(content("Simple"))]
    assert [(each["mw"], each.get("min_mw")) for each in simple] == [
        (27, None),
        (43, 10),
        (44, None),
        (45, 5),
    ]
    (exclusive,) = bids(content("Complex_Exclusive"))
    assert list(Counter(offer["group"] for offer in exclusive.bid["offers"]).values()) == [4]
    for name, condition in {
        "Complex_Inclusive": "inclusiveBidsIdentification",
        "Complex_Multipart": "multipartBidIdentification",
        "Simple_ConditionallyLinked": "Linked_BidTimeSeries",
        "Simple_FasterActivation": "activation_ConstraintDuration",
        "Simple_MaxDurationAndRestingTime": "resting_ConstraintDuration",
        "Simple_PeriodShift": "Reason",
        "Simple_Techlinked": "linkedBidsIdentification",
    }.items():
        assert refusal(bids, content(name), condition) == "unsupported_condition"


def test_omie(real_data):
    found = bids((real_data / "omie/OfferAndDemandCurve_1_20090102.TXT").read_bytes())
    assert {each.bid["side"]: len(each.bid["blocks"]) for each in found} == {"buy": 141, "sell": 1_100}
    assert found[0].bid["blocks"][0] == {"mwh": 3922, "price": 180.3}


def test_swissgrid(real_data):
    content = (real_data / "swissgrid/2015_PRL_SRL_TRL_Ergebnis.csv").read_bytes()
    found = bids(content)
    assert len(found) == 26_557
    week = utc("2014-12-28 23:00"), utc("2015-01-04 23:00")
    assert found[0] == ("line-2", *week, {"offers": [{"product": "PRL", "mw": 20, "cost": 127_900}]})
    assert (found[-1].start, found[-1].end) == (utc("2015-06-03 22:00"), utc("2015-06-04 02:00"))
    assert len(bids(content, where=["product=TRL-up"])) == 1_638


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("elia-wind/2018-01.csv", {"timezone": "Europe/Brussels", "unit": "MW"}),
        ("energinet-dk2/ElectricityBalanceNonv.csv", {"unit": "MWh", "column": ["*"], "stamps": "start"}),
        (
            "ercot/wind_specific_reportid.zip",
            {"timezone": "America/Chicago", "unit": "MW", "column": ["*GEN*"]},
        ),
    ],
)
def test_a_recognised_file_needs_no_option(real_data, name, options):
    content = (real_data / name).read_bytes()
    assert readings(content) == readings(content, profile="none", **options)
