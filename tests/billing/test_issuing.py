import random
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import pytest
from sqlalchemy import exc, text

from tests.billing.support import FEBRUARY, JANUARY, MARCH, document, issue, lines, post
from tests.support.market import HOUR, NOON
from twosettle.billing.issued import save_statements
from twosettle.billing.issuing import prepare_statements
from twosettle.billing.period import IssueStatements
from twosettle.errors import Refusal


def refusal(desk, *arguments, **order):
    with pytest.raises(Refusal) as caught:
        issue(desk, *arguments, **order)
    return caught.value


def test_a_revision_and_a_late_settlement_go_on_the_next_statement_and_change_no_byte(desk, clock):
    desk.wind_market()
    revised, late = desk.cleared_example(), desk.cleared_example(NOON + HOUR)
    desk.read(1)
    clock.advance(days=30)
    january = issue(desk, "2030-01", unsettled=True)
    assert {each["participant"]: each["day_ahead"] for each in january} == {
        "a": "-0.81",
        "b": "-0.81",
        "farm": "1.62",
    }

    def documents():
        kinds = ("html", "csv", "json")
        return [document(desk.remote, each["id"], kind).content for each in january for kind in kinds]

    before = documents()
    desk.read(0, version=2)
    desk.read(0, NOON + HOUR)
    desk.remote.post("/participants", {"id": "a", "name": "Renamed"})
    clock.advance(days=30)
    assert issue(desk, "2030-01") == january
    february = issue(desk, "2030-02")
    assert documents() == before
    assert [(line["kind"], line["auction"], line["late"]) for line in lines(desk, february[-1])] == [
        ("real_time", late, True),
        ("correction", revised, True),
    ]
    for account, balance in desk.balances().items():
        own = [each for each in january + february if each["participant"] == account]
        assert (
            sum(Decimal(each["total"]) for each in own) + Decimal(own[-1]["rounding_carried_forward"])
            == balance
        )


def test_every_entry_is_on_exactly_one_statement_of_each_side(any_desk):
    desk, chance, issued, versions = any_desk, random.Random(7), [], {}
    for month in range(1, 7):
        for _ in range(12):
            start = datetime(2029, chance.randint(1, min(6, month + 2)), chance.randint(1, 3), tzinfo=UTC)
            currency = chance.choice(["EUR", "JPY"])
            version = versions[start, currency] = versions.get((start, currency), 0) + 1
            amounts = {name: f"{chance.uniform(-9, 9):.6f}" for name in chance.sample("abcdef", 2)}
            post(desk, start, amounts, "real_time", version, currency)
        issued += issue(desk, f"2029-{month:02d}")
    billed = [(each, line) for each in issued for line in lines(desk, each)]
    entries = desk.entries()
    for entry in entries:
        for account in (entry["debit"], entry["credit"]):
            holders = [
                each
                for each, line in billed
                if each["participant"] == account
                and line["first_sequence"] <= entry["sequence"] <= line["last_sequence"]
            ]
            assert len(holders) == 1
            assert entry["start"] < holders[0]["end"]
    assert sum(line["entries"] for _, line in billed) == 2 * len(entries)
    for balance in desk.remote.get("/ledger/balances"):
        key = (balance["account"], balance["currency"])
        own = [each for each in issued if (each["participant"], each["currency"]) == key]
        total = sum(Decimal(each["total"]) for each in own)
        assert total + Decimal(own[-1]["rounding_carried_forward"]) == Decimal(balance["balance"])


def test_a_sum_beyond_64_bits_is_exact_and_the_database_refuses_changes(any_desk):
    post(any_desk, JANUARY, {f"buyer-{number}": "-999999999999.999999" for number in range(11)})
    (statement,) = issue(any_desk, "2029-01", "farm")
    assert (statement["exact_total"], statement["total"]) == ("10999999999999.999989", "11000000000000.00")
    for table, column in (("statements_issued", "id"), ("statements_documents", "format")):
        for change in (f"DELETE FROM {table}", f"UPDATE {table} SET {column} = {column}"):
            with pytest.raises(exc.DBAPIError, match="append-only"), any_desk.platform.store.write() as tx:
                tx.write(text(change))


