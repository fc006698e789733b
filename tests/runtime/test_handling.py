"""The order in which a worker checks and commits its batches. The store is real, and no broker is needed."""

import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.runtime.test_unpacking import packed
from twosettle.runtime import step
from twosettle.runtime.faults import Overtaken, Unavailable
from twosettle.runtime.kafka.handling import Handling, until_one_ends
from twosettle.runtime.kafka.unpacking import split
from twosettle.runtime.processor import Processor


class Run:
    """Records 0 to 5, in batches of two. A hook is called once, with no arguments."""

    def __init__(self, desk):
        self.platform, self.hooks = desk.platform, {}
        self.checked, self.committed, self.reached = [], [], []

    def _pass(self, stage, offsets):
        self.hooks.pop((stage, *offsets), lambda: None)()

    def _check(self, tx, batch):
        self.checked.append(offsets := [record.offset for record, _ in batch])
        self._pass("check", offsets)
        return offsets

    def _consumed(self, tx, records):
        self._pass("commit", offsets := [record.offset for record in records])
        tx.after_commit.append(lambda: self.committed.append(offsets))

    async def _nothing(self):
        pass

    async def _feed(self, handling):
        async def reach():
            self.reached.append(len(self.committed))

        await handling.take(list(split("bids", 0, 0, packed([(None, b"{}", [])] * 6))))
        handling.then(reach)
        return await handling.between_batches(lambda: self.reached.append("between"))

    def __call__(self):
        processor = Processor("intake", ("bids",), lambda tx, offsets: [], self._check, batch_records=2)
        stepper = step.Stepper(processor, self.platform.store, self.platform.transport, self._consumed)

        async def both(thread):
            handling = Handling(stepper, thread, self._nothing)
            await until_one_ends(self._feed(handling), handling.run())

        with ThreadPoolExecutor(max_workers=1) as thread:
            asyncio.run(both(thread))


def raising(error):
    def hook():
        raise error

    return hook


@pytest.fixture
def run(desk):
    return Run(desk)


def test_a_batch_is_checked_while_the_one_before_commits_and_offsets_wait_for_both(run):
    is_checked, seen = threading.Event(), []
    run.hooks = {("check", 2, 3): is_checked.set, ("commit", 0, 1): lambda: seen.append(is_checked.wait(60))}
    run()
    assert seen == [True]
    assert run.checked == run.committed == [[0, 1], [2, 3], [4, 5]]
    assert run.reached == [3, "between"]


def test_no_batch_passes_one_that_waits_out_an_outage(run):
    run.hooks = {("commit", 2, 3): raising(Unavailable("the store is away"))}
    run()
    assert run.committed == [[0, 1], [2, 3], [4, 5]]


def test_no_batch_passes_one_that_is_halved(run):
    run.hooks = {("commit", 0, 1): raising(ValueError())}
    run()
    assert run.committed == [[0], [1], [2, 3], [4, 5]]


def test_a_fault_in_checking_ahead_loses_nothing(run):
    run.hooks = {("check", 2, 3): raising(Unavailable("the store is away"))}
    run()
    assert run.checked == [[0, 1], [2, 3], [2, 3], [4, 5]]
    assert run.committed == [[0, 1], [2, 3], [4, 5]]


def test_after_a_loss_of_commits_nothing_that_was_checked_ahead_is_committed_or_acknowledged(run):
    run.hooks = {("commit", 2, 3): raising(Overtaken())}
    with pytest.raises(Overtaken):
        run()
    assert (run.committed, run.reached) == ([[0, 1]], [])


def test_a_batch_that_has_waited_too_long_is_checked_again(run, monkeypatch):
    monkeypatch.setattr(step, "FRESH_SECONDS", -1)
    run()
    assert run.checked == [[0, 1], [0, 1], [2, 3], [2, 3], [4, 5], [4, 5]]
