"""A handler that raises loses nothing. The faults are real ones, made in the database."""

import pytest

pytestmark = pytest.mark.e2e


def test_a_fault_that_no_record_caused_ends_the_worker_and_its_batch_is_read_again(cluster, stall):
    (auction,) = stall.open(1)
    (intake,) = cluster.running("intake")
    cluster.wait_until_idle()
    cluster.sql("ALTER TABLE intake_bids RENAME TO mislaid")
    try:
        sent = cluster.send(stall.buyer, stall.message(auction))
        assert intake.exit_status() == 1
    finally:
        cluster.sql("ALTER TABLE mislaid RENAME TO intake_bids")
    assert "UndefinedTable" in intake.log()
    stall.desk.close(auction)
    cluster.start("intake")
    assert stall.book(auction) == [stall.buyer]
    assert stall.dead_letters([sent]) == [None]


def test_a_record_that_breaks_its_handler_is_kept_while_its_neighbours_go_on(cluster, stall):
    auctions = stall.open(3)
    messages = [stall.message(auction) for auction in auctions]
    cluster.sql(f"ALTER TABLE intake_bids ADD CONSTRAINT trap CHECK (auction <> '{auctions[1]}')")
    letters = stall.dead_letters([cluster.send(stall.buyer, message, partition=1) for message in messages])
    cluster.sql("ALTER TABLE intake_bids DROP CONSTRAINT trap")

    assert [letter and letter["code"] for letter in letters] == [None, "handler_failed", None]
    stall.desk.remote.post(f"/dead-letters/{letters[1]['id']}/resending")
    assert [stall.verdict(message) for message in messages] == ["accepted"] * 3
