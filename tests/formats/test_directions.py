"""A file that states which way energy flows supplies that, so imports and exports are never added."""

from decimal import Decimal

import pytest

from tests.formats import files
from tests.formats.files import nem12_channel, nem12_day, source, tags
from tests.formats.profiles.samples import SAMPLES
from tests.formats.standards import test_mscons
from tests.processors.metering.test_metering import contract, paid
from tests.support.market import NOON
from twosettle.formats.options import ReadOptions
from twosettle.formats.readers import read_meters


def directions(content, **options):
    return [(each.name, each.direction) for each in read_meters(source(content), ReadOptions(**options))]


def table(header, cells="1,2"):
    return f"start,minutes,{header}\n2025-03-01T00:00Z,60,{cells}"


def farm_in_nem12(nmi="NMI0000001"):
    """In each hour of 10 January 2030 in Brisbane, the farm feeds in 7 MWh and draws 4."""
    days = [nem12_day(f"{NOON:%Y%m%d}", [kwh] * 48) for kwh in ("3500", "2000")]
    return (
        files.nem12(nem12_channel("B1"), days[0], nem12_channel("E1"), days[1])
        .replace("NMI0000001", nmi)
        .encode()
    )


@pytest.mark.parametrize(
    ("content", "wanted"),
    [
        (farm_in_nem12(), ["export", "import"]),
        (test_mscons.PLAIN, ["import"]),
        (test_mscons.PLAIN.replace("1.29.0", "2.29.0"), ["export"]),
        (files.generation({1: 4}, side="out"), ["import"]),
        (files.green_button(files.espi_channel(1, [5], tags(uom=72, flowDirection=1))), ["import"]),
        (files.green_button(files.espi_channel(1, [5], tags(uom=72, flowDirection=19))), ["export"]),
        (files.green_button(files.espi_channel(1, [5])), [None]),
        (SAMPLES["fluvius"].content, ["import", "export"]),
        (SAMPLES["esb networks"].content, ["export", "import"]),
        (SAMPLES["e-redes"].content, ["import", "export"]),
        (SAMPLES["enedis"].content, ["import"]),
        (SAMPLES["enedis r63"].content.replace("CONS", "PROD"), ["export"]),
        (table("Bezug (kWh),Einspeisung (kWh)"), ["import", "export"]),
        (table("OBIS,kWh", "1-1:2.29.0,5"), ["export"]),
        (table("Verbrauch (kWh)", "5"), [None]),
        (table("meter,Import (kWh),Export (kWh)", "Export House,1,2"), ["export", "import"]),
    ],
    ids=lambda value: "-".join(map(str, value)) if isinstance(value, list) else "",
)
def test_a_stated_direction_is_supplied(content, wanted):
    assert [direction for _, direction in directions(content)] == wanted


def test_a_direction_holds_for_a_column_read_alone_and_the_option_outranks_it():
    content = table("Import (kWh),Export (kWh)")
    assert directions(content, column=["Import"]) == [("Import", "import")]
    assert directions(content, column=["Import"], direction="net") == [("Import", "net")]


def test_a_net_channel_counts_what_is_fed_in_as_positive():
    (meter,) = read_meters(source(files.nem12(nem12_channel("N1"), nem12_day())), ReadOptions())
    assert (meter.direction, meter.amounts[0] < 0) == ("net", True)


def test_what_a_farm_draws_is_taken_off_and_not_paid_for(desk):
    contract(desk)
    assert desk.remote.post("/uploads/readings", farm_in_nem12(), meter="farm")["counts"] == {"accepted": 96}
    assert paid(desk) == (7 - 4) * 40


def test_a_net_export_in_green_button_is_paid_for(desk):
    contract(desk)
    channel = files.espi_channel(1, [-10_000_000], tags(uom=72, flowDirection=4))
    feed = files.green_button(channel).replace("1740787200", str(int(NOON.timestamp())))
    desk.remote.post("/uploads/readings", feed.encode(), meter="farm")
    assert paid(desk) == 10 * 40


@pytest.mark.parametrize(
    ("flag", "mwh", "quality"), [("F14", 1, "substitute"), ("S14", 1, "estimated"), ("E52", 5, "actual")]
)
@pytest.mark.parametrize("order", [1, -1])
def test_a_later_version_of_a_nem12_day_stands_unless_it_is_a_forward_estimate(flag, mwh, quality, order):
    later = nem12_day(values=["1"] * 48, flag=flag).replace("20250302", "20250310")
    found = files.readings(files.nem12(nem12_channel(), *[nem12_day(values=["5"] * 48), later][::order]))
    assert {(each.mwh, each.quality) for each in found} == {(Decimal(mwh) / 1000, quality)}
