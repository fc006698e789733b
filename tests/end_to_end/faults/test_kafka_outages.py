"""The broker and the database are killed under load. Workers wait, and take no outage for a bad record."""

import os
import random
import time
from contextlib import ExitStack

import pytest

from tests.support.load import under_load
from twosettle.processors.wiring import PROCESSOR_NAMES

pytestmark = [pytest.mark.e2e, pytest.mark.faults]
SOAK_SECONDS = 30 * 60


def dead_letters(cluster):
    return cluster.sql("SELECT id FROM runtime_dead_letters ORDER BY id")


def test_a_broker_restart_loses_nothing_not_even_the_awards_of_a_worker_that_dies_in_it(
    cluster, kafka, tmp_path
):
    (clearing,), before = cluster.running("clearing"), dead_letters(cluster)
    with under_load(cluster, "broker", tmp_path) as load, ExitStack() as outage:
        with cluster.writes_held_up("clearing_awards") as waiting:
            cluster.wait_for(waiting, "clearing to be inside a transaction")
            outage.enter_context(kafka.down())
            cleared = cluster.sql("SELECT count(*) FROM clearing_awards")
        # These awards are committed and cannot be sent. Their books, read again, will give no event.
        cluster.wait_for(lambda: cluster.sql("SELECT count(*) FROM clearing_awards") > cleared, "a commit")
        clearing.kill()
        cluster.launch("clearing")
        (ledger,) = cluster.running("ledger")
        assert [ledger.status_of("/healthz"), ledger.status_of("/readyz")] == [200, 503]
        outage.close()
        load.settles()
    assert dead_letters(cluster) == before


def test_a_database_restart_loses_nothing(cluster, postgres, tmp_path):
    (intake,), (ledger,), before = cluster.running("intake"), cluster.running("ledger"), dead_letters(cluster)
    with under_load(cluster, "database", tmp_path) as load:
        load.settles()
        said = intake.log().count("waiting out an outage")
        with postgres.down():
            cluster.wait_for(lambda: intake.log().count("waiting out an outage") > said + 3, "intake to wait")
            assert [intake.status_of("/healthz"), intake.status_of("/readyz")] == [200, 503]
            ledger.stop()
            again = cluster.launch("ledger")
            cluster.wait_for(lambda: "waiting out an outage" in again.log(), "a new worker to wait")
        load.settles()
    assert dead_letters(cluster) == before


@pytest.mark.timeout(4 * SOAK_SECONDS)
def test_a_long_run_of_random_faults_changes_nothing(cluster, kafka, postgres, tmp_path):
    draw, end = (
        random.Random(),
        time.monotonic() + float(os.environ.get("TWOSETTLE_SOAK_SECONDS", SOAK_SECONDS)),
    )
    with under_load(cluster, "soak", tmp_path) as load:
        while time.monotonic() < end:
            name = draw.choice(PROCESSOR_NAMES)
            worker = draw.choice(cluster.running(name))
            fault = draw.choice(["kill", "kill", "stop", "add", "add", "freeze", "broker", "database"])
            print(fault, name)
            if fault in ("kill", "stop"):
                getattr(worker, fault)()
            elif fault == "freeze":
                with worker.frozen():
                    load.goes_on(draw.randint(1, 30))
            elif fault in ("broker", "database"):
                with (kafka if fault == "broker" else postgres).down():
                    pass
            if len(cluster.running(name)) < (2 if fault == "add" else 1):
                cluster.start(name)
            load.settles()


test_a_long_run_of_random_faults_changes_nothing.__test__ = os.environ.get("TWOSETTLE_SOAK") == "1"
