import pytest
from sqlalchemy import select

from tests.support.market import block, embedded_desk
from twosettle.errors import Refusal
from twosettle.events.event import Event, Part
from twosettle.runtime import dead_letters, halts, parts, retention, tables
from twosettle.runtime.faults import Halted
from twosettle.runtime.processor import Incoming, Outgoing, Record


@pytest.mark.parametrize("days", [None, 30])
def test_old_dead_letters_go_and_so_if_asked_do_receipts_that_took_nothing(desk, clock, monkeypatch, days):
    monkeypatch.setattr(retention, "_ROWS_IN_STEP", 10)
    desk.wind_market()
    auction = desk.open()
    good, bad = {"auction": auction, "bid": block(1), "revision": 2}, {"auction": "none", "bid": block(1)}
    kept = [desk.send("a", bids=bids)["id"] for bids in ([good | {"revision": 1}], [good, bad])]
    old = [desk.send("a", bids=[bad])["id"] for _ in range(12)]
    old.append((again := desk.send("a", bids=[good]))["id"])
    assert again["counts"] == {"unchanged": 1}
    desk.close(auction)
    desk.read(1)
    for value in (b"old", b"older"):
        desk.platform.transport.publish(Outgoing("bids", value, {}))
    clock.advance(days=31)
    kept.append(desk.send("a", bids=[bad])["id"])
    desk.platform.transport.publish(Outgoing("bids", b"new", {}))

    def has_receipt(message):
        try:
            return bool(desk.as_("a").get(f"/receipts/bids/{message}"))
        except Refusal:
            return False

    list(retention.Pruner(desk.platform.store, days).steps())
    assert [each for each in kept + old if has_receipt(each)] == (kept if days else kept + old)
    assert len(desk.remote.get("/dead-letters")) == 1


def test_a_letter_that_may_hold_a_sound_record_does_not_expire_by_default(desk, clock):
    record = Record("bids", 0, 0, clock(), b"{}", {})
    with desk.platform.store.write() as tx:
        dead_letters.keep(tx, [dead_letters.dead_letter("intake", record, Refusal("handler_failed", ""))])
    clock.advance(days=400)
    list(retention.Pruner(desk.platform.store).steps())
    assert len(desk.remote.get("/dead-letters")) == 1


def test_pruned_commits_are_not_taken_for_lost_ones_and_a_lost_one_is_still_found(desk, clock):
    store = desk.platform.store

    def published(*, is_lost=False):
        with store.write() as tx:
            (sent,) = halts.name_commit(tx, [Outgoing("books", b"", {})], {"books"})
            if is_lost:
                tx.connection.rollback()
        clock.advance(days=1)
        return Incoming(Record("books", 0, 0, clock(), b"", sent.headers), Event())

    old = [published() for _ in range(20)]
    lost = published(is_lost=True)
    # As when a backup is restored long after it was taken.
    clock.advance(days=100)
    list(retention.Pruner(store).steps())
    with store.write() as tx:
        assert len(tx.rows(select(tables.commits))) == 1
        halts.require_known_commits(tx, old)
    with pytest.raises(Halted, match="behind events"), store.write() as tx:
        halts.require_known_commits(tx, [*old, lost])


def test_a_command_prunes_notices_and_handled_parts_but_no_part_that_waits_for_the_rest(tmp_path, clock):
    with embedded_desk(tmp_path, clock) as desk:
        store = desk.platform.store
        desk.wind_market()
        desk.cleared_example()
        handled, waiting = (
            [Part.model_validate_json(each) for each in parts.split(letter * 10**6)]
            for letter in (b"a", b"b")
        )
        for pieces in (handled[:-1], waiting[:-1]):
            assert parts.collect(store, "clearing", pieces) is None
        with store.write() as tx:
            parts.mark_handled(tx, "clearing", handled[0].digest)
        assert parts.collect(store, "clearing", handled) is None
        clock.advance(days=8)
    with embedded_desk(tmp_path, clock) as desk, desk.platform.store.read() as tx:
        assert len(tx.rows(select(tables.notices))) == 1
        assert {row.digest for row in tx.rows(select(tables.parts))} == {waiting[0].digest}
        assert parts.collect(desk.platform.store, "clearing", waiting[-1:]) == b"b" * 10**6
