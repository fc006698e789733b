"""What Dahlin and Jain claim of the auction, and what we promise on top."""

import random

import pytest
from pytest import approx

from tests.mechanisms.selling.markets import (
    Run,
    buyer,
    case,
    coarse_block,
    coarse_forecast,
    discrete,
    fine_block,
    random_power_case,
)

pytestmark = pytest.mark.usefixtures("compiled")


def table_one(rank, winners, losers, chances, output):
    """The row of Table I, and the payments to the winner of this rank, with eq. 18 corrected."""
    loss = [None, *(each for _, each in winners)]
    count = len(winners)

    def theta(loser):
        ahead = sum(chances[w] * min(loss[w], loser[1]) for w in range(1, rank))
        behind = sum(chances[w] * min(loss[w + 1], loser[1]) for w in range(rank, count))
        return loser[0] - loser[1] * chances[0] - ahead - behind

    if not losers or theta(best := max(losers, key=theta)) <= 0:
        return 1, 0, -loss[output + 1] if rank <= output < count else 0
    value, best_loss = best
    new_rank = 1 + sum(loss[w] > best_loss for w in range(1, count + 1) if w != rank)
    if new_rank > rank:
        return (
            2,
            -value,
            best_loss if output < rank else best_loss - loss[output + 1] if output < new_rank else 0,
        )
    return 3, -value, best_loss if output < new_rank else loss[output] if output < rank else 0


def test_single_lot_payments_are_table_one():
    rng, rows_seen = random.Random(1), set()
    for _ in range(60):
        weights = [rng.random() for _ in range(8)]
        chances = [weight / sum(weights) for weight in weights]
        data = random_power_case(rng, discrete(list(range(8)), chances), fine_block, 7, 1, 1)
        run = Run(data)
        bids = {
            bid.participant: (block.value, block.value + block.shortfall_cost)
            for bid in run.book.bids
            for block in bid.blocks
        }
        ranked = sorted((name for name in bids if run.awards[name].quantity), key=lambda name: -bids[name][1])
        winners, losers = [bids[name] for name in ranked], [bids[name] for name in bids if name not in ranked]
        for output in range(8):
            settled = run.settle(output)
            for rank, name in enumerate(ranked, 1):
                row, *payments = table_one(rank, winners, losers, chances, output)
                assert [run.awards[name].day_ahead, settled[name][0]] == approx(payments, abs=1e-9)
                rows_seen.add(row)
    assert rows_seen == {1, 2, 3}


def markets(seed, count):
    rng = random.Random(seed)
    for _ in range(count):
        draw_block = rng.choice([coarse_block, fine_block])
        reserve = {"reserve_price": draw_block(rng, 1)[1] % 40} if rng.random() < 0.3 else {}
        yield rng, draw_block, random_power_case(rng, coarse_forecast(rng, 8), draw_block, 4, 2, 3, **reserve)


def best_use(truth, awarded_mwh, delivered_mwh):
    """The most that a buyer can make of whole lots, on the blocks that it really has."""
    for plan in truth:
        worth, left = 0.0, delivered_mwh
        if sum(mwh for mwh, _, _ in plan) <= awarded_mwh:
            for mwh, value, loss in plan:
                worth += value * mwh - loss * max(mwh - left, 0)
                left = max(left - mwh, 0)
            yield worth
        else:
            yield float("-inf")


def payoff(data, true_bid):
    """From the payments alone. The buyer picks its best lots before it knows the output."""
    run, forecast = Run(data), data["auction"]["forecast"]
    plans = [[]]
    for block in sorted(true_bid["blocks"], key=lambda block: -block["value"] - block["shortfall_cost"]):
        prices = (block["value"], block["value"] + block["shortfall_cost"])
        plans = [[*plan, (mwh, *prices)] for plan in plans for mwh in range(block["mwh"] + 1)]
    awarded_mwh, paid = run.awards["b0"]
    worths = [0.0] * len(plans)
    for output, chance in zip(forecast["mwh"], forecast["probability"], strict=True):
        real_time, delivered_mwh = run.settle(output)["b0"]
        paid += chance * real_time
        worths = [
            a + chance * b for a, b in zip(worths, best_use(plans, awarded_mwh, delivered_mwh), strict=True)
        ]
    return paid + max(worths)


def test_no_misreport_gains_and_the_truth_never_expects_a_loss():
    for rng, draw_block, data in markets(2, 40):
        truth, *others = data["bids"]
        honest = payoff(data, truth)
        run = Run(data)
        assert honest == approx(run.mechanism.expected_payoff(run.book, run.book.bids[0]), abs=1e-9)
        assert honest == approx(
            run.outcome.objective - Run(data | {"bids": others}).outcome.objective, abs=1e-9
        )
        assert honest >= -1e-9
        for _ in range(4):
            lie = buyer("b0", *(draw_block(rng, rng.randint(1, 4)) for _ in range(rng.randint(1, 3))))
            assert payoff(data | {"bids": [lie, *others]}, truth) <= honest + 1e-9


def test_the_seller_expects_no_loss():
    for _, _, data in markets(3, 60):
        run, forecast = Run(data), data["auction"]["forecast"]
        paid = sum(award.day_ahead for award in run.awards.values())
        for output, chance in zip(forecast["mwh"], forecast["probability"], strict=True):
            paid += chance * sum(real_time for real_time, _ in run.settle(output).values())
        assert paid <= 1e-9


def test_no_output_costs_a_bidder_more_than_its_worst_payment():
    closest = 0
    for _, _, data in markets(4, 150):
        blocks = [block for bid in data["bids"] for block in bid["blocks"]]
        prices = [block["value"] + max(block["shortfall_cost"], 0) for block in blocks]
        data["auction"]["price_cap"] = round(max(0.1, data["auction"].get("reserve_price", 0), *prices), 6)
        run = Run(data)
        for output in (0, 1, 2.5, 4, 7, 50):
            settled = run.settle(output)
            for bid in run.book.bids:
                cost = -run.awards[bid.participant].day_ahead - settled[bid.participant][0]
                worst = run.mechanism.worst_payment(run.book.terms, bid)
                assert cost <= worst + 1e-9
                closest = max(closest, cost / (worst or 1))
    assert closest == approx(1)


def test_a_payment_can_exceed_the_bid_so_without_a_cap_there_is_no_bound():
    bids = [buyer("small", (1, 10, 990)), buyer("large", (1, 500, 0))]
    run = Run(case("random-power-vcg", discrete([1, 2], [0.01, 0.99]), bids, lot_mwh=1))
    assert run.settle(1)["small"] == (-500, 1)
    assert run.mechanism.worst_payment(run.book.terms, run.book.bids[1]) is None
