import json

import pytest

from tests.formats import files
from tests.formats.files import bids, refusal, reserve_bid, reserve_document, steps, tags, utc

START, END = steps("2025-03-01", 15, 2)


@pytest.mark.parametrize(
    ("content", "bid"),
    [
        (
            "MWh;Value (ct/kWh);Shortfall cost\n1,5;4;-1\n2;3;€5",
            {
                "blocks": [
                    {"mwh": 1.5, "value": 40, "shortfall_cost": -1},
                    {"mwh": 2, "value": 30, "shortfall_cost": 5},
                ]
            },
        ),
        ("side,mwh,price\nSELL,5,-20", {"side": "sell", "blocks": [{"mwh": 5, "price": -20}]}),
        (
            "product,mw,cost,group,min_mw\nup,5,100,,\nup,9,150,7,2",
            {
                "offers": [
                    {"product": "up", "mw": 5, "cost": 100},
                    {"product": "up", "mw": 9, "cost": 150, "group": "7", "min_mw": 2},
                ]
            },
        ),
        ("value,penalty,max_mwh\n10,30,", {"value": 10, "penalty": 30}),
        ("value\n12.5", {"value": 12.5}),
        ("ask,max_mwh\n12.5,3", {"ask": 12.5, "max_mwh": 3}),
    ],
)
def test_each_kind_of_table_gives_its_kind_of_bid(content, bid):
    assert bids(content) == [(None, None, None, bid)]


def test_rows_gather_into_one_bid_for_each_participant_and_interval():
    rows = [("Total", 0, 1), ("b", 0, 2), ("Total", 15, 3), ("Total", 0, 4)]
    content = "participant,start,side,mwh,price\n" + "".join(
        f"{name},2025-03-01T00:{minute:02d}Z,buy,{mwh},9\n" for name, minute, mwh in rows
    )
    found = [
        (each.participant, each.start, each.end, [block["mwh"] for block in each.bid["blocks"]])
        for each in bids(content)
    ]
    assert found == [("Total", START, None, [1, 4]), ("b", START, None, [2]), ("Total", END, None, [3])]
    assert bids(content, interval_minutes=15)[0].end == END


@pytest.mark.parametrize("blocks", [1, 2])
def test_bids_in_the_repeated_hour_go_to_their_own_auctions(blocks):
    rows = "".join(
        f"2025-10-26 0{hour}:00,buy,1,{price}\n" * blocks for price, hour in enumerate((1, 2, 2, 3))
    )
    found = bids("start,side,mwh,price\n" + rows, timezone="Europe/Brussels")
    assert [each.start for each in found] == steps("2025-10-25 23:00", 60, 4)
    assert [each.bid["blocks"] for each in found] == [
        [{"mwh": 1, "price": price}] * blocks for price in range(4)
    ]


@pytest.mark.parametrize(
    ("content", "word", "code"),
    [
        ("side,mwh,price,all_or_nothing\nbuy,1,2,yes", "all_or_nothing", "unknown_field"),
        ("side,mwh,price,min_mw\nbuy,1,2,1", "min_mw", "unknown_field"),
        ("mwh,value\n1,2", "shortfall_cost", "missing_field"),
        ("side,mwh,price\nbuy,,2", "line 2", "missing_field"),
        ("side,mwh,price\nhold,1,2", "'hold'", "invalid_field"),
        ("side,mwh (kWh),price\nbuy,1,2", "mwh (kWh)", "conflicting_unit"),
        ("product,mw,cost (EUR/MW)\nup,1,2", "EUR/MW", "conflicting_unit"),
        ("side,mwh,price\nbuy,1,2\nsell,1,3", "line 3", "conflicting_values"),
        ("participant,ask,max_mwh\na,1,2\na,2,3", "line 3", "conflicting_values"),
        ("participant,ask,max_mwh\na,1,2\nb,2,3\nTotal,7,5", "line 4", "broken_table"),
        (
            "start,side,mwh,price,expires\n2025-03-01T00:00Z,buy,1,2,2025-02-28T09:00Z",
            "expires",
            "unknown_field",
        ),
        ("start,side,mwh,price,hour\n2025-03-01T01:00Z,buy,1,2,4", "hour", "unknown_field"),
        ("[1]", "bids[0]", "invalid_field"),
        ('[{"start": "2025-03-01 00:00"}]', "--timezone", "missing_timezone"),
        ('{"bids": [], "start": "2025-03-01T00:00Z"}', "'start'", "unknown_field"),
        ('[{"participant": "mill"}, {"participant": "Mill"}]', "nearly alike", "invalid_name"),
        ("side,kwh,price\nsell,500,0.08", "may be per kWh", "missing_unit"),
        ("[]", "no bids", "no_rows"),
    ],
)
def test_a_doubtful_bid_is_refused_by_name(content, word, code):
    assert refusal(bids, content, word) == code


