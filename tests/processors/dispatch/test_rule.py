import random
from datetime import timedelta
from fractions import Fraction

import pytest

from tests.processors.dispatch import slow_method
from tests.support.market import HOUR, NOON
from twosettle.processors.dispatch.rule import Feed, RunningPeriod

MINUTE = timedelta(minutes=1)


def by_the_rule(minutes, samples_by_plant, medians_mw, awards, dues):
    feeds = {plant: Feed(plant, float(mw)) for plant, mw in medians_mw.items()}
    period = RunningPeriod(NOON, NOON + minutes * MINUTE, feeds=feeds)
    period.set_awards({name: float(mwh) for name, mwh in awards.items()})
    sent = {name: [] for name in awards}
    for now in range(-40, minutes + 5):
        arrived = [(plant, mw) for plant, own in samples_by_plant.items() for at, mw in own if at == now]
        for plant, mw in arrived:
            period.add_sample(plant, NOON + now * MINUTE, float(mw), isinstance(mw, slow_method.Mean))
        if now == 0 or (arrived and 0 < now < minutes):
            for name in period.revise(NOON + now * MINUTE, dues):
                sent[name].append((now, period.parties[name].mw, period.parties[name].stale))
    return sent, period


@pytest.mark.parametrize("seed", range(150))
def test_the_rule_agrees_with_the_slow_method(seed):
    chance = random.Random(seed)

    def figure(least, most):
        return Fraction(chance.randint(least * 997, most * 997), 997)

    def power():
        return chance.choice([Fraction, slow_method.Mean])(figure(-1, 25))

    minutes = chance.choice([15, 60, 120])
    medians = {f"plant-{n}": figure(0, 20) for n in range(chance.randint(1, 3))}
    times = range(-40, minutes + 5)
    samples = {
        plant: [(at, power()) for at in sorted(chance.sample(times, chance.choice([0, 3, 25])))]
        for plant in medians
    }
    awards = {f"buyer-{n}": figure(1, 9) * minutes / 60 for n in range(chance.randint(1, 6))}
    given = (minutes, samples, medians, awards, slow_method.in_queue(awards))
    (found, period), expected = by_the_rule(*given), slow_method.instructions(*given)
    for name in awards:
        assert found[name] == [(at, pytest.approx(mw, abs=1e-9), stale) for at, mw, stale in expected[name]]
        assert period.told_in_all_mwh(name) == pytest.approx(slow_method.told(expected[name], minutes))


def one_buyer(**feeds):
    period = RunningPeriod(NOON, NOON + HOUR, feeds=feeds or {"farm": Feed("farm", 7)})
    period.set_awards({"mill": 10})
    return period


def told_after(period, minute, mw, meter="farm"):
    period.add_sample(meter, NOON + minute * MINUTE, mw)
    changed = period.revise(NOON + minute * MINUTE, slow_method.in_queue({"mill": 10}))
    return (pytest.approx(period.parties["mill"].mw), period.parties["mill"].stale) if changed else None


def test_a_sample_at_the_very_start_replaces_the_first_instruction():
    period = one_buyer()
    period.revise(NOON, slow_method.in_queue({"mill": 10}))
    assert (period.parties["mill"].mw, period.parties["mill"].stale) == (7, True)
    assert told_after(period, 0, 4) == (4, False)
    assert period.told_in_all_mwh("mill") == 4


def test_a_change_within_one_percent_of_the_award_is_not_sent_and_is_made_up_for_later():
    period = one_buyer()
    assert told_after(period, 0, 5) == (5, False)
    assert told_after(period, 10, 5.09) is None
    assert told_after(period, 35, 5.09) == (5.18, False)


def test_a_sample_older_than_the_latest_is_passed_over():
    period = one_buyer()
    told_after(period, 0, 5)
    told_after(period, 10, 6)
    period.add_sample("farm", NOON + 5 * MINUTE, 0)
    assert period.projected_mwh(NOON + 10 * MINUTE) == {"farm": pytest.approx(5 / 6 + 5)}


def test_a_mean_counts_for_the_time_before_it_and_so_does_one_that_replaces_it():
    period, half_past = one_buyer(), NOON + 30 * MINUTE
    period.add_sample("farm", NOON, 6)
    for mw, is_mean, mwh in ((2, True, 2), (4, True, 4), (2, False, 4)):
        period.add_sample("farm", half_past, mw, is_mean)
        assert period.projected_mwh(half_past) == {"farm": mwh}


def test_what_a_plant_draws_is_taken_off_and_its_silence_makes_nothing_stale():
    period = one_buyer(farm=Feed("farm", 7), heater=Feed("farm", 0, is_import=True))
    assert told_after(period, 0, 5) == (5, False)
    assert told_after(period, 0, 1, "heater") == (4, False)
