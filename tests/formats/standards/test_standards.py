from decimal import Decimal

import pytest

from tests.formats import files
from tests.formats.files import decimals, prices, readings, refusal, steps, tags, utc, zipped
from tests.formats.files import nem12_channel as channel
from tests.formats.files import nem12_day as day

PLAIN_NEM12 = files.nem12(channel(), day())


def test_nem12_gives_active_energy_in_market_time():
    found = readings(files.nem12(channel(), day(), channel("Q1", "kVArh"), day(), channel("V1", ""), day()))
    assert [each.start for each in found] == steps("2025-02-28 14:00", 30, 48)
    assert {(each.meter, each.mwh, each.quality) for each in found} == {
        ("NMI0000001-B1", Decimal("0.0015"), "actual")
    }


@pytest.mark.parametrize(
    ("zone", "hour"), [("Australia/Sydney", 14), ("Australia/Adelaide", 14), ("Australia/Perth", 16)]
)
def test_nem12_has_no_summer_time(zone, hour):
    assert readings(PLAIN_NEM12, timezone=zone)[0].start == utc(f"2025-02-28 {hour}:00")


def test_nem12_flags_mark_estimates_and_null_is_no_reading():
    marks = ("400,1,2,A,,", "400,3,3,S14,,", "400,4,4,E52,,", "400,5,5,F14,,", "400,6,48,N,,")
    found = readings(files.nem12(channel(), day(flag="V"), *marks))
    assert [each.quality for each in found] == ["actual"] * 2 + ["estimated"] * 2 + ["substitute"]


@pytest.mark.parametrize(
    "content",
    [
        PLAIN_NEM12.split("\n", 1)[1],
        PLAIN_NEM12 * 2,
        "Meter data\n" + PLAIN_NEM12,
        PLAIN_NEM12.encode("utf-16"),
    ],
    ids=["no header", "twice", "title", "utf-16"],
)
def test_nem12_oddities_read_as_the_plain_file(content):
    assert readings(content) == readings(PLAIN_NEM12)


def test_an_actual_day_replaces_its_estimate_in_an_archive():
    estimate = files.nem12(channel(), day(values=["9"] * 48, flag="E52"))
    content = zipped({"1.csv": estimate, "2.csv": PLAIN_NEM12})
    assert readings(content) == readings(PLAIN_NEM12)
    assert readings(content, member="1.csv") == readings(estimate)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (files.nem12(channel(minutes=15), day(values=["1"] * 288)), ["line 3", "96", "288"]),
        (files.nem12(channel(), day(flag="V"), "400,1,47,A,,"), ["line 3", "interval 48"]),
        (files.nem12(channel(), day(flag="V"), "400,1,48,A,,", "400,4,5,S14,,"), ["line 5", "two qualities"]),
        (files.nem12(channel(), day(), day(values=["2"] * 48)), ["line 4", "two values"]),
        (files.nem12(channel(unit=""), day()), ["line 2", "--unit"]),
        (files.nem12(day()), ["line 2", "'300'"]),
        (PLAIN_NEM12.removesuffix("900\r\n"), ["cut short"]),
        (PLAIN_NEM12.replace("NEM12", "NEM13"), ["NEM13"]),
    ],
)
def test_broken_nem12_is_refused_with_the_cause(content, words):
    assert refusal(readings, content, *words)


def test_green_button_follows_links_to_each_channels_unit_and_direction():
    feed = files.green_button(
        files.espi_channel(1, [500, 600]),
        files.espi_channel(
            2,
            [7],
            tags(uom=72, powerOfTenMultiplier=3, flowDirection=19),
            tags(ReadingQuality=tags(quality=8)),
        ),
        files.espi_channel(3, [1], tags(uom=73)),
        files.espi_channel(4, [99999], tags(uom=72, accumulationBehaviour=1)),
    )
    assert [(each.meter, each.start, each.mwh, each.quality) for each in readings(feed)] == [
        ("UsagePoint-7", utc("2025-03-01 00:00"), Decimal("0.0005"), "actual"),
        ("UsagePoint-7", utc("2025-03-01 01:00"), Decimal("0.0006"), "actual"),
        ("UsagePoint-7-reverse", utc("2025-03-01 00:00"), Decimal("0.007"), "estimated"),
    ]
    assert len(readings(feed, where=["direction=reverse"])) == 1