def test_a_column_can_be_left_out_on_purpose():
    assert bids("ask,max_mwh,note\n1,2,hello", ignore_column=["note"])[0].bid == {"ask": 1, "max_mwh": 2}


@pytest.mark.parametrize(
    "wrap", [lambda bid: bid, lambda bid: [bid], lambda bid: {"auction": {}, "bids": [bid]}]
)
def test_json_bids_lose_only_their_participant_and_times(wrap):
    bid = {"participant": "a", "start": "2025-03-01T01:00+01:00", "value": 1.5, "penalty": 3}
    assert bids(json.dumps(wrap(bid))) == [("a", START, None, {"value": 1.5, "penalty": 3})]


def test_simple_reserve_bids_stand_alone_and_exclusive_ones_share_a_group():
    either = tags(exclusiveBidsIdentification="either")
    document = reserve_document(
        reserve_bid("a", 10, 40),
        reserve_bid("b", 20, 30, least=5, extra=either),
        reserve_bid("c", 8, -10, direction="A02", extra=either),
    )
    offers = [
        {"product": "up", "mw": 10, "cost": 100, "group": "a"},
        {"product": "up", "mw": 20, "cost": 150, "group": "either", "min_mw": 5},
        {"product": "down", "mw": 8, "cost": 20, "group": "either"},
    ]
    assert bids(document) == [("hydro", START, END, {"offers": offers})]
    assert bids(document, where=["direction=up"])[0].bid == {"offers": offers[:2]}


@pytest.mark.parametrize(
    ("extra", "word"),
    [
        (tags(multipartBidIdentification="m"), "multipartBidIdentification"),
        (tags(neverHeardOf="m"), "neverHeardOf"),
        (tags(status=tags(value="A66")), "A66"),
        (tags(blockBid="A01"), "blockBid"),
    ],
)
def test_a_reserve_condition_that_is_not_supported_is_refused_by_name(extra, word):
    assert (
        refusal(bids, reserve_document(reserve_bid("a", 1, 1, extra=extra)), word, "bid 'a'")
        == "unsupported_condition"
    )


def test_exclusion_across_intervals_is_refused():
    either = tags(exclusiveBidsIdentification="either")
    later = reserve_bid("b", 1, 1, extra=either, start="2025-03-01T00:15Z", end="2025-03-01T00:30Z")
    assert (
        refusal(bids, reserve_document(reserve_bid("a", 1, 1, extra=either), later))
        == "unsupported_condition"
    )


def test_omie_curves_give_the_offered_steps_per_mwh():
    hour = utc("2009-03-02 00:00"), utc("2009-03-02 01:00")
    assert bids(files.OMIE) == [
        (None, *hour, {"side": "buy", "blocks": [{"mwh": 1200.5, "price": 95}]}),
        (None, *hour, {"side": "sell", "blocks": [{"mwh": 30, "price": 0}]}),
    ]


@pytest.mark.parametrize(
    ("header", "options"),
    [
        ("kwh", {}),
        ("Quantity (kWh)", {}),
        ("energy_in_kwh", {}),
        ("volume", {"unit": "kWh"}),
        ("kW", {"interval_minutes": 60}),
    ],
)
def test_a_quantity_may_be_in_any_unit(header, options):
    assert bids(f"side,{header},price\nbuy,1500,9", **options)[0].bid["blocks"] == [{"mwh": 1.5, "price": 9}]


