import csv
import json
import re
from datetime import timedelta
from decimal import Decimal

import pytest
from playwright.sync_api import sync_playwright

from tests.billing.support import JANUARY, document, issue, post
from tests.support.browser import FLAGS
from tests.support.market import FORECAST, HOUR, NOON
from twosettle.core.money import currency_warning, minor_unit_places
from twosettle.errors import Refusal

ISSUER = (
    *("--name", "Example Market Ltd", "--address", "1 Example Street", "--address", "Exampleton"),
    *("--tax-id", "XX123", "--iban", "gb82west12345698765432", "--tax-percent", "21", "--payment-days", "30"),
)


@pytest.fixture
def traded(desk, clock):
    """a and b each win 1 MWh for 0.40625, twice on one day and once on the next, and get all of it."""
    desk.wind_market()
    terms = {"generator": "farm", "lot_mwh": 1, "forecast": FORECAST}
    desk.market(terms=terms, fee_per_mwh="0.25", fee_fixed="1")
    auctions = [desk.cleared_example(NOON + hours * HOUR) for hours in (0, 1, 24)]
    clock.advance(days=30)
    for hours in (0, 1, 24):
        desk.read(2, NOON + hours * HOUR)
    return auctions


def test_a_month_that_is_not_settled_is_billed_only_when_asked_and_says_so(desk, traded, clock):
    later = desk.cleared_example(NOON + 32 * 24 * HOUR), desk.cleared_example(NOON + 33 * 24 * HOUR)
    desk.open(NOON + 34 * 24 * HOUR)
    clock.advance(days=60)
    desk.read(2, NOON + 32 * 24 * HOUR, quality="estimated")
    assert [desk.auction(each)["state"] for each in later] == ["provisional", "waiting"]
    assert len(issue(desk, "2030-01")) > 2
    with pytest.raises(Refusal, match=r"1 auction of wind settled on estimates, and 1 .* waiting") as refusal:
        issue(desk, "2030-02", "a")
    assert refusal.value.code == "period_not_settled"
    issue(desk, "2030-02", unsettled=True)
    for account in ("a", "farm", "fees:wind"):
        rows = json.loads(document(desk.remote, f"{account}-EUR-0002", "json").text)["unsettled"]
        assert [(row["state"], row["auctions"]) for row in rows] == [
            ("not_cleared", 1),
            ("provisional", 1),
            ("waiting", 1),
        ]
    html = document(desk.remote, "a-EUR-0002", "html").text
    assert "1 auction of wind waiting for a reading or a price, from 2030-02-12" in html
    assert "Not yet final" not in document(desk.remote, "a-EUR-0001", "html").text


def test_a_correction_to_an_earlier_period_stays_out_of_the_mean_price(desk, traded, clock):
    issue(desk, "2030-01")
    desk.cleared_example(start := NOON + 32 * 24 * HOUR)
    clock.advance(days=30)
    desk.read(2, start), desk.read(1, version=2)
    (statement,) = issue(desk, "2030-02", "a")
    issued = json.loads(document(desk.remote, statement["id"], "json").text)
    assert [(row["amount"], row["mean_price"]) for row in issued["by_day"] + issued["by_market"]] == [
        ("-0.50", None),
        ("-0.41", "-0.41"),
        ("-0.91", "-0.41"),
    ]


def test_a_statement_has_what_a_finance_office_needs(desk, traded, command):
    command("statement", "issuer", *ISSUER)
    command(
        "statement", "customer", "a", "--name", "A <Bakery>", "--address", "2 Mill Lane", "--tax-id", "XX456"
    )
    (statement,) = issue(desk, "2030-01", "a")
    totals = [
        statement[name] for name in ("day_ahead", "fee", "total", "tax", "total_with_tax", "outstanding")
    ]
    assert totals == ["-1.22", "-3.75", "-4.97", "-1.04", "-6.01", "-6.01"]
    issued = json.loads(document(desk.remote, statement["id"], "json").text)
    assert [
        (row["day"], row["mwh"], row["mean_price"]) for row in issued["by_day"] + issued["by_market"]
    ] == [
        ("2030-01-10", "2.000000", "-0.41"),
        ("2030-01-11", "1.000000", "-0.41"),
        (None, "3.000000", "-0.41"),
    ]
    first_page = document(desk.remote, statement["id"], "html").text.partition('class="detail"')[0]
    for text in (
        *(
            "Example Market Ltd",
            "Exampleton",
            "XX123",
            "A &lt;Bakery&gt;",
            "2 Mill Lane",
            "XX456",
            "2030-03-10",
        ),
        *(
            "GB82 WEST 1234 5698 7654 32",
            "Reference</dt><dd>a-EUR-0001",
            "Tax at 21%",
            "6.01 EUR",
            "a-EUR-0001-1",
        ),
    ):
        assert text in first_page
    rows = list(csv.DictReader(document(desk.remote, statement["id"], "csv").text.splitlines()))
    assert [row["amount"] for row in rows[-3:]] == ["-4.97", "-1.04", "-6.01"]
    (sold,) = issue(desk, "2030-01", "farm")
    assert desk.remote.get(f"/statements/{sold['id']}/document")["by_market"][0]["mwh"] == "6.000000"


