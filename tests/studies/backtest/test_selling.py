"""Each way of selling, against the market's own mechanisms and against enumeration."""

import random
from itertools import product

import pytest

from twosettle.mechanisms import find
from twosettle.mechanisms.book import read_book
from twosettle.mechanisms.forecast import read_forecast
from twosettle.mechanisms.random_power.bids import RandomPowerBid
from twosettle.studies.backtest.buyers import Demand
from twosettle.studies.backtest.selling import Auction, Rules, offer_prices, sell_every_way, sell_firm


def auction_of(blocks, outputs, output_mwh, rules):
    """`blocks` are (participant, mwh, value, shortfall cost), and `outputs` are equally likely."""
    book = {}
    for name, mwh, value, cost in blocks:
        book.setdefault(name, []).append({"mwh": mwh, "value": value, "shortfall_cost": cost})
    bids = {name: RandomPowerBid(participant=name, blocks=own) for name, own in book.items()}
    forecast = read_forecast({"kind": "samples", "mwh": outputs})
    return Auction("test", forecast, forecast.distribution(), Demand(bids, rules.buyback_price), output_mwh)


def random_market(seed):
    chance = random.Random(seed)
    blocks = [
        (chance.choice("abc"), chance.randint(1, 2) / 2, chance.uniform(5, 90), chance.uniform(1, 90))
        for _ in range(4)
    ]
    outputs = [round(chance.uniform(0, 3), 2) for _ in range(3)]
    return blocks, outputs, Rules(0.5, chance.uniform(95, 160), chance.uniform(10, 50), chance.choice([0, 4]))


def test_a_firm_sale_worked_on_paper():
    # The four lots fail with chance 0, 1/4, 1/2 and 3/4, so they are offered at 0, 25, 50 and 75.
    rules = Rules(lot_mwh=1, buyback_price=100, reserve_price=0, surplus_price=2)
    blocks, outputs = [("a", 2, 80, 5), ("b", 1, 60, 5), ("c", 1, 55, 5)], [1, 2, 3, 4]
    short, long = (sell_firm(auction_of(blocks, outputs, mwh, rules), rules) for mwh in (1, 4))
    assert short == (220 - 200, 3 * 55 - 200, 3, 1, 2, 0, 0)
    assert long == (220 + 2, 3 * 55 + 2, 3, 3, 0, 0, 1)


@pytest.mark.parametrize("seed", range(30))
def test_the_baseline_clears_as_the_uniform_price_market_does(seed):
    blocks, outputs, rules = random_market(seed)
    reserve_price, uniform = rules.reserve_price * (seed % 2), find("uniform-price")
    auction = auction_of(blocks, outputs, 0, rules)
    offers = [
        {"mwh": 0.5, "price": price} for price in offer_prices(auction.distribution, rules, reserve_price)
    ]
    wanted = [{"mwh": mwh, "price": value} for _, mwh, value, _ in blocks]
    bids = [
        {"participant": "seller", "side": "sell", "blocks": offers},
        {"participant": "buyers", "side": "buy", "blocks": wanted},
    ]
    award = uniform.clear(read_book(uniform, "test", {}, bids)).awards["seller"]
    result = sell_firm(auction, rules, reserve_price)
    assert result.sold_mwh == abs(award.quantity)
    assert result.revenue + rules.buyback_price * result.sold_mwh == pytest.approx(float(award.day_ahead))


def enumerated(blocks, outputs, rules, reserve_price):
    """(welfare, unserved, bought back, unsold) at each output, for the award that is best on average."""
    queue = sorted(((min(value + cost, rules.buyback_price), value, mwh) for _, mwh, value, cost in blocks))[
        ::-1
    ]

    def realised(award, left):
        gain, short = 0, [0, 0]
        for (loss, value, _), mwh in zip(queue, award, strict=True):
            missing, left = max(0, mwh - left), max(0, left - mwh)
            gain += value * mwh - loss * missing
            short[loss == rules.buyback_price] += missing
        return gain, *short, left

    def worth(award):
        return sum(gain + reserve_price * left for gain, _, _, left in (realised(award, w) for w in outputs))

    best = max(product(*([lots / 2 for lots in range(int(2 * mwh) + 1)] for *_, mwh in queue)), key=worth)
    found = [realised(best, output) for output in outputs]
    return [(gain + rules.surplus_price * rest[-1], *rest) for gain, *rest in found]


@pytest.mark.parametrize("seed", range(30))
def test_the_auctions_are_valued_as_enumeration_values_them(seed):
    blocks, outputs, rules = random_market(seed)
    results = [sell_every_way(auction_of(blocks, outputs, output, rules), rules) for output in outputs]
    for way in ("random-power-vcg", "shortfall-penalty", "random-power-vcg+reserve"):
        expected = enumerated(blocks, outputs, rules, rules.reserve_price * way.endswith("reserve"))
        for result, (welfare, unserved, bought_back, unsold) in zip(results, expected, strict=True):
            found = result[way]
            assert (found.welfare, found.unsold_mwh) == pytest.approx((welfare, unsold), abs=1e-5)
            assert (found.unserved_mwh, found.bought_back_mwh) == pytest.approx((unserved, bought_back))


@pytest.mark.parametrize("seed", range(10))
def test_with_sure_output_and_small_buyers_no_way_has_an_advantage(seed):
    chance, rules = random.Random(seed), Rules(1, 200, 0)
    blocks = [(f"buyer-{number}", 1, chance.uniform(5, 90), 10) for number in range(8)]
    results = sell_every_way(auction_of(blocks, [5], 5, rules), rules)
    for result in results.values():
        assert result == pytest.approx(results["firm"])


def test_cheap_replacement_energy_is_there_for_every_way():
    rules = Rules(1, buyback_price=30, reserve_price=0)
    results = sell_every_way(auction_of([("a", 1, 80, 500)], [0, 1], 0, rules), rules)
    for result in results.values():
        assert (result.welfare, result.bought_back_mwh, result.unserved_mwh) == pytest.approx((0, 1, 0))
