"""Reading a whole book at once takes just what reading each bid takes."""

import json
import random
from contextlib import suppress

import pytest

from twosettle import Refusal
from twosettle.core.jsontext import read_json
from twosettle.core.quick_json import read_large_json
from twosettle.mechanisms.book import read_bid
from twosettle.mechanisms.random_power import RANDOM_POWER_VCG as VCG

ODD = [0, -1, -400, 0.15, 0.1 + 0.2, 1e-14, 301, 2e9, 10**400, float("nan"), float("inf"), True, "1", None]
ODD += ["", "farm", "b0", "a\n", "x" * 201, "\ud800", [], {}, [[]], [{}]]
BOUNDS = [{}, {"price_cap": 300}, {"max_bid_mwh": 1}, {"max_bid_amount": 150}, {"max_bid_parts": 1}]


def test_the_columns_take_no_bid_that_would_be_refused_and_give_back_the_same_bids():
    rng, taken = random.Random(0), 0
    for _ in range(3000):
        terms = VCG.terms_model.parse({"generator": "farm", "lot_mwh": 0.1, **rng.choice(BOUNDS)})
        data = [
            {
                "participant": f"b{number}",
                "blocks": [
                    {"mwh": rng.randint(1, 6) / 10, "value": rng.randint(0, 200), "shortfall_cost": 101.5}
                    for _ in range(rng.choice([1, 1, 2]))
                ],
            }
            for number in (1, 0)
        ]
        part = rng.choice([data[0], data[0]["blocks"][0], {"unused": 0}])
        part[rng.choice([*part, *part, "extra"])] = rng.choice(ODD)
        if columns := VCG.read_bids(terms, data):
            taken += 1
            bids = [read_bid(VCG, terms, each) for each in data]
            assert list(columns) == sorted(bids, key=lambda bid: bid.participant)
            assert len(set(columns.participants)) == 2
    assert taken > 500


@pytest.mark.parametrize(
    "text",
    [
        '{"a": 1, "b": [{"c": 1, "c": 2}]}',
        '{"a": "\\ud800"}',
        '{"a": NaN, "b": 1e999, "c": -0.0, "d": 123456789012345678901234567890, "e": 0.1e-320}',
        "\ufeff[1]",
        "[1,]",
        '{"at": "12:00", "b": [{"at": ":"}]}',
        '{"at": "12:00", "at": 1}',
        '{"a" : 1, "a": 2}',
        '{"a"\n: 1, "a": "\\":"}',
        "",
        *("[" * depth + "]" * depth for depth in (32, 33, 500)),
    ],
)
def test_the_quick_parser_answers_as_the_strict_one(text):
    def outcome(read):
        with suppress(Refusal):
            return json.dumps(read(text.encode()))

    assert outcome(read_large_json) == outcome(read_json)
