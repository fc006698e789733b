"""Workers die, come, go and freeze under load. `under_load` compares the end with a clean run's."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta

import pytest

from tests.support.cluster import Process
from tests.support.load import under_load
from tests.support.slow_clearing import check_that_a_slow_market_holds_up_no_other, job_children
from tests.support.stall import Stall
from twosettle.processors.wiring import PROCESSOR_NAMES

pytestmark = [pytest.mark.e2e, pytest.mark.faults]
WRITTEN_BY = {
    "intake": "intake_bids",
    "clearing": "clearing_awards",
    "metering": "metering_strips",
    "settlement": "settlement_auctions",
    "ledger": "ledger_entries",
    "dispatch": "dispatch_awards",
}


def test_killing_each_processor_in_the_middle_of_a_batch_changes_nothing(cluster, tmp_path):
    with under_load(cluster, "kill", tmp_path) as load:
        # From the last stage to the first, so that none waits for the one before it to start again.
        for name in reversed(PROCESSOR_NAMES):
            with cluster.writes_held_up(WRITTEN_BY[name]) as waiting:
                cluster.wait_for(waiting, f"{name} to be inside a transaction")
                cluster.running(name)[0].kill()
            cluster.launch(name)
        load.settles()


def test_adding_and_removing_a_second_worker_of_each_changes_nothing(cluster, tmp_path):
    with under_load(cluster, "share", tmp_path) as load:
        firsts = [cluster.running(name)[0] for name in PROCESSOR_NAMES]
        for second in [cluster.launch(name) for name in PROCESSOR_NAMES]:
            cluster.wait_for(
                lambda worker=second: worker.is_ready() and worker.metric("twosettle_records_total"),
                f"the second {second.name} to take a share",
            )
        load.settles()
        with ThreadPoolExecutor() as pool:
            list(pool.map(Process.stop, firsts))
        load.settles()


def test_workers_frozen_past_their_session_are_replaced_and_do_no_harm_when_they_wake(cluster, tmp_path):
    (intake,), (ledger,) = cluster.running("intake"), cluster.running("ledger")
    with under_load(cluster, "freeze", tmp_path) as load, ExitStack() as frozen:
        # Each freezes with a batch in hand and its lock taken, which the database must take back.
        for worker in (ledger, intake):
            with cluster.writes_held_up(WRITTEN_BY[worker.name]) as waiting:
                cluster.wait_for(waiting, f"{worker.name} to be inside a transaction")
                frozen.enter_context(worker.frozen())
        stand_ins = [cluster.launch("intake"), cluster.launch("ledger")]
        load.settles()
        frozen.close()
        load.settles()
        for worker in stand_ins:
            worker.stop()
        load.settles()


def test_a_slow_book_holds_up_no_other_market_and_counts_in_the_workers_lag(cluster):
    (worker,) = cluster.running("clearing")
    if len(job_children(worker.popen.pid)) > 1:
        worker.stop()
        worker = cluster.start("clearing")
    check_that_a_slow_market_holds_up_no_other(
        cluster.desk, worker.popen.pid, lambda: worker.metric("twosettle_lag_records")
    )


def test_bids_that_the_broker_took_before_a_gate_are_in_the_book_though_intake_was_stopped(cluster, tmp_path):
    stall = Stall(cluster, "timed")
    stall.desk.join(latecomer := "timed-latecomer")
    with under_load(cluster, "gate", tmp_path) as load:
        cluster.running("intake")[0].stop()
        gate = datetime.now(UTC) + timedelta(seconds=3)
        auctions = stall.open(cluster.settings.partitions, gate=gate)
        stamps = [
            cluster.send(stall.buyer, stall.message(a), partition=n).timestamp for n, a in enumerate(auctions)
        ]
        load.goes_on()
        cluster.wait_for(lambda: datetime.now(UTC) > gate + timedelta(milliseconds=5), "the gate")
        cluster.send(latecomer, late := stall.message(auctions[0]))
        cluster.start("intake")

    in_time = [[stall.buyer] if stamp < gate.timestamp() * 1000 else [] for stamp in stamps]
    assert [stall.book(auction) for auction in auctions] == in_time
    assert stall.verdict(late, latecomer) == "gate_closed"
