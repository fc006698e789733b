"""Each way between two stages loses its events in turn, and they are made again from the store."""

from contextlib import suppress

import pytest
from sqlalchemy import text

from tests.support.cases import play_case
from tests.support.market import EXAMPLE_BIDS, FORECAST, HOUR, NOON, embedded_desk
from tests.support.portfolio import BALANCES, Pool
from tests.support.records import send_events
from twosettle.core.signing import PLATFORM
from twosettle.errors import Refusal
from twosettle.operations.in_flight import in_flight
from twosettle.runtime.kafka.topics import LIVE_PROCESSORS, READ_BY

TO_THE_LEDGER = {name: topics for name, topics in READ_BY.items() if name not in LIVE_PROCESSORS}
WAYS = [(name, topic) for name, topics in TO_THE_LEDGER.items() for topic in topics if topic != "readings"]
STATE = (
    "SELECT account, currency, balance FROM ledger_accounts WHERE balance <> 0",
    "SELECT source, part, amounts FROM ledger_postings",
    "SELECT auction FROM intake_unfinished",
    "SELECT DISTINCT source, part FROM intake_postings",
    "SELECT auction, participant, code FROM intake_set_aside",
    "SELECT auction, run, void_code FROM clearing_awards",
    "SELECT auction, digest FROM intake_books",
    "SELECT auction, state, waiting_for FROM settlement_auctions",
)


def sql(desk, statement):
    with desk.platform.store.write() as tx:
        result = tx.write(text(statement))
        return sorted(result) if result.returns_rows else None


def state(desk):
    debts = {(line["participant"], line["debt"]) for line in desk.remote.get("/credit")}
    return [debts, *(sql(desk, query) for query in STATE)]


def lose(desk, processor, topic):
    which = f"new.processor = '{processor}' AND new.topic = '{topic}' AND new.headers LIKE '%\"{PLATFORM}\"%'"
    sql(
        desk,
        f"CREATE TRIGGER lose BEFORE INSERT ON runtime_queue WHEN {which} BEGIN SELECT RAISE(IGNORE); END",
    )


def make_again(desk):
    return send_events(desk, lambda tx: in_flight(tx, 1))


def rerun(desk):
    """The cap sets a's bid aside."""
    desk.remote.post(
        "/auctions/wind-20300110T1400Z/reruns", {"terms": {"price_cap": 2.5}, "reason": "a test"}
    )


def trade(desk):
    """A revised reading, an auction that waits, a void one, repairs, reserve calls and cash."""
    desk.wind_market()
    desk.cleared_example()
    desk.read(0)
    desk.read(1, version=2)
    desk.cleared_example(NOON + HOUR)
    repaired = [desk.cleared_example(NOON + n * HOUR) for n in (2, 3)] + [desk.open(NOON + 4 * HOUR)]
    desk.read(1, NOON + 2 * HOUR)
    desk.read(1, NOON + 3 * HOUR)
    for auction in repaired[1:]:
        desk.remote.post(f"/auctions/{auction}/cancellation", {"reason": "a test"})
    # Where the gate's marker was lost, there is no book to rerun yet.
    with suppress(Refusal):
        rerun(desk)
    desk.join("mill")
    desk.market("void", terms={"generator": "mill", "lot_mwh": 1})
    desk.close(auction := desk.open(market="void"))
    play_case(desk, "reserve-called-and-short", "r-")
    desk.remote.post("/ledger/cash", {"id": "bank-1", "participant": "a", "currency": "EUR", "amount": "7"})
    return auction


def meter_late(desk):
    """The auction waits for a meter, which is then registered."""
    desk.market("late", terms={"generator": "mill", "lot_mwh": 1, "forecast": FORECAST})
    auction = desk.open(market="late")
    desk.bid("a", auction, EXAMPLE_BIDS["a"])
    desk.close(auction)
    desk.remote.post("/meters", {"id": "mill", "participant": "mill", "market": "late"})


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    with embedded_desk(tmp_path_factory.mktemp("clean")) as desk:
        assert desk.auction(trade(desk))["state"] == "void"
        meter_late(desk)
        return state(desk)


@pytest.mark.parametrize(("processor", "topic"), WAYS)
def test_events_lost_on_their_way_are_made_again(desk, clean, processor, topic):
    lose(desk, processor, topic)
    trade(desk)
    meter_late(desk)
    assert state(desk) != clean
    sql(desk, "DROP TRIGGER lose")
    make_again(desk)
    rerun(desk)
    assert state(desk) == clean
    assert desk.remote.get("/dead-letters") == []


@pytest.mark.parametrize(
    ("processor", "topic"),
    [
        ("metering", "operations"),
        ("settlement", "operations"),
        ("settlement", "realisations"),
        ("ledger", "payments"),
        ("intake", "postings"),
    ],
)
def test_a_portfolios_lost_events_are_made_again(desk, processor, topic):
    lose(desk, processor, topic)
    pool = Pool(desk).example()
    pool.contract("hill", id="bonus", side="sell", mw=0, fixed=1)
    pool.order("amendments", terms={"imbalance": "own"}, reason="a test")
    sql(desk, "DROP TRIGGER lose")
    make_again(desk)
    assert pool.balances() == BALANCES | {"mill": -340, "house": 312}
    assert {line["participant"]: float(line["debt"]) for line in desk.remote.get("/credit")}["mill"] == 340
    assert sql(desk, "SELECT auction FROM intake_unfinished") == []
    entries = desk.entries()
    assert [event.type for event in make_again(desk)] == ["meter_registered", "portfolio_changed"]
    assert desk.entries() == entries
    pool.check_audit()


def test_a_store_at_rest_has_nothing_in_flight(desk):
    trade(desk)
    entries = desk.entries()
    assert [event.type for event in make_again(desk)] == ["meter_registered"]
    assert desk.entries() == entries


def test_an_award_is_never_replaced_by_one_from_another_version(desk):
    lose(desk, "ledger", "awards")
    desk.wind_market()
    auction = desk.cleared_example()
    sql(desk, "DROP TRIGGER IF EXISTS clearing_awards_no_update")
    sql(desk, "UPDATE clearing_awards SET mechanism_version = 0")
    with pytest.raises(Refusal, match=f"{auction} now clears otherwise"):
        make_again(desk)


def test_the_senders_of_bids_set_aside_are_told_although_the_word_was_lost(desk):
    desk.wind_market()
    desk.cleared_example(NOON + 2 * HOUR)
    lose(desk, "intake", "bids")
    rerun(desk)
    sql(desk, "DROP TRIGGER lose")
    assert desk.remote.get("/waiting")["set_aside"] == []
    make_again(desk)
    assert [each["participant"] for each in desk.remote.get("/waiting")["set_aside"]] == ["a"]
