import gc
import weakref

import pytest

from twosettle.runtime.kafka import collecting
from twosettle.runtime.processor import Record


class Cycle:
    def __init__(self):
        self.itself = self


@pytest.fixture
def leave_cycles():
    gc.disable()
    yield lambda: weakref.ref([Cycle() for _ in range(10_000)].pop())
    gc.enable()


def batch(size):
    return [Record("bids", 0, offset, None, bytes(size), {}) for offset in range(10)]


def test_cycles_are_freed_between_small_batches_and_only_after_a_backlog(leave_cycles, monkeypatch):
    now = [100.0]
    monkeypatch.setattr(collecting, "monotonic", lambda: now[0])
    collector, cycle = collecting.Collector(), leave_cycles()
    collector.note(batch(200))
    collector.look()
    assert cycle() is None
    cycle = leave_cycles()
    collector.note(batch(100_000))
    collector.look()
    assert cycle() is not None
    now[0] += 10
    collector.look()
    assert cycle() is None
