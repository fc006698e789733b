"""Offers, with real child processes."""

import multiprocessing
import os
import subprocess
import sys

import pytest

from tests.support.market import eventually
from twosettle.errors import Refusal
from twosettle.runtime import spare_cores
from twosettle.runtime.spare_cores import Offer, lending


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1}, raising=False)


def refuse():
    raise Refusal("time_limit", f"in process {os.getpid()}")


def crash_in_a_child():
    return os._exit(9) if multiprocessing.parent_process() else "made here"


def test_short_work_starts_no_process():
    with lending(4):
        offers = [Offer(os.getpid) for _ in range(100)]
        assert {offer.answer() for offer in offers} == {os.getpid()}
        assert not multiprocessing.active_children()
    assert Offer(os.getpid).answer() == os.getpid()


def test_a_child_answers_from_the_last_offer_and_leaves_its_failures_to_the_parent(monkeypatch):
    monkeypatch.setattr(spare_cores, "START_SECONDS", 0.5)
    with lending(4):
        last, crashing, refused, taken = map(Offer, (os.getpid, crash_in_a_child, refuse, os.getpid))
        assert crashing.is_over.wait(60)
        assert (last.answer(), crashing.answer()) == (os.getpid(), "made here")
        assert taken.answer() != os.getpid()
        with pytest.raises(Refusal, match=f"in process {os.getpid()}"):
            refused.answer()


def test_an_idle_child_ends(monkeypatch):
    monkeypatch.setattr(spare_cores, "START_SECONDS", 0)
    monkeypatch.setattr(spare_cores, "IDLE_SECONDS", 0.1)
    with lending(4):
        assert Offer(os.getpid).is_over.wait(60)
        eventually(lambda: not multiprocessing.active_children())


@pytest.mark.parametrize("ending", ["os.kill(os.getpid(), 9)", "pass"])
def test_a_busy_child_ends_with_its_parent(ending):
    script = f"""
import os, time
from twosettle.runtime import spare_cores
spare_cores.START_SECONDS, os.sched_getaffinity = 0, lambda _: (0, 1)
with spare_cores.lending(1):
    assert spare_cores.Offer(os.getpid).is_over.wait(60)
    offer = spare_cores.Offer(time.sleep, 100)
    time.sleep(0.5)
    print(offer.withdraw(), flush=True)
    {ending}
"""
    # The child shares the parent's output, which therefore ends only when both have.
    assert (
        subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=60).stdout == b"False\n"
    )
