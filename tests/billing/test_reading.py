import csv
import json
from decimal import Decimal

import pytest

from tests.billing.support import FEBRUARY, JANUARY, document, issue, post
from twosettle.billing.spreadsheet import cell
from twosettle.errors import Refusal


@pytest.fixture
def billed(desk):
    for name in ("a", "b", "farm"):
        desk.join(name)
    post(desk, JANUARY, {"a": "-100.004", "b": "-20"})
    issue(desk, "2029-01")
    return desk


def pay(desk, id, amount, **rest):
    order = {"id": id, "participant": "a", "currency": "EUR", "amount": amount, "statement": "a-EUR-0001"}
    desk.remote.post("/ledger/cash", order | rest)


def standing(desk, statement):
    found = desk.remote.get(f"/statements/{statement}")
    return found["total"], found["paid"], found["outstanding"]


def test_cash_shows_beside_its_statement_and_is_never_billed(billed):
    issued = document(billed.remote, "a-EUR-0001", "html").content
    pay(billed, "first", "60")
    pay(billed, "first", "60")
    assert standing(billed, "a-EUR-0001") == ("-100.00", "-60.00", "-40.00")
    pay(billed, "too-much", "50")
    pay(billed, "refund", "-10")
    pay(billed, "deposit", "7", statement=None)
    pay(billed, "payout", "-120", participant="farm", statement="farm-EUR-0001")
    assert standing(billed, "a-EUR-0001") == ("-100.00", "-100.00", "0.00")
    assert standing(billed, "farm-EUR-0001") == ("120.00", "120.00", "0.00")
    assert document(billed.remote, "a-EUR-0001", "html").content == issued
    assert issue(billed, "2029-02") == []


def test_cash_that_does_not_fit_its_statement_is_refused(billed):
    wrong = {"statement": "a-EUR-0002", "participant": "b", "currency": "USD", "amount": "0.001"}
    for field, value in wrong.items():
        with pytest.raises(Refusal) as caught:
            pay(billed, "wrong", **{"amount": "1", field: value})
        assert caught.value.field == field
    assert billed.entries(part="cash") == []


def test_a_participant_sees_only_its_own_and_issues_none(billed):
    own = billed.as_("a")
    assert [each["id"] for each in own.get("/statements")["statements"]] == ["a-EUR-0001"]
    assert own.get("/statements/a-EUR-0001/document")["total"] == "-100.00"
    for call, code in (
        (lambda: own.get("/statements", participant="b"), "forbidden"),
        (lambda: own.get("/statements/b-EUR-0001"), "not_found"),
        (lambda: document(own, "b-EUR-0001", "csv"), "not_found"),
        (lambda: own.post("/statements", {"month": "2029-02", "participant": "a"}), "forbidden"),
    ):
        with pytest.raises(Refusal) as caught:
            call()
        assert caught.value.code == code
    paged = billed.remote.pages("/statements", "statements", limit=1)
    assert [each["participant"] for each in paged] == ["farm", "b", "a"]


def test_a_name_stays_text_and_a_debt_stays_a_number(desk):
    name = '=1+1,"Ørsted" <script>alert(1)</script> {{ 7 * 7 }}'
    desk.remote.post("/participants", {"id": "a", "name": name})
    post(desk, JANUARY, {"a": "-1234.5"})
    post(desk, JANUARY, {"a": "0.255"}, "real_time")
    issue(desk, "2029-01")
    page = document(desk.remote, "a-EUR-0001", "html")
    assert "<script" not in page.text
    assert "Ørsted&#34; &lt;script&gt;alert(1)&lt;/script&gt; {{ 7 * 7 }}" in page.text
    assert "Owed by a: <strong>1,234.24 EUR" in page.text
    *rows, total = csv.DictReader(document(desk.remote, "a-EUR-0001", "csv").text.splitlines())
    assert [(row["name"], row["amount"]) for row in rows] == [(f"'{name}", "-1234.50"), (f"'{name}", "0.26")]
    assert (total["kind"], Decimal(total["amount"])) == ("total", Decimal("-1234.24"))


@pytest.mark.parametrize(
    "text", ["=A1", "+A1", "-A1", "@A1", "  =A1", "\t=A1", "\uff1dA1", 'x;"=A1', "x; -A1"]
)
def test_no_piece_of_a_name_starts_a_formula(text):
    for piece in cell(text).replace("\t", ";").split(";"):
        assert piece in ("x", "'") or piece.startswith("'")


def test_the_commands_issue_list_show_and_pay(billed, command):
    post(billed, FEBRUARY, {"a": "-5"})
    days = ("--first-day", "2029-02-01", "--last-day", "2029-02-28")
    assert "a-EUR-0002" in command("statement", "issue", "a", *days, "--early")
    payment = ("--id", "bank-1", "--currency", "EUR", "--received", "2", "--statement", "a-EUR-0002")
    command("ledger", "cash", "a", *payment)
    listed = command("statement", "list", "--participant", "a", "--json").splitlines()
    assert [json.loads(line)["outstanding"] for line in listed] == ["-3.00", "-100.00"]
    assert command("statement", "show", "a-EUR-0002").split()[-4:] == ["-5.00", "-2.00", "-3.00", "EUR"]
    as_issued = document(billed.remote, "a-EUR-0002", "csv").text
    assert command("statement", "show", "a-EUR-0002", "--format", "csv") == as_issued
    with pytest.raises(Refusal, match="--all"):
        command("statement", "issue", "--month", "2029-02")
