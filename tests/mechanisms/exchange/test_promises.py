from dataclasses import replace
from random import Random

import pytest

from tests.mechanisms.exchange.markets import JOINS, answered, random_case
from tests.mechanisms.exchange.slow_method import outcomes_of
from twosettle.cases import read_case
from twosettle.mechanisms.exchange import RANDOM_POWER_EXCHANGE as EXCHANGE
from twosettle.mechanisms.interface import Actuals


def expected_payments(case, outcomes):
    book = read_case(case).book
    outcome = EXCHANGE.clear(book)
    paid = {name: award.day_ahead for name, award in outcome.awards.items()}
    for chance, meter in outcomes:
        for name, delivery in EXCHANGE.settle(outcome.plan, Actuals(meter, terms=book.terms)).items():
            paid[name] += chance * delivery.real_time
    return paid, outcome.report


@pytest.mark.parametrize("join", JOINS, ids=str)
def test_under_vcg_no_lie_gains_and_the_truth_never_expects_a_loss(join):
    for seed in range(5):
        book = read_case(random_case(seed, "vcg", join, plants=2)).book
        for place, truth in enumerate(book.bids):
            honest = EXCHANGE.expected_payoff(book, truth)
            assert honest >= -1e-6
            for _, lie in EXCHANGE.alternatives(book.terms, truth):
                told = replace(book, bids=[*book.bids[:place], lie, *book.bids[place + 1 :]])
                assert EXCHANGE.expected_payoff(told, truth) <= honest + 1e-6


@pytest.mark.parametrize("network", [False, True])
@pytest.mark.parametrize("pricing", ["vcg", "marginal"])
def test_what_a_false_forecast_is_really_paid_is_what_its_what_if_says(pricing, network):
    gains = []
    for seed in range(4 if network else 12):
        case = random_case(seed, pricing, JOINS[0], plants=2, network=network)
        outcomes, truth = outcomes_of(case), next(b for b in read_case(case).book.bids if b.forecast)
        honest = expected_payments(case, outcomes)[0]["plant-0"]
        for factor in (0.5, 1.5):
            claimed = [min(10, factor * mwh) for mwh in truth.forecast.mwh]
            case["bids"][0]["forecast"] = {"kind": "samples", "mwh": claimed}
            paid = expected_payments(case, outcomes)[0]["plant-0"]
            assert EXCHANGE.expected_payoff(read_case(case).book, truth) == pytest.approx(paid, abs=1e-5)
            gains.append(paid - honest)
    assert (max(gains) > 1e-5) == (pricing == "marginal")


@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize("pricing", ["vcg", "marginal"])
def test_the_auctioneer_expects_its_reported_deficit_which_is_none_under_marginal(pricing, tied):
    for seed in range(40):
        case = random_case(seed, pricing, JOINS[seed % 4], tied=tied)
        paid, report = expected_payments(case, outcomes_of(case))
        assert sum(paid.values()) == pytest.approx(report["deficit"], abs=2e-5)
        assert pricing == "vcg" or report["deficit"] == 0


def test_one_plant_gives_the_buyers_what_random_power_vcg_does():
    for seed in range(25):
        case, chance = random_case(seed, "vcg", {}, plants=1), Random(seed)
        plant, buyers = case["bids"][0], [bid for bid in case["bids"] if "blocks" in bid]
        plant["forecast"]["mwh"] = [chance.randint(0, 10) for _ in plant["forecast"]["mwh"]]
        for block in (block for bid in buyers for block in bid["blocks"]):
            block["mwh"] = round(block["mwh"])
        terms = {"mechanism": "random-power-vcg", "generator": "plant-0", "lot_mwh": 1}
        lots = answered(case, auction=terms | {"forecast": plant["forecast"]}, bids=buyers)["participants"]
        pooled = answered(case, bids=[plant, *buyers])["participants"]
        for name, figures in lots.items():
            assert {key: pooled[name][key] for key in figures} == pytest.approx(figures, abs=2e-6)


@pytest.mark.parametrize("network", [False, True])
@pytest.mark.parametrize("pricing", ["vcg", "marginal"])
def test_neither_order_nor_names_matter_and_explanations_add_up(pricing, network):
    for seed in range(6):
        case = random_case(seed, pricing, JOINS[seed % 2], tied=True, network=network)
        found, read = answered(case), read_case(case)
        turned = [
            {key: value[::-1] if isinstance(value, list) else value for key, value in bid.items()}
            for bid in case["bids"][::-1]
        ]
        assert answered(case, bids=turned) == found
        for name, figures in found["participants"].items():
            told = EXCHANGE.explain(read.book, name, read.actuals)
            for part in ("day_ahead", "real_time"):
                assert sum(line.amount for line in getattr(told, part)) == pytest.approx(
                    figures[part], abs=1e-6
                )


@pytest.mark.parametrize("pricing", ["vcg", "marginal"])
def test_nobody_pays_more_than_its_worst_case(pricing):
    for seed in range(60):
        case = random_case(seed, pricing, JOINS[seed % 3] | {"price_cap": 200})
        book = read_case(case).book
        for mwh in (0, 10):
            found = answered(case, meter=dict.fromkeys(case["meter"], mwh))["participants"]
            for bid in book.bids:
                own = found[bid.participant]
                assert -own["day_ahead"] - own["real_time"] <= EXCHANGE.worst_payment(book.terms, bid) + 1e-5


def test_equal_blocks_share_and_what_adds_nothing_gets_nothing():
    def buyer(name, mwh, value):
        return {"participant": name, "blocks": [{"mwh": mwh, "value": value, "shortfall_cost": 10}]}

    plant = {"participant": "farm", "capacity_mwh": 9, "forecast": {"kind": "samples", "mwh": [3]}}
    terms = {"mechanism": "random-power-exchange"}
    found = answered({"auction": terms, "bids": [plant, buyer("a", 2, 50), buyer("b", 4, 50)]})[
        "participants"
    ]
    assert (found["a"]["award"], found["b"]["award"]) == (1, 2)
    free = {"participant": "free", "firm": [{"mwh": 5, "price": 0}]}
    found = answered({"auction": terms, "bids": [plant, buyer("a", 2, 50), buyer("b", 4, 0), free]})
    assert [found["participants"][name]["award"] for name in ("a", "b", "free")] == [2, 0, 0]