def test_tax_is_in_the_ledger_so_paying_in_full_clears_the_account_and_a_credit_note_takes_it_back(desk):
    for name in "ab":
        desk.join(name)
    desk.remote.call("PATCH", "/billing/issuer", {"tax_percent": 5})
    desk.remote.call("PATCH", "/billing/customers/b", {"tax_percent": "0", "tax_note": "Reverse charge"})
    post(desk, JANUARY, {"a": "-10.1", "b": "-10"}, other="market:wind")
    for _ in range(2):
        assert [each["tax"] for each in issue(desk, "2029-01")] == ["-0.51", "0.00", "0.00"]
    assert "Reverse charge" in document(desk.remote, "b-EUR-0001", "html").text
    assert desk.balances()["a"] == Decimal("-10.61")
    assert issue(desk, "2029-02") == []
    answer = desk.remote.post("/statements/a-EUR-0001/credit-note", {"reason": "wrong rate"})
    assert [each["change"] for each in answer["changes"]] == ["0.510000", "-0.510000"]
    desk.remote.call("PATCH", "/billing/customers/a", {"tax_percent": "10"})
    (again,) = issue(desk, "2029-01", "a")
    cash = {"id": "c", "participant": "a", "currency": "EUR", "amount": "11.11", "statement": again["id"]}
    desk.remote.post("/ledger/cash", cash)
    assert "a" not in desk.balances() and desk.balances()["tax:payable"] == Decimal("1.01")
    assert desk.remote.get(f"/statements/{again['id']}")["outstanding"] == "0.00"


def test_details_change_only_where_given_and_a_mistyped_iban_is_refused(desk, command):
    command("statement", "issuer", *ISSUER)
    changed = json.loads(
        command("statement", "issuer", "--tax-percent", "", "--bank", "Example Bank", "--json")
    )
    assert (changed["name"], changed["tax_percent"], changed["bank"]) == (
        "Example Market Ltd",
        None,
        "Example Bank",
    )
    with pytest.raises(Refusal, match="check digits"):
        command("statement", "issuer", "--iban", "GB82WEST12345698765423")


def test_fees_follow_a_rerun_and_a_cancellation_and_the_surplus_shows_them(desk, traded, command):
    def surplus(**query):
        names = ("auctions", "awarded_mwh", "surplus", "fees", "after_fees")
        return [[Decimal(row[name]) for name in names] for row in desk.remote.get("/ledger/surplus", **query)]

    assert surplus() == [[3, 6, 2.4375, 7.5, 9.9375]]
    assert surplus(by="auction", start=NOON + HOUR) == [[1, 2, 0.8125, 2.5, 3.3125]] * 2
    command("auction", "cancel", traded[0], "--reason", "a test")
    command("auction", "rerun", traded[1], "--terms", '{"lot_mwh": 2}', "--reason", "a test")
    assert surplus() == [[2, 2, 0.8125, 2.5, 3.3125]]
    assert desk.balances()["fees:wind"] == Decimal("2.5")
    assert desk.remote.get("/audit")["findings"] == []
    assert "2030-01" in command("ledger", "surplus") and traded[2] in command(
        "ledger", "surplus", "--by", "auction"
    )


def test_minor_units_and_codes_are_those_of_iso_4217():
    assert [minor_unit_places(code) for code in ("EUR", "JPY", "KWD", "CLF", "XAU", "ERU")] == [
        2,
        0,
        3,
        4,
        2,
        2,
    ]
    assert currency_warning("CHF") is None
    assert currency_warning("ERU") == "ERU is not a currency of ISO 4217; did you mean EUR?"


@pytest.mark.browser
def test_the_summary_of_a_month_in_three_markets_prints_on_one_page(desk, command, chromium):
    desk.join("a")
    command("statement", "issuer", *ISSUER)
    for day in range(31):
        for hour, market in enumerate(("wind", "solar", "spot")):
            post(desk, JANUARY + timedelta(days=day - 9, hours=hour), {"a": "-123456.78"}, market=market)
    issue(desk, "2029-01", "a")
    first_page = document(desk.remote, "a-EUR-0001", "html").text.partition('<h2 class="detail"')[0]
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium, args=FLAGS).new_page()
        page.set_content(first_page)
        for paper in ("A4", "Letter"):
            assert len(re.findall(rb"/Type /Page\b", page.pdf(format=paper))) == 1