def test_a_month_follows_the_markets_local_clock(desk):
    desk.wind_market(buyers="", calendar={"timezone": "Europe/Brussels", "first_day": "2031-01-01"})
    first, after = datetime(2029, 2, 28, 23, tzinfo=UTC), datetime(2029, 3, 31, 22, tzinfo=UTC)
    for start, amount in ((first, "1"), (after - timedelta(minutes=15), "2"), (after, "4")):
        post(desk, start, {"a": amount})
    (march,) = issue(desk, "2029-03", "a")
    assert (march["start"], march["end"]) == ("2029-02-28T23:00:00Z", "2029-03-31T22:00:00Z")
    assert march["total"] == "3.00"
    days = {"first_day": "2029-03-01", "last_day": "2029-03-31", "timezone": "Europe/Brussels"}
    assert issue(desk, None, "a", **days) == [march]
    assert issue(desk, "2029-04", "a")[0]["total"] == "4.00"


def test_an_overlap_is_refused_and_then_nobody_gets_a_statement(desk):
    post(desk, JANUARY, {"a": "1", "b": "1"})
    issue(desk, "2029-01", "b")
    for order in (
        {"first_day": "2029-01-05", "last_day": "2029-02-04"},
        {"month": "2029-01", "timezone": "Asia/Tokyo"},
    ):
        assert "overlaps that of b-EUR-0001" in refusal(desk, **order).reason
    assert [each["id"] for each in desk.remote.get("/statements")["statements"]] == ["b-EUR-0001"]
    assert refusal(desk, "2028-12", "b").code == "conflict"


def test_a_month_with_entries_cannot_be_skipped_but_an_empty_one_can(desk):
    post(desk, JANUARY, {"a": "1"})
    post(desk, MARCH, {"a": "2"})
    assert "2029-01-10" in refusal(desk, "2029-03").reason
    issue(desk, "2029-01")
    assert issue(desk, "2029-02") == []
    assert [each["total"] for each in issue(desk, "2029-03")] == ["2.00", "-2.00"]


def test_a_period_that_has_not_ended_is_issued_only_on_request(desk):
    post(desk, NOON, {"a": "1"})
    assert refusal(desk, "2030-01").code == "period_not_ended"
    assert len(issue(desk, "2030-01", early=True)) == 2


def test_two_runs_at_once_cannot_bill_the_same_entry(desk):
    post(desk, FEBRUARY, {"a": "1"})
    with desk.platform.store.read() as tx:
        stale = prepare_statements(tx, IssueStatements(month="2029-02"))
    issue(desk, None, "a", first_day="2029-02-01", last_day="2029-02-15")
    with pytest.raises(Refusal, match="meanwhile"), desk.platform.store.write() as tx:
        save_statements(tx, stale.drafts)


def test_a_bad_order_is_refused_with_its_field(desk):
    desk.join("idle")
    post(desk, JANUARY, {"a": "1"})
    for order, field in (
        ({}, ""),
        ({"month": "2029-13"}, "month"),
        ({"month": "0001-01"}, "month"),
        ({"month": "2029-01", "last_day": "2029-01-31"}, ""),
        ({"first_day": "2029-01-02", "last_day": "2029-01-01"}, "last_day"),
        ({"first_day": "2020-01-01", "last_day": "2029-01-31"}, "last_day"),
        ({"month": "2029-01", "timezone": "Mars/Olympus"}, "timezone"),
        ({"month": "2029-01", "participant": "nobody"}, "participant"),
        ({"month": "2029-01", "participant": "idle"}, "participant"),
        ({"month": "2029-01", "participant": "a", "currency": "USD"}, "participant"),
    ):
        assert refusal(desk, **order).field == field, order
    assert desk.remote.get("/statements")["statements"] == []
