from decimal import Decimal

import pytest
from sqlalchemy import text
from sqlalchemy.exc import DatabaseError

from tests.support.cases import ONE_CASE_A_MECHANISM, play_case
from tests.support.market import HOUR, NOON
from tests.support.records import packed_wh
from twosettle.errors import Refusal


@pytest.fixture
def moments(desk, clock):
    """Two auctions. The times just after the day-ahead parts, the real-time parts, and a correction."""
    desk.wind_market()
    found = []
    for step in (
        lambda: [desk.cleared_example(NOON + n * HOUR) for n in (0, 1)],
        lambda: [desk.read(1, NOON + n * HOUR) for n in (0, 1)],
        lambda: desk.read(2, version=2),
    ):
        clock.advance(hours=1)
        step()
        found.append(clock.now)
    return found


def tamper(desk, *statements):
    with desk.platform.store.write() as tx:
        for statement in (
            "DROP TRIGGER ledger_entries_no_update",
            "DROP TRIGGER ledger_entries_no_delete",
            *statements,
        ):
            tx.write(text(statement))


def test_any_query_can_be_asked_as_of_an_earlier_moment(desk, moments):
    assert desk.balances(as_of=moments[0] - HOUR / 2) == {}
    for moment in moments:
        summed = {}
        for entry in desk.entries(as_of=moment):
            summed[entry["debit"]] = summed.get(entry["debit"], 0) - Decimal(entry["amount"])
            summed[entry["credit"]] = summed.get(entry["credit"], 0) + Decimal(entry["amount"])
        assert desk.balances(as_of=moment) == summed
        (total,) = desk.remote.get("/ledger/trial-balance", as_of=moment)
        assert (total["difference"], Decimal(total["credits"])) == (
            "0.000000",
            sum(v for v in summed.values() if v > 0),
        )
    assert desk.balances(as_of=moments[0])["a"] == Decimal("-0.8125")
    assert desk.balances(as_of=moments[2]) == desk.balances() != desk.balances(as_of=moments[1])


def test_filters_and_pages_agree_with_the_whole_ledger(desk, moments):
    everything = desk.entries()
    for query, keep in (
        ({"participant": "b"}, lambda e: "b" in (e["debit"], e["credit"])),
        ({"participant": "farm", "part": "real_time"}, lambda e: e["part"] == "real_time"),
        ({"auction": "wind-20300110T1300Z"}, lambda e: e["auction"] == "wind-20300110T1300Z"),
        ({"start": NOON, "end": NOON + HOUR}, lambda e: e["auction"] == "wind-20300110T1200Z"),
        ({"posted_since": moments[2]}, lambda e: e["correction"]),
    ):
        wanted = list(filter(keep, everything))
        assert wanted
        assert desk.entries(**query, limit=2) == wanted
        assert desk.entries(**query, limit=3, order="newest") == wanted[::-1]


def test_an_amount_beyond_a_floats_precision_is_exact_and_is_posted_once(desk):
    desk.join("a")
    order = {"id": "bank-1", "participant": "a", "currency": "EUR", "amount": "9007199254.740993"}
    desk.remote.post("/ledger/cash", order)
    desk.remote.post("/ledger/cash", order)
    with pytest.raises(Refusal, match="another payment"):
        desk.remote.post("/ledger/cash", order | {"amount": "1"})
    assert [entry["amount"] for entry in desk.entries()] == ["9007199254.740993"]
    assert desk.balances()["a"] == Decimal("9007199254.740993")


def test_a_balance_may_outgrow_64_bits(desk):
    desk.join("a")
    for n in range(10):
        desk.remote.post(
            "/ledger/cash", {"id": f"c{n}", "participant": "a", "currency": "IDR", "amount": "9" * 12}
        )
    assert desk.balances()["a"] == 10 * (10**12 - 1) > 2**63 / 10**6


def test_a_clock_that_steps_back_does_not_reorder_the_ledger(desk, clock, moments):
    clock.advance(days=-1)
    desk.read(0, version=3)
    times = [entry["posted_at"] for entry in desk.entries()]
    assert times == sorted(times)


