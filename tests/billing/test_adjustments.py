import json
from decimal import Decimal

import pytest

from tests.billing.support import JANUARY, issue, lines, post
from twosettle.billing.orders import find_orders
from twosettle.errors import Refusal
from twosettle.processors.ledger.handler import handle
from twosettle.runtime.processor import Incoming

ADJUSTMENT = {
    "id": "fix-1",
    "debit": "a",
    "credit": "b",
    "amount": "2.5",
    "currency": "EUR",
    "reason": "agreed",
}
CASH = {"id": "bank-1", "participant": "a", "currency": "EUR", "amount": "100"}


@pytest.fixture(autouse=True)
def participants(desk):
    desk.join("a")
    desk.join("b")


def is_clean(desk):
    return desk.remote.get("/audit")["findings"] == desk.remote.get("/ledger/verification")["faults"] == []


def test_a_dry_run_shows_the_change_and_leaves_no_trace(desk):
    desk.remote.post("/ledger/cash", CASH)
    logged = desk.remote.get("/actions")
    tried = desk.remote.post("/ledger/adjustments", ADJUSTMENT, dry_run=True)
    assert [(each["account"], each["before"], each["after"]) for each in tried["changes"]] == [
        ("a", "100.000000", "97.500000"),
        ("b", "0.000000", "2.500000"),
    ]
    assert desk.remote.post("/ledger/reversals", {"id": "bank-1", "reason": "r"}, dry_run=True)["changes"]
    assert (desk.balances(), desk.remote.get("/actions")) == ({"a": 100, "cash:bank": -100}, logged)
    assert desk.remote.post("/ledger/adjustments", ADJUSTMENT) == tried | {"dry_run": False}
    assert desk.remote.get("/actions")[-1]["detail"] == ADJUSTMENT


def test_each_repair_is_posted_once_and_a_reversal_points_to_its_original(desk):
    desk.remote.post("/ledger/cash", CASH)
    assert [len(desk.remote.post("/ledger/adjustments", ADJUSTMENT)["changes"]) for _ in "12"] == [2, 0]
    assert is_clean(desk)
    for id in ("fix-1", "bank-1") * 2:
        desk.remote.post("/ledger/reversals", {"id": id, "reason": "mistyped"})
    assert [(e["cash"], e["adjustment"], e["reverses"], e["reason"]) for e in desk.entries()] == [
        ("bank-1", None, [], None),
        (None, "fix-1", [], "agreed"),
        (None, "fix-1", [2], "mistyped"),
        ("bank-1", None, [1], "mistyped"),
    ]
    assert desk.balances() == {} and is_clean(desk)
    with pytest.raises(Refusal, match="was reversed: use a new id"):
        desk.remote.post("/ledger/cash", CASH)


def test_a_reversal_that_overtakes_its_order_leaves_nothing(desk, monkeypatch):
    with monkeypatch.context() as held_up:
        held_up.setattr(desk.platform.transport, "stage", lambda tx, records: None)
        desk.remote.post("/ledger/adjustments", ADJUSTMENT)
        desk.remote.post("/ledger/reversals", {"id": "fix-1", "reason": "r"})
    assert is_clean(desk)
    with desk.platform.store.write() as tx:
        handle(tx, [Incoming(None, order) for order in find_orders(tx, "adjustment:fix-1")[::-1]])
    assert desk.entries() == [] and is_clean(desk)


def test_a_bad_adjustment_is_refused_with_its_field(desk):
    desk.remote.post("/ledger/cash", CASH)
    for field, value in (
        ("debit", "nobody"),
        ("debit", "market:none"),
        ("credit", "a"),
        ("credit", "operator:"),
        ("credit", "other:thing"),
        ("amount", "0"),
        ("amount", "-1"),
        ("amount", "0.0000001"),
        ("reason", "  "),
        ("reason", "two\nlines"),
        ("id", "bank-1"),
    ):
        with pytest.raises(Refusal) as caught:
            desk.remote.post("/ledger/adjustments", ADJUSTMENT | {field: value})
        assert caught.value.field == field
    with pytest.raises(Refusal, match="auction cancel"):
        desk.remote.post("/ledger/reversals", {"id": "wind-1", "reason": "r"})
    assert len(desk.entries()) == 1


def test_an_adjustment_goes_on_the_next_statement_whatever_its_period(desk):
    post(desk, JANUARY, {"a": "-10"})
    desk.remote.post("/ledger/adjustments", ADJUSTMENT | {"debit": "operator:goodwill", "credit": "a"})
    (statement,) = issue(desk, "2029-01", "a")
    assert (statement["adjustment"], statement["total"]) == ("2.50", "-7.50")
    assert lines(desk, statement)[-1]["reason"] == "agreed"
    desk.remote.post("/ledger/reversals", {"id": "fix-1", "reason": "not agreed after all"})
    (statement,) = issue(desk, "2031-05", "a", early=True)
    assert [(line["amount"], line["reason"]) for line in lines(desk, statement)] == [
        ("-2.50", "not agreed after all")
    ]


def test_an_adjustment_counts_against_the_credit_limit(desk):
    desk.wind_market(buyers="", price_cap=3)
    desk.remote.post("/participants", {"id": "a", "credit_limit": "4"})
    bid, auction = {"blocks": [{"mwh": 1, "value": 3, "shortfall_cost": 0}]}, desk.open()
    desk.remote.post("/ledger/adjustments", ADJUSTMENT)
    assert desk.bid("a", auction, bid)["code"] == "credit_limit"
    desk.remote.post("/ledger/reversals", {"id": "fix-1", "reason": "r"})
    assert desk.bid("a", auction, bid)["status"] == "accepted"


def test_the_commands_adjust_and_reverse_and_the_export_loads(desk, command):
    from beancount import loader

    given = ADJUSTMENT | {"credit": "operator:write-offs", "reason": 'Ørsted\'s "share" \\'}
    flags = [word for name, value in given.items() for word in (f"--{name}", value)]
    assert "nothing was done" in command("ledger", "adjust", *flags, "--dry-run")
    assert Decimal(json.loads(command("ledger", "adjust", *flags, "--json"))["changes"][0]["after"]) == -2.5
    assert "operator:write-offs" in command("ledger", "reverse", "fix-1", "--reason", "mistyped")
    directives, errors, _ = loader.load_string(command("ledger", "export", "--format", "beancount"))
    assert errors == []
    assert [each.meta["reason"] for each in directives[-2:]] == [given["reason"], "mistyped"]
