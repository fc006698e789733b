"""Random messages and repairs give what a slow model gives, whether the readings come in strips or singly."""

import os
from collections import Counter
from fractions import Fraction

import pytest

from tests.processors.metering.random_steps import Steps, as_incoming, as_message, set_up, singles
from tests.stores.make import opened
from twosettle.audit.readings import reading_findings
from twosettle.audit.signatures import SignatureVerifier
from twosettle.events.readings import PeriodsRealised
from twosettle.events.receipts import Receipt, split_place
from twosettle.processors.metering import handler as metering
from twosettle.processors.metering.listing import ReadingWindow, list_readings
from twosettle.processors.settlement import handler as settlement
from twosettle.processors.settlement.queries import known_realisations
from twosettle.views.auctions import AuctionFilter

FLAGS = ("direction", "quality", "early", "partly_replaced", "unreviewed_peak_w")
SEEDS = 1_500 if os.environ.get("TWOSETTLE_SOAK") else 30


def listed(receipt, strips):
    """The status and code of each value that the receipt lists, by its place in the message."""
    found = {}
    for item in receipt.items:
        place, values = split_place(item.item)
        number = int(place.partition("[")[2][:-1])
        before = sum(len(each["values"]) for each in strips[:number]) if "strips" in place else number
        found |= {before + value: (item.status, item.code) for value in values}
    return found


def check_messages(tx, steps, key, step):
    batch, expected = [], []
    for number in range(steps.draw.choice([1, 1, 3])):
        now, strips = steps.message()
        batch.append(as_message(key, f"{step}-{number}", now, strips, in_strips=steps.draw.random() < 0.7))
        expected.append((strips, [steps.model.take(one, now) for each in strips for one in singles(each)]))
    events = metering.handle(tx, batch)
    receipts = [each for each in events if isinstance(each, Receipt)]
    for receipt, (strips, verdicts) in zip(receipts, expected, strict=True):
        assert receipt.counts == Counter(status for status, _, _ in verdicts)
        assert (receipt.replaced or 0) == sum(replaces for _, _, replaces in verdicts)
        assert listed(receipt, strips) == {n: each[:2] for n, each in enumerate(verdicts) if each[1]}
    return events


def settlements_view(tx, periods):
    known, found = known_realisations(tx, (start for start, _ in periods)), {}
    for period in periods:
        for series, each in known[period].items():
            said = {"value": None, "withdrawn": each.withdrawn}
            if not each.problem:
                said = {name: getattr(each, name) for name in FLAGS}
                said |= {"value": Fraction(each.value), "readings": sorted(each.readings)}
            found[series, *period] = said
    return found


def paged(tx, series, limit):
    page = list_readings(tx, series, ReadingWindow(limit=limit))
    yield from page.readings
    while page.next:
        page = list_readings(tx, series, ReadingWindow(limit=limit, start=page.next))
        yield from page.readings


def play(tx, seed, model, key):
    steps, published = Steps(seed, model), []
    for step in range(30):
        if steps.draw.random() < 0.55:
            events = check_messages(tx, steps, key, step)
        else:
            events = metering.handle(tx, [as_incoming(steps.repair())])
        realised = [each.as_json() for each in events if isinstance(each, PeriodsRealised)]
        # Settlement hears of them with repeats of earlier ones.
        published += realised
        realised += steps.draw.sample(published, min(len(published), 1))
        settlement.handle(tx, [as_incoming(PeriodsRealised.model_validate_json(each)) for each in realised])
        if step % 5 == 4:
            found, expected = settlements_view(tx, model.periods), model.realisations()
            for where in found.keys() | expected.keys():
                assert found.get(where) == expected.get(where), where
    for series in {each.series for each in model.readings.values()}:
        stored = [
            (each.start, each.id, Fraction(each.value) * 10**6, each.state) for each in paged(tx, series, 25)
        ]
        own = [each for each in model.readings.values() if each.series == series]
        assert sorted(stored) == sorted((each.start, each.id, each.value, each.state) for each in own)
    assert list(reading_findings(SignatureVerifier(tx, AuctionFilter()))) == []


def play_seeds(desk, seeds, refuses_early=False):
    model, key = set_up(desk, refuses_early)
    for seed in seeds:
        print("seed", seed)
        model.readings, model.periods = {}, set()
        with desk.platform.store.write() as tx, tx.trial() as trial:
            play(trial, seed, model, key)


@pytest.mark.parametrize(("seeds", "refuses_early"), [(range(SEEDS), False), (range(-SEEDS // 6, 0), True)])
def test_metering_answers_as_the_slow_model_does(desk, seeds, refuses_early):
    play_seeds(desk, seeds, refuses_early)


@pytest.mark.e2e
def test_it_does_so_on_postgresql(postgres):
    with opened(database_url=postgres.new_database()) as desk:
        play_seeds(desk, range(4))