def test_green_button_gas_is_refused():
    feed = files.green_button(files.espi_channel(1, [5], tags(uom=72, commodity=7)))
    assert refusal(readings, feed, "no electricity") == "no_rows"


@pytest.mark.parametrize(
    ("curve", "minutes", "mwh"), [("A01", [0, 30], "1 2"), ("A03", [0, 15, 30, 45], "1 1 2 2")]
)
def test_a_point_left_out_repeats_the_last_only_in_curve_a03(curve, minutes, mwh):
    found = readings(files.generation({3: 8, 1: 4}, curve))
    assert [each.start.minute for each in found] == minutes
    assert [each.mwh for each in found] == decimals(mwh)


def test_what_a_plant_draws_is_its_own_meter():
    both = zipped({f"{side}.xml": files.generation({1: 4}, side=side) for side in ("in", "out")})
    assert [each.meter for each in readings(both)] == ["ZONE-B19", "ZONE-B19-consumption"]


@pytest.mark.parametrize(
    ("content", "word"),
    [
        (files.generation({1: 4}, "A02"), "A02"),
        (files.generation({5: 4}), "position 5"),
        (files.generation({1: 4}, process="A01"), "forecast"),
        (files.generation({1: 4}, resolution="P1M"), "P1M"),
        (files.generation({1: 4}, "A03", resolution="PT1M", end="2125-03-01T00:00Z"), "intervals"),
        (files.generation({1: 4})[:-30], "line 2"),
        (tags(Acknowledgement_MarketDocument=tags(Reason=tags(text="No matching data"))), "No matching data"),
        (files.price_document(files.price_series({1: 5})), "prices"),
    ],
)
def test_an_entsoe_document_that_gives_no_sure_readings_is_refused(content, word):
    assert refusal(readings, content, word)


def test_prices_of_two_lengths_are_never_mixed():
    both = files.price_document(
        files.price_series({1: -5, 4: 7}), files.price_series({1: 9}, resolution="PT60M")
    )
    assert refusal(prices, both, "15 and 60", "--interval-minutes") == "mixed_series"
    assert [each.price for each in prices(both, interval_minutes=15)] == [-5, -5, -5, 7]
    assert [each[:3] for each in prices(both, interval_minutes=60)] == [
        (utc("2025-03-01 00:00"), utc("2025-03-01 01:00"), 9)
    ]


@pytest.mark.parametrize(
    "content",
    [
        files.price_document(files.price_series({1: 5}), files.price_series({1: 6}, "SOUTH")),
        "start,minutes,area,price\n2025-03-01T00:00Z,60,NORTH,5\n2025-03-01T01:00Z,60,SOUTH,6",
    ],
)
def test_prices_of_two_areas_are_never_mixed(content):
    assert refusal(prices, content, "'NORTH', 'SOUTH'", "--where") == "mixed_series"
    assert {each.price for each in prices(content, where=["area=south"])} == {6}


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        *[
            ("price", "40"),
            ("Price", "$40.00"),
            ("EUR/kWh", "0.04"),
            ("Preis [ct/kWh]", "4"),
            ("price_p_per_kwh", "4"),
        ],
        *[("Pris (øre/kWh)", "4"), ("Price GR (EUR/MWh)", "40"), ("Mid-C price", "40"), ("CT LMP", "40")],
    ],
)
def test_a_price_comes_per_mwh(header, cell):
    assert [each.price for each in prices(f"start,minutes,{header}\n2025-03-01T00:00Z,15,{cell}")] == [40]


def test_two_price_columns_need_the_option():
    content = "start,minutes,PriceDKK,PriceEUR\n2025-03-01T00:00Z,15,300,40"
    assert refusal(prices, content, "PriceDKK", "--column") == "ambiguous_column"
    assert prices(content, column=["priceeur"])[0].price == 40
