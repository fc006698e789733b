import csv
from collections import Counter
from decimal import Decimal

from beancount import loader
from beancount.core import data

from tests.billing.support import FEBRUARY, JANUARY, post
from twosettle.cli import export

NEAR_TWINS = ["a-b", "A-b", "a.b", "a_b", "ab", "AB", "a-2Eb", "ID-a-2Eb", "id-a", "1", "1.", "a--b", "bank"]


def test_beancount_loads_the_export_and_finds_the_same_balances(desk, clock, command):
    desk.join("bank")
    post(desk, JANUARY, {name: f"-{place}.000001" for place, name in enumerate(NEAR_TWINS)})
    clock.advance(days=2)
    post(desk, FEBRUARY, {"a-b": "9007199254.740993"}, currency="JPY", other="market:bank")
    post(desk, JANUARY, {"a-b": "0.5"}, "real_time", version=2)
    desk.remote.post("/ledger/cash", {"id": "ref:1", "participant": "bank", "currency": "EUR", "amount": "3"})
    directives, errors, _ = loader.load_string(command("ledger", "export", "--format", "beancount"))
    assert errors == []
    ours = {each.account: each.meta["account"] for each in directives if isinstance(each, data.Open)}
    found = Counter()
    for transaction in data.filter_txns(directives):
        for posting in transaction.postings:
            found[ours[posting.account], posting.units.currency] -= posting.units.number
    balances = desk.remote.get("/ledger/balances")
    assert dict(found) == {(each["account"], each["currency"]): Decimal(each["balance"]) for each in balances}


def test_the_csv_holds_the_entries_that_match(desk, command):
    assert len(command("ledger", "export").splitlines()) == 1
    post(desk, JANUARY, {"a": "-1.5", "b": "2"})
    post(desk, FEBRUARY, {"a": "3", "b": "4"})

    def exported(*flags):
        return list(csv.DictReader(command("ledger", "export", *flags).splitlines()))

    assert [row["hash"] for row in exported()] == [entry["hash"] for entry in desk.entries()]
    (row,) = exported("--participant", "a", "--end", "2029-02-01T00:00:00Z", "--part", "day-ahead")
    assert (row["debit"], row["credit"], row["amount"]) == ("a", "farm", "1.500000")
    assert row.keys() == desk.entries()[0].keys()


def test_entries_posted_during_an_export_are_left_out(desk, monkeypatch):
    monkeypatch.setattr(export, "PAGE_ENTRIES", 2)
    post(desk, JANUARY, dict.fromkeys("abcde", "1"))
    entries = export.snapshot(desk.remote, {})
    first = next(entries)
    post(desk, FEBRUARY, dict.fromkeys("abcde", "1"))
    assert [entry["sequence"] for entry in (first, *entries)] == [1, 2, 3, 4, 5]
