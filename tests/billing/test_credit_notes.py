import gzip
import random
from collections import Counter
from datetime import UTC, datetime
from decimal import Decimal

import pytest

from tests.billing.support import FEBRUARY, JANUARY, MARCH, document, issue, lines, post
from tests.stores.make import FOLDER, opened
from tests.support.market import EXAMPLE_BIDS
from twosettle.errors import Refusal
from twosettle.processors.wiring import STORE_FILE


def cancel(desk, statement, **query):
    return desk.remote.post(f"/statements/{statement}/credit-note", {"reason": "wrong <b>"}, **query)


def standing(desk, statement):
    found = desk.remote.get(f"/statements/{statement}")
    return found["paid"], found["outstanding"]


def test_a_mistyped_year_is_named_by_all_and_a_credit_note_lets_billing_go_on(desk, command):
    post(desk, JANUARY, {"a": "-1", "b": "-1"})
    issue(desk, "2029-01")
    issue(desk, "2092-02", "a", early=True)
    post(desk, FEBRUARY, {"a": "-2", "b": "-2"})
    with pytest.raises(Refusal, match=r"a-EUR-0002, for 2092-02-01.*statement cancel"):
        issue(desk, "2029-02")
    assert "a-EUR-0003" in command("statement", "cancel", "a-EUR-0002", "--reason", "mistyped year")
    assert [(each["id"], each["total"]) for each in issue(desk, "2029-02")] == [
        ("a-EUR-0004", "-2.00"),
        ("b-EUR-0002", "-2.00"),
        ("farm-EUR-0002", "4.00"),
    ]


def test_an_earlier_statement_is_cancelled_and_issued_again_and_no_document_changes(desk):
    for month, start in (("2029-01", JANUARY), ("2029-02", FEBRUARY)):
        post(desk, start, {"a": f"-{start.month}0.004"})
        issue(desk, month)
    before = document(desk.remote, "a-EUR-0001", "html").content
    tried = cancel(desk, "a-EUR-0001", dry_run=True)
    assert desk.remote.get("/statements/a-EUR-0001")["cancelled_by"] is None
    note = cancel(desk, "a-EUR-0001")["credit_note"]
    assert note == tried["credit_note"] == cancel(desk, "a-EUR-0001")["credit_note"]
    assert (note["id"], note["cancels"], note["total"]) == ("a-EUR-0003", "a-EUR-0001", "10.00")
    assert standing(desk, "a-EUR-0001") == standing(desk, "a-EUR-0003") == ("0.00", "0.00")
    page = document(desk.remote, note["id"], "html").text
    assert "Credit note a-EUR-0003" in page and "wrong &lt;b&gt;" in page and "Owed" not in page
    (again,) = issue(desk, "2029-01", "a")
    assert [line["exact"] for line in lines(desk, again)] == ["-10.004000"]
    assert document(desk.remote, "a-EUR-0001", "html").content == before
    post(desk, MARCH, {"a": "-30"})
    assert issue(desk, "2029-03", "a")[0]["exact_total"] == "-30.000000"
    with pytest.raises(Refusal, match="is a credit note"):
        cancel(desk, note["id"])


@pytest.mark.parametrize("seed", [1, 2])
def test_any_mix_of_cancellations_bills_each_entry_once_and_loses_no_rounding(any_desk, seed):
    desk, chance, versions = any_desk, random.Random(seed), Counter()
    for month in range(1, 7):
        for _ in range(6):
            start = datetime(2029, chance.randint(1, min(6, month + 1)), chance.randint(1, 2), tzinfo=UTC)
            versions[start] += 1
            post(
                desk,
                start,
                {chance.choice("ab"): f"{chance.uniform(-0.1, 0.1):.6f}"},
                "real_time",
                versions[start],
            )
        issue(desk, f"2029-{month:02d}")
        issued = [each for each in desk.remote.get("/statements")["statements"] if not each["cancels"]]
        wrong = chance.sample(issued, 2)
        for each in wrong:
            cancel(desk, each["id"])
        for each in sorted(wrong, key=lambda each: each["start"]):
            issue(desk, each["first_day"][:7], each["participant"])
    issue(desk, "2029-07")
    for account, balance in desk.balances().items():
        own = desk.remote.get("/statements", participant=account)["statements"]
        billed = [
            line
            for each in own
            if not (each["cancels"] or each["cancelled_by"])
            for line in lines(desk, each)
        ]
        assert len({line["first_sequence"] for line in billed}) == len(billed)
        assert sum(line["entries"] for line in billed) == len(desk.entries(participant=account))
        assert (
            sum(Decimal(each["total"]) for each in own) + Decimal(own[0]["rounding_carried_forward"])
            == balance
        )
        for each in own:
            assert sum(Decimal(line["amount"]) for line in lines(desk, each)) == Decimal(each["total"])


