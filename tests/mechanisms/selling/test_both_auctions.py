"""The edges, and the parts of the contract that explain an outcome."""

import random
from dataclasses import replace

import pytest
from pytest import approx

from tests.mechanisms.selling.markets import (
    Run,
    any_forecast,
    buyer,
    case,
    discrete,
    fine_block,
    offer,
    random_power_case,
    shortfall_penalty_case,
)
from twosettle.errors import Refusal
from twosettle.mechanisms.interface import Actuals

pytestmark = pytest.mark.usefixtures("compiled")
KINDS = ["random-power-vcg", "divisible", "in lots"]


def simple(kind, forecast, **values):
    """Each bidder wants 2 MWh or more, and loses 100 on each that fails."""
    if kind == "random-power-vcg":
        bids = [buyer(name, (2, value, 100 - value)) for name, value in values.items()]
        return case(kind, forecast, bids, lot_mwh=1)
    bids = [offer(name, value, 100) for name, value in values.items()]
    return case("shortfall-penalty", forecast, bids, **({"lot_mwh": 1} if kind == "in lots" else {}))


def random_runs(kind):
    rng = random.Random(1)
    for number in range(12):
        forecast = any_forecast(rng, 10)
        if kind == "random-power-vcg":
            yield Run(random_power_case(rng, forecast, fine_block, 5, 2, 3, reserve_price=number % 2 * 25))
        else:
            yield Run(
                shortfall_penalty_case(rng, forecast, 5, **({"lot_mwh": 1} if kind == "in lots" else {}))
            )


@pytest.mark.parametrize("kind", KINDS)
class TestEdges:
    def test_no_bids_is_no_trade(self, kind):
        run = Run(simple(kind, discrete([2], [1])))
        assert (run.outcome.objective, run.awards, run.settle(1)) == (0, {}, {})

    def test_a_lone_bidder_pays_nothing_for_certain_energy(self, kind):
        run = Run(simple(kind, discrete([2], [1]), a=30))
        assert (run.outcome.objective, run.awards) == (60, {"a": (2, 0)})

    def test_certain_energy_goes_at_the_second_price(self, kind):
        run = Run(simple(kind, discrete([2], [1]), a=30, b=20))
        assert run.awards == {"a": (2, -40), "b": (0, 0)}
        assert run.settle(2) == {"a": (0, 2), "b": (0, 0)}

    def test_output_above_the_capacity_delivers_only_the_award(self, kind):
        assert Run(simple(kind, discrete([2], [1]), a=30, b=20)).settle(500) == {"a": (0, 2), "b": (0, 0)}

    def test_nothing_is_sold_from_a_plant_that_is_sure_to_be_still(self, kind):
        assert Run(simple(kind, discrete([0], [1]), a=30)).awards == {"a": (0, 0)}

    def test_a_value_of_zero_or_less_wins_nothing(self, kind):
        assert Run(simple(kind, discrete([2], [1]), a=0, b=-5)).awards == {"a": (0, 0), "b": (0, 0)}

    def test_an_exact_tie_goes_by_the_draw(self, kind):
        data, winners = simple(kind, discrete([2], [1]), a=30, b=30), set()
        for number in range(8):
            data["auction"]["id"] = f"auction-{number}"
            run = Run(data)
            winner = min("ab", key=run.book.draw)
            assert run.awards == {"a": (0, 0), "b": (0, 0), winner: (2, -60)}
            winners.add(winner)
        assert winners == {"a", "b"}

    def test_bids_are_taken_before_the_forecast_but_not_cleared(self, kind):
        with pytest.raises(Refusal, match=r"^auction\.forecast: the generator has given no forecast"):
            Run(simple(kind, None, a=30))


@pytest.mark.parametrize("kind", KINDS)
class TestExplaining:
    def test_the_lines_add_up_to_each_payment_and_name_no_rival(self, kind):
        for run in random_runs(kind):
            settled = run.settle(2.5)
            for name, award in run.awards.items():
                explanation = run.mechanism.explain(run.book, name, Actuals({"farm": 2.5}))
                assert sum(line.amount for line in explanation.day_ahead) == approx(award.day_ahead, abs=1e-9)
                assert sum(line.amount for line in explanation.real_time) == approx(
                    settled[name][0], abs=1e-9
                )
                assert not any(other in repr(explanation) for other in run.awards)
            assert run.mechanism.explain(run.book, "b0", None).real_time is None

    def test_a_stranger_gets_no_explanation(self, kind):
        run = next(random_runs(kind))
        with pytest.raises(Refusal, match="has no bid"):
            run.mechanism.explain(run.book, "nobody", None)

    def test_no_alternative_beats_the_true_bid(self, kind):
        for run in random_runs(kind):
            truth, *others = run.book.bids
            honest = run.mechanism.expected_payoff(run.book, truth)
            without = run.mechanism.clear(replace(run.book, bids=others))
            assert honest == approx(run.outcome.objective - without.objective, abs=1e-8)
            alternatives = run.mechanism.alternatives(run.book.terms, truth)
            assert len(alternatives) >= 2
            for _, bid in alternatives:
                assert (
                    run.mechanism.expected_payoff(replace(run.book, bids=[bid, *others]), truth)
                    <= honest + 1e-8
                )

    def test_the_service_order_is_how_output_is_handed_out(self, kind):
        for run in random_runs(kind):
            order, left, delivered = run.mechanism.service_order(run.book), 3.3, dict.fromkeys(run.awards, 0)
            for name, mwh, _ in order:
                delivered[name] = delivered.get(name, 0) + min(mwh, left)
                left -= min(mwh, left)
            for name, (_, mwh) in run.settle(3.3).items():
                assert mwh == approx(delivered[name], abs=1e-9)
            expected_mwh = run.book.terms.distribution().delivery(sum(place.mwh for place in order))
            assert sum(place.mwh * place.reliability for place in order) == approx(expected_mwh)


def test_tenths_add_up_exactly():
    bids = [buyer("a", (0.1, 50, 0), (0.2, 40, 0)), buyer("b", (0.7, 10, 0))]
    run = Run(case("random-power-vcg", discrete([0.3], [1]), bids, lot_mwh=0.1))
    assert run.awards == {"a": (0.3, -3), "b": (0, 0)}
    assert run.settle(0.3) == {"a": (0, 0.3), "b": (0, 0)}


def test_a_reserve_price_is_the_least_that_a_lone_buyer_pays():
    def award(value):
        bids = [buyer("a", (2, value, 0))]
        return Run(case("random-power-vcg", discrete([5], [1]), bids, lot_mwh=1, reserve_price=20)).awards

    assert [award(value) for value in (30, 20, 19)] == [{"a": (2, -40)}, {"a": (0, 0)}, {"a": (0, 0)}]


def test_a_vast_bid_with_a_value_above_its_loss_is_awarded_in_full():
    bids = [buyer("vast", (10**9, 2, -1)), buyer("firm", (3, 50, 50))]
    run = Run(case("random-power-vcg", discrete([4], [1]), bids, lot_mwh=1))
    assert run.awards == {"firm": (3, 0), "vast": (10**9, 0)}
    assert run.settle(4) == {"firm": (-3, 3), "vast": (0, 1)}
