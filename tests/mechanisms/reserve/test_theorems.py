"""The results of Sessa, Walton and Kamgarpour, on seeded markets."""

import random
from itertools import accumulate

import pytest

from tests.mechanisms.reserve.enumeration import SWISS, Enumeration, bid, book, clear, market, subsets, terms
from twosettle.errors import Refusal
from twosettle.mechanisms.reserve import RESERVE


def stepped(name, steps):
    return bid(name, *((10 * count, cost) for count, cost in enumerate(accumulate(sorted(steps)), 1)))


def stepped_market(seed, bidders=5):
    draw = random.Random(seed)
    steps = {
        f"plant-{index}": [draw.randint(1, 400) for _ in range(draw.randint(1, 3))]
        for index in range(bidders)
    }
    return terms(10 * draw.randint(2, 7), step_mw=10), steps, [stepped(*each) for each in steps.items()]


@pytest.mark.parametrize("options", [{}, {"divisible": 0.5}, {"counted": SWISS, "bidders": 4}])
def test_no_other_bid_beats_the_truth_under_vcg(options):
    for seed in range(8):
        rules, bids = market(seed, **options)
        honest = book({**rules, "pricing": "vcg"}, bids)
        for index, truth in enumerate(honest.bids):
            payoff = RESERVE.expected_payoff(honest, truth)
            assert payoff >= -1e-9
            for _, other in RESERVE.alternatives(honest.terms, truth):
                lied = book(
                    {**rules, "pricing": "vcg"}, [*bids[:index], other.model_dump(), *bids[index + 1 :]]
                )
                assert RESERVE.expected_payoff(lied, truth) <= payoff + 1e-7


def test_asking_more_pays_under_pay_as_bid():
    rules, rival = terms(10, "pay-as-bid"), bid("b", (10, 200))
    truth = book(rules, [bid("a", (10, 100))]).bids[0]
    assert RESERVE.expected_payoff(book(rules, [bid("a", (10, 150)), rival]), truth) == 50


def test_rising_marginal_costs_keep_vcg_in_the_core_and_gains_falling_as_rivals_enter():
    for seed in range(15):
        rules, _, bids = stepped_market(seed)
        slow = Enumeration(rules, bids)
        gains = {}
        for present in subsets(slow.names):
            outcome = clear(
                {**rules, "pricing": "vcg"}, [each for each in bids if each["participant"] in present]
            )
            assert outcome.report["vcg_in_core"]
            assert outcome.objective == pytest.approx(slow.cost(set(slow.names) - present))
            gains[present] = {name: outcome.awards[name].day_ahead for name in present}
            for name, details in outcome.details.items():
                gains[present][name] -= details["accepted"][0]["cost"]
            for entrant in present:
                assert all(
                    gains[present][name] <= gain + 1e-9 for name, gain in gains[present - {entrant}].items()
                )


def test_losers_cannot_profit_by_lowering_their_stepped_bids_together():
    won = 0
    for seed in range(60):
        rules, steps, bids = stepped_market(seed, bidders=7)
        losers = [name for name, award in clear(rules, bids).awards.items() if not award.quantity]
        share = random.Random(seed).choice([0, 0.25, 0.5])
        lowered = [
            stepped(name, [step * (share if name in losers else 1) for step in steps[name]]) for name in steps
        ]
        awards = clear(rules, lowered).awards
        for name in losers:
            count = round(awards[name].quantity / 10)
            won += bool(count)
            assert awards[name].day_ahead <= sum(sorted(steps[name])[:count]) + 1e-9
    assert won > 50


def test_splitting_a_stepped_bid_among_shills_does_not_pay():
    for seed in range(60):
        rules, steps, bids = stepped_market(seed)
        shills = [stepped(f"shill-{index}", [step]) for index, step in enumerate(steps["plant-0"])]
        alone = clear(rules, bids)
        honest_gain = clear(rules, bids[1:]).objective - alone.objective
        split = clear(rules, [*shills, *bids[1:]])
        gain = sum(
            split.awards[name].day_ahead - details["accepted"][0]["cost"]
            for name, details in split.details.items()
            if name.startswith("shill")
        )
        assert gain <= honest_gain + 1e-9


@pytest.mark.parametrize(
    ("offers", "code", "field"),
    [
        # The paper's plant 1, whose marginal costs are 8, 11, 11 and 10 thousand.
        ([(200, 8000), (400, 19000), (600, 30000), (800, 40000)], "falling_marginal_cost", "offers[3].cost"),
        ([(800, 40000)], "uneven_steps", "offers[0].mw"),
        ([(600, 9), (200, 1)], "uneven_steps", "offers[0].mw"),
        ([(200, 1), (200, 2)], "uneven_steps", "offers[1].mw"),
        ([(200, 1, {"min_mw": 100})], "uneven_steps", "offers[0].min_mw"),
    ],
)
def test_a_stepped_market_refuses_other_offers(offers, code, field):
    with pytest.raises(Refusal) as caught:
        book(terms(800, step_mw=200), [bid("a", *offers)])
    assert (caught.value.code, caught.value.field) == (code, f"bids[0].{field}")


def test_equal_steps_count_as_rising_whatever_floats_make_of_them():
    offers = [(0.1, 0.1), (0.2, 0.2), (0.3, 0.1 + 0.2), (0.4, 0.4)]
    assert clear(terms(0.4, "pay-as-bid", step_mw=0.1), [bid("a", *offers)]).awards["a"] == (0.4, 0.4)
