import pytest

from tests.formats.files import bids, refusal, source, steps, utc, workbook
from twosettle.errors import Refusal
from twosettle.formats.bids.reader import read_bids
from twosettle.formats.options import ReadOptions

SWISS = (
    "Ausschreibung;Beschreibung;Angebotenes Volumen;Einheit;Zugesprochenes Volumen;Einheit;"
    "Leistungspreis;Einheit\n"
    "PRL_25_KW01;Primary control Auction;20;MW;5;MW;100;EUR/MW\n"
    "TRL-_25_03_30;Tertiary Power DOWN 00:00 bis 04:00;5;MW;0;MW;3.1;CHF/MW\n"
)
ENERGY = (
    "DELIVERY_DATE;TYPE_OF_RESERVES;PRODUCT;ENERGY_PRICE_[EUR/MWh];ENERGY_PRICE_PAYMENT_DIRECTION;"
    "OFFERED_CAPACITY_[MW]\n"
)


def test_swissgrid_tenders_are_dated_by_their_names():
    weekly, block = bids(SWISS)
    offer = {"product": "PRL", "mw": 20, "cost": 2000, "min_mw": 0}
    assert weekly == ("line-2", *steps("2024-12-29 23:00", 7 * 1440, 2), {"offers": [offer]})
    offer = {"product": "TRL-down", "mw": 5, "cost": 15.5}
    assert block == ("line-3", *steps("2025-03-29 23:00", 180, 2), {"offers": [offer]})


def test_a_market_takes_only_the_tenders_in_its_currency():
    with pytest.raises(Refusal, match="EUR"):
        read_bids(source(SWISS), ReadOptions(), "CHF")
    assert len(read_bids(source(SWISS), ReadOptions(where=["product=trl-down"]), "CHF")) == 1


def test_a_bidder_that_pays_for_downward_energy_has_a_negative_cost():
    rows = "26.10.2025;aFRR;NEG_100;40,5;PROVIDER_TO_GRID;8\n26.10.2025;aFRR;POS_001;100;GRID_TO_PROVIDER;4\n"
    down, up = bids(ENERGY + rows)
    assert down[1:] == (
        *steps("2025-10-26 22:45", 15, 2),
        {"offers": [{"product": "aFRR-down", "mw": 8, "cost": -81}]},
    )
    assert (up.start, up.bid["offers"][0]["cost"]) == (utc("2025-10-25 22:00"), 100)


@pytest.mark.parametrize(
    ("header", "cost"), [("CAPACITY_PRICE_[(EUR/MW)/h]", 60), ("CAPACITY_PRICE_[EUR/MW]", 15)]
)
def test_a_price_for_capacity_is_for_each_hour_or_for_the_block(header, cost):
    day = utc("2025-03-04").date()
    names = [
        "DATE_FROM",
        "DATE_TO",
        "TYPE_OF_RESERVES",
        "PRODUCT",
        header,
        "OFFERED_CAPACITY_[MW]",
        "COUNTRY",
    ]
    (found,) = bids(workbook(Data=[names, [day, day, "mFRR", "POS_20_24", 1.5, 10, "DE"]]))
    assert found[1:] == (
        *steps("2025-03-04 19:00", 240, 2),
        {"offers": [{"product": "mFRR-up", "mw": 10, "cost": cost}]},
    )


@pytest.mark.parametrize(
    "row", ["aFRR;NEG_HT;1;GRID_TO_PROVIDER;1", "aFRR;NEG_097;1;GRID_TO_PROVIDER;1", "aFRR;NEG_001;1;;1"]
)
def test_a_row_that_cannot_be_placed_or_priced_is_refused(row):
    assert refusal(bids, f"{ENERGY}24.03.2025;{row}", "line 2")
