from tests.formats.files import (
    price_document,
    price_rows,
    price_series,
    prices,
    refusal,
    source,
)
from twosettle.formats.options import ReadOptions

LONG = "start,minutes,{},price\n2025-03-01T00:00Z,60,101,5\n2025-03-01T00:00Z,60,102,6\n"
WIDE = "start,minutes,North price (EUR/MWh),LMP_South (ct/kWh)\n2025-03-01T00:00Z,60,5,5\n"


def by_node(content, **options):
    return [(each.node, each.price) for each in prices(content, **options)]


def test_a_column_node_names_the_nodes():
    assert by_node(LONG.format("node")) == [("101", 5), ("102", 6)]


def test_one_node_picked_from_it_is_the_markets_price_unless_asked_for_by_node():
    assert by_node(LONG.format("node"), where=["node=102"]) == [(None, 6)]
    assert by_node(LONG.format("node"), where=["node=102"], by_node=True) == [("102", 6)]


def test_other_columns_name_nodes_only_with_the_option():
    assert refusal(prices, LONG.format("bus")) == "mixed_series"
    assert by_node(LONG.format("bus"), by_node=True) == [("101", 5), ("102", 6)]
    assert by_node(LONG.format("place"), by_node=True, meter_column=["place"]) == [("101", 5), ("102", 6)]


def test_a_column_for_each_node_keeps_its_own_unit():
    assert refusal(prices, WIDE, "--by-node") == "ambiguous_column"
    assert by_node(WIDE, by_node=True) == [("North", 5), ("South", 50)]
    assert by_node(WIDE, by_node=True, column=["North price"]) == [("North", 5)]
    assert by_node("start,minutes,1,2\n2025-03-01T00:00Z,60,5,6", by_node=True) == [("1", 5), ("2", 6)]


def test_a_plain_price_is_of_no_node():
    assert by_node("start,minutes,Real-time price\n2025-03-01T00:00Z,60,5", by_node=True) == [(None, 5)]


def test_the_areas_of_a_document_are_nodes():
    document = price_document(*(price_series({1: 5}, area, resolution="PT60M") for area in "AB"))
    assert by_node(document, by_node=True) == [("A", 5), ("B", 5)]


def test_the_markets_currency_chooses_among_columns():
    content = source("start,minutes,PriceDKK,PriceEUR\n2025-03-01T00:00Z,60,300,40")
    assert [price_rows(content, ReadOptions(), code)[0].price for code in ("DKK", "EUR")] == [300, 40]


def test_a_provisional_price_stays_so():
    assert prices("start,minutes,price,status\n2025-03-01T00:00Z,60,5,provisional")[0].quality == "estimated"