def test_a_power_lasts_as_long_as_its_row_and_reserve_stays_a_power():
    content = "start,end,ask,max_mw\n2025-03-01T00:00Z,2025-03-01T00:15Z,9,10"
    assert bids(content)[0].bid == {"ask": 9, "max_mwh": 2.5}
    assert refusal(bids, "ask,max_mw\n9,10", "--interval-minutes") == "ambiguous_interval"
    offer = {"product": "up", "mw": 0.5, "cost": -3, "min_mw": 0.1}
    assert bids("product,kW,cost,min_kw\nup,500,-3,100")[0].bid == {"offers": [offer]}
    assert refusal(bids, "product,kwh,cost\nup,500,3") == "conflicting_unit"


@pytest.mark.parametrize(
    "content",
    [
        "participant,ask,max_mwh\na,1,2\nb,2,3\nTotal,3,5",
        "participant,ask,max_mwh\na,1,2\nSubtotal,,2\nb,2,3\nSumme:,,5",
        "start,participant,ask,max_mwh\n2025-03-01T00:00Z,a,1,2\n2025-03-01T00:00Z,b,2,3\nTotal,,3",
    ],
)
def test_a_total_is_no_bid(content):
    assert [each.participant for each in bids(content)] == ["a", "b"]


DAY = """id,period,side,mwh,price,min_ratio,parent,group,charge_mw,discharge_mw,capacity_kwh,spread
,1,buy,5,90,,,,,,,
run,7,sell,10,40,0.5,,g,,,,
run,8,sell,12,40,0.5,,g,,,,
more,8,sell,3,20,,run,,,,,
,,,,,,,,2,3,4000,1.5
"""


def test_a_days_table_holds_steps_blocks_and_a_battery():
    run = {
        "id": "run",
        "side": "sell",
        "price": 40,
        "min_ratio": 0.5,
        "group": "g",
        "mwh": {"7": 10, "8": 12},
    }
    assert bids(DAY)[0].bid == {
        "steps": [{"period": 1, "side": "buy", "mwh": 5, "price": 90}],
        "block_orders": [run, {"id": "more", "side": "sell", "price": 20, "parent": "run", "mwh": {"8": 3}}],
        "storage": {"charge_mw": 2, "discharge_mw": 3, "capacity_mwh": 4, "spread": 1.5},
    }


@pytest.mark.parametrize(
    ("old", "new", "word"),
    [
        ("12,40", "12,41", "price"),
        ("run,8", "run,7", "period 7"),
        ("5,90,", "5,90,1", "id"),
        ("3,4000", ",4000", "discharge_mw"),
    ],
)
def test_a_days_row_that_does_not_fit_is_refused_with_its_line(old, new, word):
    assert refusal(bids, DAY.replace(old, new), "line", word)


def test_the_exchanges_four_kinds_share_a_table():
    content = """participant,kind,node,mwh,price,value,shortfall_cost,p90 (MWh),p10 (MWh),capacity_mwh
        mill,,a,2,,90,30,,,
        coal,firm,b,5,40,,,,,
        diesel,backup,b,1,200,,,,,
        farm,plant,a,,,,,8,1,10"""
    forecast = {"kind": "quantiles", "probability": [0.1, 0.9], "mwh": [1, 8]}
    assert [each.bid for each in bids(content)] == [
        {"blocks": [{"mwh": 2, "value": 90, "shortfall_cost": 30}], "node": "a"},
        {"firm": [{"mwh": 5, "price": 40}], "node": "b"},
        {"backup": [{"mwh": 1, "price": 200}], "node": "b"},
        {"forecast": forecast, "capacity_mwh": 10, "node": "a"},
    ]
    assert refusal(bids, content.replace("firm", "solid"), "line 3", "'backup'") == "invalid_field"