def test_a_statement_of_the_release_keeps_its_bytes_and_is_followed_cancelled_and_issued_again(tmp_path):
    (tmp_path / STORE_FILE).write_bytes(gzip.decompress((FOLDER / "0002.sqlite.gz").read_bytes()))
    with opened(data_dir=tmp_path) as desk:
        before = document(desk.remote, "a-EUR-0001", "html").content
        old = desk.remote.get("/statements/a-EUR-0001")
        assert (old["total_with_tax"], old["tax"], old["due_date"]) == (old["total"], "0.00", "2030-03-07")
        (february,) = issue(desk, "2030-02", "a", timezone="UTC", early=True)
        assert {line["kind"] for line in lines(desk, february)} == {"correction"}
        assert Decimal(cancel(desk, old["id"])["credit_note"]["total"]) == -Decimal(old["total"])
        assert (
            issue(desk, "2030-01", "a", timezone="UTC", unsettled=True)[0]["exact_total"]
            == old["exact_total"]
        )
        assert document(desk.remote, "a-EUR-0001", "html").content == before
        assert desk.remote.post("/ledger/reversals", {"id": "c", "reason": "r"})["changes"]
        assert desk.remote.get("/audit")["findings"] == []


def test_cash_is_attached_later_moved_and_reversed(desk, command):
    desk.join("a")
    post(desk, JANUARY, {"a": "-10", "b": "-1"})
    issue(desk, "2029-01")
    desk.remote.post("/ledger/cash", {"id": "bank-1", "participant": "a", "currency": "EUR", "amount": "10"})

    def attach(statement):
        command("ledger", "attach", "bank-1", "--statement", statement, "--reason", "no reference")

    attach("a-EUR-0001")
    attach("a-EUR-0001")
    assert standing(desk, "a-EUR-0001") == ("-10.00", "0.00")
    assert "10.00 EUR of cash counts" in command(
        "statement", "cancel", "a-EUR-0001", "--reason", "old address"
    )
    assert standing(desk, "a-EUR-0001") == ("-10.00", "10.00")
    issue(desk, "2029-01")
    attach("")
    assert standing(desk, "a-EUR-0001") == ("0.00", "0.00")
    for wrong, why in (("b-EUR-0001", "is b"), ("a-EUR-0001", "cancelled"), ("a-EUR-0002", "credit note")):
        with pytest.raises(Refusal, match=why):
            attach(wrong)
    attach("a-EUR-0003")
    assert standing(desk, "a-EUR-0003") == ("-10.00", "0.00")
    desk.remote.post("/ledger/reversals", {"id": "bank-1", "reason": "bounced"})
    assert standing(desk, "a-EUR-0003") == ("0.00", "-10.00")


def test_what_is_outstanding_is_shown_by_age_and_each_way_apart(desk, clock, command):
    desk.join("a")
    desk.remote.call("PATCH", "/billing/customers/a", {"payment_days": 10})
    first_due = None
    for month, amount in enumerate(("-1", "-2", "-4", "8", "-16"), start=1):
        post(desk, JANUARY.replace(month=month), {"a": amount, "b": "-1"})
        first_due = first_due or issue(desk, "2029-01", "a")[0]["due_date"]
        issue(desk, f"2029-{month:02d}")
        clock.advance(days=30 * (month < 5))
    desk.remote.post("/ledger/cash", {"id": "c", "participant": "a", "currency": "EUR", "amount": "3"})
    assert first_due == "2030-01-19"
    debt, credit = desk.as_("a").get("/billing/overdue")
    ages = ("not_due", "days_1_to_30", "days_31_to_60", "days_61_to_90", "over_90_days", "overdue")
    assert [debt[age] for age in ages] == ["-16.00", "0.00", "-4.00", "-2.00", "-1.00", "-7.00"]
    assert (debt["statements"][0], debt["unattached_cash"]) == ("a-EUR-0001", "3.000000")
    assert credit["days_1_to_30"] == "8.00"
    for day, overdue in (("2030-01-19", "0.00"), ("2030-01-20", "-1.00")):
        assert desk.remote.get("/billing/overdue", on=day)[0]["overdue"] == overdue
    assert "over 90 days" in command("statement", "overdue")


def test_a_late_auction_that_was_cancelled_and_revived_has_its_energy_counted_once(desk):
    desk.wind_market()
    auction = desk.open()
    order = {"participant": "a", "early": True}
    gift = {"id": "gift", "debit": "operator:goodwill", "credit": "a", "amount": "1", "currency": "EUR"}
    desk.remote.post("/ledger/adjustments", gift | {"reason": "Welcome"})
    desk.remote.post("/statements", order | {"month": "2030-01"})
    for name, bid in EXAMPLE_BIDS.items():
        desk.bid(name, auction, bid)
    desk.close(auction)
    for what in ("cancellation", "reruns"):
        desk.remote.post(f"/auctions/{auction}/{what}", {"reason": "A slip"})
    desk.remote.post("/statements", order | {"month": "2030-02"})
    (row,) = desk.remote.get("/statements/a-EUR-0002/document", format="json")["by_market"]
    assert (row["mwh"], row["amount"]) == ("1.000000", "-0.41")
