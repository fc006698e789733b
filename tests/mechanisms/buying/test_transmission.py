from random import Random

import pytest

from tests.mechanisms.buying.support import (
    Market,
    Slow,
    close,
    generator,
    random_generators,
    refused,
    samples,
)

NAME = "transmission-vcg"
FARM = generator("farm", samples(2, 6))


def carrier(name, *cost, **more):
    return {"participant": name, "cost": list(cost), **more}


def random_carriers(rng, generators, count):
    names = [bid["participant"] for bid in generators]
    return [
        carrier(
            f"line-{n}",
            *[rng.uniform(0, most) for most in (90, 20, 0.8, 0.01)][: rng.randint(1, 4)],
            serves=rng.choice([None, rng.sample(names, rng.randint(0, len(names)))]),
        )
        for n in range(count)
    ]


def cost_of(bid):
    return lambda x: sum(coefficient * x**power for power, coefficient in enumerate(bid["cost"]))


def surplus_of(farm, line):
    return Slow.of(farm).expect(lambda x: 35 * x - cost_of(line)(x))


@pytest.mark.parametrize("seed", range(50))
def test_the_pair_and_its_payments_agree_with_enumeration(seed):
    rng = Random(seed)
    farms = random_generators(rng, rng.randint(1, 4))
    lines = random_carriers(rng, farms, rng.randint(1, 3))
    bids = {bid["participant"]: bid for bid in farms + lines}
    market = Market(NAME, farms + lines, price=35)
    surpluses = {
        (farm["participant"], line["participant"]): surplus_of(farm, line)
        for farm in farms
        for line in lines
        if line["serves"] is None or farm["participant"] in line["serves"]
    }

    def best(without=None):
        return max([0, *(surplus for pair, surplus in surpluses.items() if without not in pair)])

    assert market.objective == close(best())
    assert len(market.awards) == (2 if best() else 0)
    if market.awards:
        (farm, capacity), (line, carried) = market.awards.items()
        mwh = rng.uniform(0, capacity)
        assert surpluses[farm, line] == close(best()) and capacity == carried == bids[farm]["capacity_mwh"]
        assert market.day_ahead[farm] == close(-best(farm))
        assert market.day_ahead[line] == close(35 * Slow.of(bids[farm]).expect(lambda x: x) - best(line))
        assert market.real_time(farm, mwh) == close(35 * mwh - cost_of(bids[line])(mwh))
        assert market.real_time(line, 0) == 0


@pytest.mark.parametrize("seed", range(20))
def test_no_carrier_gains_by_a_false_cost_while_forecasts_are_true(seed):
    rng = Random(seed)
    farms = random_generators(rng, 3)
    truth, *others = random_carriers(rng, farms, 3)
    honest = Market(NAME, [truth, *others, *farms], price=35).payoff(truth)
    assert honest >= -1e-9
    for lie in random_carriers(rng, farms, 8):
        bids = [truth | {"cost": lie["cost"]}, *others, *farms]
        assert Market(NAME, bids, price=35).payoff(truth) <= honest + 1e-9


def test_a_false_forecast_can_make_an_honest_carrier_lose():
    market = Market(NAME, [generator("farm", samples(1)), carrier("line", 0, 0, 5)], price=10)
    assert market.day_ahead["line"] - 5 * 8**2 == -310


@pytest.mark.parametrize(
    "bids",
    [
        [FARM],
        [carrier("line", 1)],
        [FARM, carrier("line", 40)],
        [FARM, carrier("line", 1, serves=["absent"])],
    ],
)
def test_with_no_pair_or_no_surplus_nothing_is_awarded(bids):
    assert Market(NAME, bids, price=10).awards == {}


def test_a_lone_pair_leaves_a_deficit():
    assert Market(NAME, [FARM, carrier("line", 15)], price=10).outcome.report == {"deficit": 25}


def test_a_carrier_serves_only_capacities_over_which_its_cost_is_within_bounds():
    assert Market(NAME, [FARM, carrier("line", 0, 5, -0.5)], price=10).awards
    assert not Market(NAME, [FARM, carrier("line", 0, 5, -0.6)], price=10).awards
    assert Market(NAME, [FARM, carrier("line", 1, 2)], price=10, cost_cap=21).awards
    assert not Market(NAME, [FARM, carrier("line", 1, 2)], price=10, cost_cap=20).awards
    assert not Market(NAME, [FARM, carrier("line", 2)], price=10, cost_cap=1).awards


def test_only_generators_take_a_capacity_from_registration():
    mechanism = Market(NAME, [], price=1).mechanism
    assert mechanism.registered_fields({"forecast": samples(1)}) == ("capacity_mwh",)
    assert mechanism.registered_fields(carrier("line", 1)) == ()


@pytest.mark.parametrize(
    ("bid", "field"),
    [
        ({"participant": "x"}, "forecast"),
        ({"participant": "x", "forecast": samples(1)}, "capacity_mwh"),
        (FARM | {"cost": [1]}, "forecast"),
        (FARM | {"serves": ["x"]}, "serves"),
        (carrier("line"), "cost"),
        (carrier("line", *[1] * 10), "cost"),
        (carrier("line", 0, -1), "cost"),
    ],
)
def test_a_bid_that_is_neither_role_is_refused(bid, field):
    assert refused(NAME, [bid], price=10)[1] == f"bids[0].{field}"
