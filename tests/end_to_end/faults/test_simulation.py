"""To replay one seed: TWOSETTLE_SEEDS=417 pytest tests/end_to_end/faults/test_simulation.py -k clean_run"""

import os

import pytest

from tests.end_to_end.faults.repairs import repairs
from tests.end_to_end.faults.simulation import STORIES, Run, World
from twosettle.events.auctions import AuctionCleared, AuctionVoided
from twosettle.processors.intake.gates import Gates
from twosettle.processors.ledger import handler as ledger
from twosettle.processors.settlement import handler as settlement
from twosettle.processors.wiring import PROCESSOR_NAMES

pytestmark = pytest.mark.faults
CHOSEN = [int(seed) for seed in os.environ.get("TWOSETTLE_SEEDS", "").split(",") if seed]
COUNT = 20_000 if os.environ.get("TWOSETTLE_SOAK") else 200
BATCHES = [CHOSEN] if CHOSEN else [range(first, first + 100) for first in range(0, COUNT, 100)]


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    world = World(tmp_path_factory.mktemp("simulation"))
    yield world
    world.store.close()


@pytest.mark.parametrize("seeds", BATCHES, ids=lambda seeds: f"from-{seeds[0]}")
def test_every_seed_ends_with_the_books_and_balances_of_a_clean_run(world, seeds, monkeypatch):
    monkeypatch.setattr("twosettle.runtime.parts.PART_CHARACTERS", 400)
    monkeypatch.setattr("twosettle.processors.intake.postings.POSTINGS_COUNTED_AT_ONCE", 3)
    monkeypatch.setattr("twosettle.processors.intake.sealing.BIDS_IN_STEP", 1)
    for seed in seeds:
        clean = world.clean_run(seed)
        assert len(clean["books"]) == 2 and (repairs(seed % STORIES) or len(clean["balances"]) > 3)
        assert (clean["balances at intake"], clean["ledger faults"]) == (clean["balances"], [])
        # One run in five sends its larger events in parts.
        monkeypatch.setattr("twosettle.runtime.parts.WHOLE_BYTES", 900_000 if seed % 5 else 200)
        # One in three leaves all that it can of settling for later.
        monkeypatch.setattr(
            "twosettle.processors.settlement.batch.PLAN_BYTES_AT_ONCE", 2**21 if seed % 3 else 1
        )
        assert world.faulty_run(seed) == clean, f"seed {seed}"
        if seed % 7 == 0:
            found = world.audit()
            assert (found.checked, found.findings) == (2, []), f"seed {seed}"


def test_a_seed_replays_exactly_and_crashes_reach_every_commit_point(world):
    tallies = []
    for seeds in ([7], [7], range(40)):
        world.crashes.clear()
        for seed in seeds:
            world.faulty_run(seed)
        tallies.append(world.crashes.copy())
    assert tallies[0] == tallies[1]
    actors = (*PROCESSOR_NAMES, "scheduler", "chores", "outbox", "operator")
    points = {(actor, f"{when} a commit") for actor in actors for when in ("before", "after")}
    assert set(tallies[2]) == points | {("outbox", "after sending")}


def caught(world, clean, kind=None):
    return any(world.faulty_run(seed, kind) != outcome for seed, outcome in enumerate(clean))


@pytest.fixture
def clean(world):
    """Made before a safeguard is taken away."""
    return [world.clean_run(seed) for seed in range(100)]


def test_it_catches_acknowledging_before_the_commit(world, clean):
    class Hasty(Run):
        def poll(self, stepper):
            records = self.fetch(stepper)
            self.acknowledge(stepper, records)
            stepper.run(records)

    assert caught(world, clean, Hasty)


def test_it_catches_sending_without_an_outbox(world, clean):
    class Forgetful(Run):
        def poll(self, stepper):
            held = []
            self.broker.stage = lambda tx, records: held.extend(records)
            try:
                super().poll(stepper)
            finally:
                del self.broker.stage
            for record in held:
                self.broker.publish(record)

    assert caught(world, clean, Forgetful)


def test_it_catches_sealing_a_book_at_the_first_marker(world, clean, monkeypatch):
    real = Gates.pass_marker
    first_only = {"partition": 0, "partitions": 1}
    monkeypatch.setattr(
        Gates, "pass_marker", lambda self, marker: real(self, marker.model_copy(update=first_only))
    )
    assert caught(world, clean)


def test_it_catches_a_ledger_that_does_not_know_a_repeat(world, clean, monkeypatch):
    real, versions = ledger.postings_of, iter(range(1, 10**6))
    monkeypatch.setattr(
        ledger, "postings_of", lambda event: [each._replace(version=next(versions)) for each in real(event)]
    )
    assert caught(world, clean)


def test_it_catches_a_settlement_that_takes_the_last_run_to_arrive(world, clean, monkeypatch):
    real = settlement.highest_runs
    arrivals = iter(range(2, 10**6))

    def by_arrival(tx, events):
        awards = (each for each in events if isinstance(each, AuctionCleared | AuctionVoided))
        return real(tx, [each.model_copy(update={"run": next(arrivals)}) for each in awards])

    monkeypatch.setattr(settlement, "highest_runs", by_arrival)
    assert caught(world, clean)
