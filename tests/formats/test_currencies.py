"""A price in crowns must never be taken for one in euros."""

import pytest

from tests.formats.files import (
    OMIE,
    price_document,
    price_rows,
    price_series,
    refusal,
    reserve_bid,
    reserve_document,
    source,
    tags,
    zipped,
)
from twosettle.formats.bids.reader import read_bids
from twosettle.formats.options import ReadOptions


def prices_in(currency):
    return lambda content, **options: [
        each.price for each in price_rows(source(content), ReadOptions(**options), currency)
    ]


def bids_in(currency):
    return lambda content, **options: read_bids(source(content), ReadOptions(**options), currency)


def table(header, cell="{}"):
    rows = (f"2025-03-01T0{hour}:00Z,{cell.format(40 + hour)}\n" for hour in range(2))
    return f"start,{header}\n{''.join(rows)}"


MARKED_PRICES = [
    ("DKK", table("SpotPriceDKK")),
    ("DKK", table("PriceDKKperMWh")),
    ("DKK", table("price_dkk")),
    ("NOK", table("Price [NOK/MWh]")),
    ("SEK", table("Pris (kr/MWh)")),
    ("EUR", table("Preis [€/MWh]")),
    ("GBP", table("price", "£{}")),
    ("AUD", table("RRP", "${}")),
    ("PLN", table("price,currency", "{},PLN")),
    ("CZK", table("price,unit", "{},CZK/MWh")),
    ("HUF", "Currency: HUF\n" + table("price")),
    ("USD", "date,00:00-01:00,01:00-02:00\n2025-03-01,$40,$41\n"),
    ("DKK", zipped({"a.csv": table("price"), "b.csv": table("PriceDKK")})),
    ("EUR", price_document(price_series({1: 40, 2: 41}, end="2025-03-01T00:30Z"))),
]


@pytest.mark.parametrize(("currency", "content"), MARKED_PRICES)
def test_marked_prices_are_read_only_for_a_market_in_their_currency(currency, content):
    assert (
        prices_in(currency)(content, timezone="UTC") == prices_in(None)(content, timezone="UTC") == [40, 41]
    )
    assert refusal(prices_in("CHF"), content, "in CHF", timezone="UTC") == "conflicting_currency"


@pytest.mark.parametrize(
    "header", ["price", "Europe price", "COUNTRY PRICE", "Price KRAKOW", "electron price"]
)
def test_prices_that_name_no_currency_suit_any_market(header):
    assert prices_in("CHF")(table(header)) == [40, 41]


def test_only_the_chosen_column_and_rows_count():
    both = table("PriceDKK,PriceEUR", "300,{}")
    assert prices_in("EUR")(both, column=["PriceEUR"]) == [40, 41]
    assert refusal(prices_in("EUR"), both, "PriceDKK", column=["PriceDKK"]) == "conflicting_currency"
    long = table("price,currency", "{},EUR") + "2025-03-01T00:00Z,300,DKK\n2025-03-01T01:00Z,307,DKK\n"
    assert prices_in("EUR")(long, where=["currency=EUR"]) == [40, 41]
    assert prices_in("EUR")(table("price,currency", "{},DKK"), ignore_column=["currency"]) == [40, 41]


def test_a_sign_that_many_currencies_share_is_not_held_against_an_unlisted_one():
    assert prices_in("NAD")(table("price", "${}")) == [40, 41]
    assert refusal(prices_in("NAD"), table("price", "€{}")) == "conflicting_currency"


@pytest.mark.parametrize(
    ("currency", "content"),
    [
        ("DKK", "side,mwh,price (DKK/MWh)\nbuy,1,300\n"),
        ("GBP", "mwh,value,shortfall_cost\n1,40,£5\n"),
        ("USD", "product,mw,cost\nup,1,$40\n"),
        ("NOK", reserve_document(reserve_bid("a", 5, 40, extra=tags(currency_Unit__name="NOK")))),
        ("EUR", OMIE),
    ],
)
def test_marked_bids_are_read_only_for_a_market_in_their_currency(currency, content):
    assert bids_in(currency)(content) == bids_in(None)(content)
    assert refusal(bids_in("CHF"), content, "in CHF") == "conflicting_currency"