@pytest.mark.parametrize("statement", ["UPDATE ledger_entries SET amount = 1", "DELETE FROM ledger_entries"])
def test_the_database_itself_refuses_to_change_an_entry(desk, moments, statement):
    with pytest.raises(DatabaseError, match="append-only"), desk.platform.store.write() as tx:
        tx.write(text(statement))


COPY_OF_FIRST = (
    "INSERT INTO ledger_entries SELECT {}, posted_at, 'made-up', part, version, correction,"
    " market, start, statement, participant, debit, credit, amount, currency,"
    " debit_balance, credit_balance, hash FROM ledger_entries LIMIT 1"
)


@pytest.mark.parametrize(
    ("statement", "fault"),
    [
        ("UPDATE ledger_entries SET amount = amount + 1 WHERE sequence = 3", "entry 3 does not match"),
        ("UPDATE ledger_entries SET part = 'cash' WHERE sequence = 2", "entry 2 does not match"),
        ("UPDATE ledger_entries SET posted_at = posted_at + 1 WHERE sequence = 2", "entry 2 does not match"),
        ("DELETE FROM ledger_entries WHERE sequence = 4", "entry 4 was removed"),
        ("DELETE FROM ledger_entries WHERE sequence > 7", "removed from the end"),
        (COPY_OF_FIRST.format("(SELECT max(sequence) + 1 FROM ledger_entries)"), "changed or inserted"),
        (COPY_OF_FIRST.format(0), "entry 0 does not match"),
        ("UPDATE ledger_accounts SET balance = '5' WHERE account = 'a'", "a shows 0.000005 EUR"),
    ],
)
def test_verify_finds_a_changed_removed_or_inserted_entry(desk, moments, statement, fault):
    assert desk.remote.get("/ledger/verification")["faults"] == []
    tamper(desk, statement)
    assert fault in desk.remote.get("/ledger/verification")["faults"][0]


def test_an_anchor_shows_a_ledger_that_was_rewritten_whole(desk, moments):
    anchor = desk.entries()[3]["hash"]
    assert desk.remote.get("/ledger/verification", anchor=anchor)["faults"] == []
    tamper(desk, "DELETE FROM ledger_entries", "DELETE FROM ledger_accounts", "DELETE FROM ledger_head")
    assert desk.remote.get("/ledger/verification")["faults"] == []
    assert "anchor" in desk.remote.get("/ledger/verification", anchor=anchor)["faults"][0]


def test_the_audit_agrees_with_every_mechanism(desk):
    auctions = [play_case(desk, name, prefix=f"{n}.") for n, name in enumerate(ONE_CASE_A_MECHANISM)]
    assert desk.remote.get("/audit") == {
        "checked": len(auctions),
        "in_progress": 0,
        "findings": [],
        "next": None,
    }
    assert all(desk.auction(each)["mechanism_version"] >= 1 for each in auctions)
    hour = {"start": NOON, "end": NOON + HOUR, "value": 1, "unit": "MWh", "version": 2}
    desk.feed(readings=[hour | {"meter": meter["id"]} for meter in desk.remote.get("/meters")])
    assert {desk.auction(each)["settlement_version"] for each in auctions} == {2}
    assert len({entry["auction"] for entry in desk.entries() if entry["correction"]}) >= len(auctions) - 1
    assert desk.remote.get("/audit")["findings"] == []


@pytest.mark.parametrize(
    ("statement", "finding"),
    [
        ("UPDATE ledger_entries SET amount = 1 WHERE sequence = 1", "a, day_ahead: the ledger has -0.000001"),
        (
            f"UPDATE metering_strips SET packed_values = {packed_wh(0)} WHERE version = 2",
            "real_time: the ledger has",
        ),
        ("UPDATE intake_bids SET body = replace(body, '0.40625', '0.4')", "not those that cleared"),
        ("UPDATE ledger_entries SET credit = 'c' WHERE sequence = 1", "is not between a and farm"),
        (COPY_OF_FIRST.format(99), "no auction or cash payment"),
    ],
)
def test_the_audit_finds_what_the_books_and_readings_do_not_bear_out(desk, moments, statement, finding):
    assert desk.remote.get("/audit")["findings"] == []
    tamper(desk, statement)
    assert finding in desk.remote.get("/audit")["findings"][0]["finding"]
