"""A day-ahead price never stands in for a real-time one unless the user says so."""

import pytest

from tests.formats import files
from tests.formats.files import refusal, tags
from tests.formats.profiles.samples import SAMPLES
from twosettle.formats.meter_items import price_items
from twosettle.formats.options import ReadOptions


def sent(content, name="prices.csv", **options):
    data = content.encode() if isinstance(content, str) else content
    items = price_items((name, data), ReadOptions(**options), "wind", None, 1)
    return [(item["kind"], float(item["price"])) for item in items.singles()]


def table(header, cells="40"):
    return f"start,minutes,{header}\n2025-03-01T00:00Z,60,{cells}"


def imbalance_document(status="A02", **prices):
    about = tags(currency_Unit__name="EUR", price_Measure_Unit__name="MWH")
    points = [
        tags(imbalance_Price__amount=price, imbalance_Price__category=code) for code, price in prices.items()
    ]
    series = "".join(tags(TimeSeries=about + files.period({1: point}, "PT60M")) for point in points)
    return tags(Balancing_MarketDocument=tags(type="A85", docStatus=tags(value=status)) + series)


DAY_AHEAD = {
    "ENTSO-E's document": files.price_document(files.price_series({1: 5})),
    **{
        name: SAMPLES[name].content
        for name in ("energinet", "entsoe prices", "nord pool portal", "omie hours", "opcom", "caiso")
    },
    "ERCOT": "DeliveryDate,HourEnding,SettlementPoint,SettlementPointPrice,DSTFlag\n"
    "03/04/2025,24:00,HB,19,N\n03/04/2025,23:00,HB,18,N",
    "SMARD": "Datum von;Datum bis;Deutschland [€/MWh] Originalauflösungen\n"
    "04.03.2025 00:00;04.03.2025 01:00;81,5",
    "a header": table("total_lmp_da"),
    "a label": table("name,price", "Day Ahead,40"),
    "a title": "Day-Ahead Energy Market report\n" + table("LMP"),
}


@pytest.mark.parametrize("name", DAY_AHEAD)
def test_day_ahead_prices_are_sent_only_as_the_kind_that_the_user_names(name):
    assert refusal(sent, DAY_AHEAD[name], "day-ahead", "--kind spot") == "mixed_series"
    for kind in ("spot", "real_time"):
        assert sent(DAY_AHEAD[name], kind=kind)[0][0] == kind
    assert refusal(sent, DAY_AHEAD[name], "no short ones", kind="short") == "mixed_series"


def test_a_files_name_may_show_that_its_prices_are_day_ahead():
    assert refusal(
        lambda content, **options: sent(content, "20250301damlbmp_zone.csv", **options), table("LBMP")
    )
    assert sent(table("LBMP")) == [("real_time", 40)]


def test_the_kind_picks_the_column():
    header = "TimeUTC;TimeDK;SpotPriceEUR;ImbalancePriceDKK;ImbalancePriceEUR;"
    header += "BalancingPowerPriceUpEUR;BalancingPowerPriceDownEUR"
    content = header + "".join(
        f"\n2025-03-04 1{hour}:00;2025-03-04 1{hour + 1}:00;1,0;9,0;2,0;3,0;4,0" for hour in (0, 1)
    )
    found = [sent(content, kind=kind)[0] for kind in (None, "spot", "short", "long")]
    assert found == [("real_time", 2), ("spot", 1), ("short", 3), ("long", 4)]
    assert refusal(sent, content, "--kind", column=["SpotPriceEUR"]) == "mixed_series"


def test_an_unnamed_column_is_not_taken_because_the_other_is_day_ahead():
    assert refusal(sent, table("Spot price,Price with tax", "40,50"), "--column") == "ambiguous_column"


def test_aemos_spot_price_is_a_real_time_one():
    assert sent("Settlement Date,Spot Price ($/MWh)\n14/05/2024 15:50,40\n14/05/2024 15:55,50")[0] == (
        "real_time",
        40,
    )


@pytest.mark.parametrize(
    "two_sides",
    [
        lambda long, short: imbalance_document(A04=long, A05=short),
        lambda long, short: table("Long price,Short price", f"{long},{short}"),
    ],
    ids=["document", "table"],
)
def test_two_sides_are_a_single_imbalance_price_only_if_they_are_equal(two_sides):
    assert sent(two_sides(30, 30)) == [("real_time", 30)]
    assert refusal(sent, two_sides(30, 90))
    assert [sent(two_sides(30, 90), kind=kind) for kind in ("long", "short")] == [
        [("long", 30)],
        [("short", 90)],
    ]


def test_an_intermediate_imbalance_price_is_an_estimate():
    assert files.prices(imbalance_document("A01", A04=5, A05=5))[0].quality == "estimated"
