"""Books are sealed a few at a time, and intake goes on between the steps."""

from contextlib import contextmanager

import pytest
from sqlalchemy import select, text

from tests.support.market import HOUR, NOON, block
from tests.support.repairs import assert_records_agree
from twosettle.core.money import text_micros
from twosettle.processors.intake import postings, sealing
from twosettle.processors.intake.tables import books, uncounted
from twosettle.runtime import chores


@pytest.fixture
def hours(desk, monkeypatch):
    monkeypatch.setattr(sealing, "BIDS_IN_STEP", 1)
    desk.wind_market(price_cap=10)
    return [desk.open(NOON + n * HOUR) for n in range(4)]


@contextmanager
def by_hand(desk):
    """Records are handled as ever, but a step of a chore only when the test takes one."""
    step = chores.Backlog.step
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(chores.Backlog, "step", lambda self: False)
        yield lambda: step(desk.platform.transport._steppers[0].backlog)
    desk.platform.transport.drain()


def sealed(desk):
    with desk.platform.store.read() as tx:
        return {row.auction: row.bids for row in tx.rows(select(books))}


def sql(desk, statement):
    with desk.platform.store.write() as tx:
        tx.write(text(statement))


def test_between_steps_other_auctions_take_bids_and_closed_ones_take_none(desk, hours):
    for auction in hours[:3]:
        desk.bid("a", auction, block(3))
    with by_hand(desk) as step:
        desk.close(*reversed(hours[:3]))
        assert desk.platform.transport.lag()["intake"] == 3
        for revision, count in enumerate([0, 1, 2, 3], start=1):
            assert desk.bid("b", hours[2], block(5))["code"] == "gate_closed"
            assert desk.bid("b", hours[3], block(5), revision)["status"] == "accepted"
            desk.close(hours[2])
            assert step() and sealed(desk) == dict.fromkeys(hours[:count], 1)
        assert not step()
    assert_records_agree(desk)


def test_a_standing_bid_that_is_changed_after_the_gate_is_made_as_it_stood(desk, hours):
    desk.send("a", standing_bids=[{"market": "wind", "bid": block(3)}])
    with by_hand(desk) as step:
        desk.close(*hours[:3])
        step()
        desk.send("a", standing_bids=[{"market": "wind", "revision": 2, "withdraw": True}])
        desk.send("b", standing_bids=[{"market": "wind", "bid": block(4)}])
        step(), step()
        assert sealed(desk) == {}
    assert [list(desk.auction(each)["participants"].keys() & set("ab")) for each in hours[:3]] == [["a"]] * 3


def test_a_book_that_cannot_be_sealed_holds_up_no_other_and_is_tried_again(desk, hours, monkeypatch, caplog):
    trap = f"WHEN new.auction = '{hours[1]}' BEGIN SELECT RAISE(ABORT, 'a trap'); END"
    sql(desk, f"CREATE TRIGGER trap BEFORE INSERT ON intake_books {trap}")
    desk.close(*hours)
    assert sealed(desk).keys() == {hours[0], *hours[2:]}
    assert desk.platform.transport.lag()["intake"] == 1
    assert f"intake could not seal {hours[1]}" in caplog.text
    assert desk.bid("a", hours[1], block(3))["code"] == "gate_closed"
    sql(desk, "DROP TRIGGER trap")
    later = chores.monotonic() + chores.RETRY_SECONDS
    monkeypatch.setattr(chores, "monotonic", lambda: later)
    desk.platform.transport.drain()
    assert sealed(desk).keys() == set(hours)


def test_credit_sees_the_ledgers_balances_whether_or_not_they_are_counted_yet(desk, hours, monkeypatch):
    monkeypatch.setattr(postings, "POSTINGS_COUNTED_AT_ONCE", 3)
    left = []
    for n, auction in enumerate(hours):
        desk.bid("a", auction, block(5))
        desk.bid("b", auction, block(3 + n))
        desk.close(auction)
        desk.read(1, NOON + n * HOUR)
        with desk.platform.store.read() as tx:
            found = postings.find_balances(tx, {"a", "b", "farm"})
            left.append(len(tx.rows(select(uncounted))))
        in_ledger = {
            each["account"]: text_micros(each["balance"]) for each in desk.remote.get("/ledger/balances")
        }
        assert {name: micros for (name, _), micros in found.items() if micros} == {
            name: micros for name, micros in in_ledger.items() if micros
        }
    assert left == [2, 1, 0, 2] and in_ledger["farm"]
