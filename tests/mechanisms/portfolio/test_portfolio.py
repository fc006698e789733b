import json
import random
from dataclasses import replace
from fractions import Fraction
from itertools import combinations

import pytest

import twosettle
from tests.conftest import ROOT
from tests.mechanisms.portfolio.slow_method import random_case, solve
from tests.support.commands import twosettle as command
from twosettle.cases import read_case

EXAMPLE = ROOT / "examples" / "cases" / "portfolio.json"


def example(**terms):
    case = json.loads(EXAMPLE.read_text())
    case["auction"] |= terms
    return case


def accounts_of(case, **changes):
    read = read_case(case)
    return read.mechanism.account(read.book.terms, replace(read.inputs, **changes))


def explained(case, name):
    read = read_case(case)
    return read.mechanism.explain_account(read.book.terms, accounts_of(case), name)


def test_the_command_answers_the_example():
    rows = json.loads(command("clear", EXAMPLE, "--json"))["participants"]
    assert {name: tuple(row.values()) for name, row in rows.items()} == {
        "coast": (-4, 800, -800),
        "hill": (0, 0, 468),
        "mill": (1, -360, 200),
        "house": (1, 400, -268),
        "outside:exchange": (None, -840, 0),
        "outside:grid": (None, 0, 400),
    }
    assert list(rows["coast"]) == ["imbalance_mwh", "day_ahead", "real_time"]
    assert "outside:grid" in command("clear", EXAMPLE)


def test_under_own_the_house_keeps_what_netting_saves():
    rows = twosettle.clear(example(imbalance="own"))["participants"]
    assert [row["real_time"] for row in rows.values()] == [-800, 468, 20, -88, 0, 400]


def test_random_cases_agree_with_the_slow_method_to_the_millionth():
    nets = []
    for seed in range(1_500):
        case = random_case(random.Random(seed))
        found = twosettle.clear(case)
        nets.append(found["net_mwh"])
        assert found["participants"] == {
            name: {field: figure and float(round(figure, 6)) for field, figure in row.items()}
            for name, row in solve(case).items()
        }, seed
    assert nets.count(0) > 20


def test_float_residue_does_not_choose_the_price():
    case = {
        "auction": {"mechanism": "portfolio"},
        "meter": {"a": 0.1, "b": 0.2, "c": -0.3000004},
        "prices": {"spot": 50, "short": 200, "long": 20},
    }
    assert twosettle.clear(case)["participants"]["a"]["real_time"] == 5


def test_under_shared_no_group_of_members_would_do_better_alone():
    for seed in range(100):
        draw = random.Random(seed)
        meter = {name: draw.randint(-4, 4) for name in "abcd"}
        long, spot, short = sorted(draw.randint(-50, 200) for _ in range(3))
        case = {"auction": {"mechanism": "portfolio"}, "meter": meter}
        rows = twosettle.clear(case | {"prices": {"spot": spot, "short": short, "long": long}})[
            "participants"
        ]
        assert rows["house"]["real_time"] == 0
        for group in (group for size in range(1, 5) for group in combinations(meter, size)):
            mwh = sum(meter[name] for name in group)
            assert sum(rows[name]["real_time"] for name in group) >= mwh * (long if mwh > 0 else short)


def test_what_is_paid_while_an_input_is_missing_never_changes_when_it_comes():
    paid = 0
    for seed in range(300):
        case = random_case(draw := random.Random(seed))
        whole = accounts_of(case)
        metered = {
            name: None if draw.random() < 0.3 else mwh for name, mwh in whole.inputs.metered_mwh.items()
        }
        prices = whole.inputs.prices._make(None if draw.random() < 0.3 else p for p in whole.inputs.prices)
        part = accounts_of(case, metered_mwh=metered, prices=prices)
        for early, final in zip(part.deals, whole.deals, strict=True):
            assert early.amount in (None, final.amount), seed
            paid += bool(early.amount and early.part == "real_time")
        is_whole = all(deal.amount is not None for deal in part.deals)
        assert is_whole == (None not in metered.values() and not part.missing_prices), seed
    assert paid > 100


def test_an_explanations_lines_add_up_to_the_payments():
    for seed in range(100):
        case = random_case(random.Random(seed))
        for name, row in solve(case).items():
            found = explained(case, name)
            assert sum(Fraction(line.amount) for line in found.day_ahead) == row["day_ahead"]
            assert sum(Fraction(line.amount) for line in found.real_time) == row["real_time"]


def test_an_explanation_gives_each_price_its_cause_and_says_what_pooling_saved():
    assert explained(example(), "mill").award == (
        "3 MWh drawn, with 0 MWh sold and 4 bought, leave mill 1 MWh long. The whole portfolio was short, so "
        "under the rule `shared` that gets the short price. Alone it would get the long price, 20: pooling "
        "saved it 180."
    )
    (line,) = explained(example() | {"prices": {"spot": 1, "real_time": 9}}, "hill").real_time
    assert line.label == (
        "Contract 1, 100% of the meter: sold 6 MWh to house at 0 (spot 1 − 2, raised to the floor)"
    )


def test_without_meters_only_the_day_ahead_payments_are_known():
    case = example()
    del case["meter"], case["prices"]
    row = twosettle.clear(case)["participants"]["coast"]
    assert row == {"imbalance_mwh": None, "day_ahead": 800, "real_time": None}


def contract(**fields):
    return example(contracts=[{"member": "hill", "side": "sell"} | fields])


def trade(**fields):
    return example() | {"trades": [{"seller": "coast", "buyer": "house", "mwh": 1, "price": 1} | fields]}


@pytest.mark.parametrize(
    ("case", "field"),
    [
        (contract(), "auction.contracts[0].share"),
        (contract(mw=1, share=1), "auction.contracts[0].share"),
        (contract(share=80), "auction.contracts[0].share"),
        (contract(mw=1, member="house"), "auction.contracts[0].member"),
        (contract(mw=1, member="hil"), "auction.contracts[0].member"),
        (contract(mw=1, counterparty="hill"), "auction.contracts[0].counterparty"),
        (trade(buyer="exchange"), "trades[0].buyer"),
        (trade(buyer="outside:"), "trades[0].buyer"),
        (trade(buyer="coast"), "trades[0].buyer"),
        (trade(mwh=-1), "trades[0].mwh"),
        (trade(mw=1), "trades[0].mw"),
        (example(imbalance="pooled"), "auction.imbalance"),
        (example() | {"meter": {"house": 1}}, "meter.house"),
        (example() | {"bids": [{"participant": "coast"}]}, "bids"),
        (example() | {"real_time_price": 1}, "real_time_price"),
        (example() | {"prices": {"spot": 80, "long": 20}}, "prices.short"),
        (example() | {"prices": {"real_time": 80}}, "prices.spot"),
        (example() | {"prices": {"spot": 80, "real_time": 1, "long": 20}}, "prices.real_time"),
    ],
)
def test_a_bad_case_is_refused_by_its_field(case, field):
    with pytest.raises(twosettle.Refusal) as caught:
        twosettle.clear(case)
    assert caught.value.field == field
