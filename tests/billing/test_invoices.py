import csv
import json
import re
from decimal import Decimal

import pytest

from tests.billing.en16931 import RULES, EInvoice, broken_rules, e_invoices, fetch
from tests.billing.support import (
    CUSTOMER,
    ISSUER,
    JANUARY,
    by_account,
    document,
    issue,
    post,
    set_details,
    settle,
    spot_market,
    trade,
)
from tests.support.market import HOUR, NOON
from twosettle.billing.parties import country_codes
from twosettle.errors import Refusal


@pytest.fixture
def month(desk, clock):
    """10 MWh trade at 80, with a fee of 2. The plant makes 8 and the mill draws 9, with real time at 100."""
    spot_market(desk, fee_per_mwh="2")
    auction = trade(desk, NOON, 80)
    clock.advance(days=30)
    settle(desk, NOON, 100, plant=8, mill=9)
    return auction


def figures(statement):
    return [(each["type"], each["self_billed"], each["total"], each["tax"]) for each in statement["invoices"]]


def pay_in_full(desk, statement):
    amount = str(-Decimal(statement["total_with_tax"]))
    whose = {name: statement[name] for name in ("id", "participant", "currency")}
    desk.remote.post("/ledger/cash", whose | {"amount": amount, "statement": statement["id"]})


def test_a_plants_energy_and_its_fees_are_two_supplies_with_a_tax_each(desk, month):
    set_details(desk, "plant", self_billed_tax="Reverse charge", iban="GB82WEST12345698765432")
    issued = by_account(issue(desk, "2030-01"))
    plant, mill = issued["plant"], issued["mill"]
    assert figures(plant) == [("invoice", True, "600.00", "0.00"), ("invoice", False, "-20.00", "-5.00")]
    assert (plant["total"], plant["tax"], plant["tax_percent"]) == ("580.00", "-5.00", None)
    assert figures(mill) == [("invoice", False, "-720.00", "-180.00")] and mill["tax_percent"] == "25"
    assert issued["market:spot"]["invoices"] == issued["fees:spot"]["invoices"] == []

    energy, fees = e_invoices(desk.remote, plant)
    assert (energy.type_code, energy["TaxCategory/ID"], energy["PayableAmount"]) == ("389", "AE", "575.00")
    assert energy.all("PartyTaxScheme/CompanyID") == ["DK11111114", "DK12345674"]
    assert energy.all("InvoicedQuantity") == ["10.000000", "-2.000000"]
    assert energy.all("PriceAmount") == ["80", "100"]
    assert energy["PayeeFinancialAccount/ID"] == "GB82WEST12345698765432"
    assert (fees.type_code, fees["TaxInclusiveAmount"], fees["PayableAmount"]) == ("380", "25.00", "0.00")
    assert fees.all("RegistrationName") == ["Example Market ApS", "Example & Søn"]
    (sold,) = e_invoices(desk.remote, mill)
    assert (sold["PayableAmount"], sold["PaymentID"]) == ("900.00", "mill-EUR-0001")
    assert sold["PayeeFinancialAccount/ID"] == ISSUER["iban"]
    page = fetch(desk.remote, "plant-EUR-0001-1", "html").decode()
    for text in ("Self-billed invoice plant-EUR-0001-1", "Self-billing", "Reverse charge", "8000 Aarhus"):
        assert text in page

    pay_in_full(desk, plant), pay_in_full(desk, mill)
    assert desk.balances() == {"fees:spot": 40, "market:spot": 100, "tax:payable": 185, "cash:bank": -325}
    assert desk.remote.get("/audit")["findings"] == []


def test_a_negative_price_turns_each_supply_into_a_credit_note_and_keeps_its_tax(desk, clock):
    spot_market(desk)
    set_details(desk, "plant", self_billed_tax="10")
    trade(desk, NOON, -5)
    clock.advance(days=30)
    settle(desk, NOON, 0, plant=10, mill=10)
    issued = by_account(issue(desk, "2030-01"))
    assert figures(issued["plant"]) == [("credit_note", True, "-50.00", "-5.00")]
    assert figures(issued["mill"]) == [("credit_note", False, "50.00", "12.50")]
    (plant,), (mill,) = (e_invoices(desk.remote, issued[name]) for name in ("plant", "mill"))
    assert [(each.type_code, each["PayableAmount"]) for each in (plant, mill)] == [
        ("261", "55.00"),
        ("381", "62.50"),
    ]
    note = desk.remote.post("/statements/plant-EUR-0001/credit-note", {"reason": "A slip"})["credit_note"]
    assert [each.type_code for each in e_invoices(desk.remote, note)] == ["389"]


@pytest.mark.parametrize("repair", ["reading", "cancellation"])
def test_a_late_correction_credits_the_supply_that_was_invoiced(desk, clock, month, repair):
    set_details(desk, "plant", self_billed_tax="10")
    issue(desk, "2030-01")
    if repair == "reading":
        settle(desk, NOON, 100, version=2, plant=7)
    else:
        desk.remote.post(f"/auctions/{month}/cancellation", {"reason": "A slip"})
    clock.advance(days=30)
    (plant,) = issue(desk, "2030-02", "plant")
    fees = [] if repair == "reading" else [("credit_note", False, "20.00", "5.00")]
    total, tax, mwh = ("-100.00", "-10.00", -1) if repair == "reading" else ("-600.00", "-60.00", -8)
    assert figures(plant) == [("credit_note", True, total, tax), *fees]
    assert sum(Decimal(line["mwh"]) for line in plant["invoices"][0]["lines"]) == mwh
    note, *_ = e_invoices(desk.remote, plant)
    assert (note.type_code, note.all("InvoiceDocumentReference/ID")) == ("261", ["plant-EUR-0001-1"])


def test_cancelling_a_statement_gives_each_invoice_its_credit_note_and_changes_no_byte(desk, month):
    (plant,) = issue(desk, "2030-01", "plant")
    before = [
        fetch(desk.remote, each["id"], format) for each in plant["invoices"] for format in each["formats"]
    ]
    set_details(desk, "plant", name="Renamed", self_billed_tax="exempt")
    reason = {"reason": "Ticket #123# <b>\uffff"}
    note = desk.remote.post("/statements/plant-EUR-0001/credit-note", reason)["credit_note"]
    assert figures(note) == [
        ("credit_note", True, "-600.00", "-150.00"),
        ("credit_note", False, "20.00", "5.00"),
    ]
    assert [
        (each.type_code, each["InvoiceDocumentReference/ID"]) for each in e_invoices(desk.remote, note)
    ] == [
        ("261", "plant-EUR-0001-1"),
        ("381", "plant-EUR-0001-2"),
    ]
    assert "tax:payable" not in desk.balances()
    assert before == [
        fetch(desk.remote, each["id"], kind) for each in plant["invoices"] for kind in each["formats"]
    ]


@pytest.mark.parametrize(
    ("details", "categories"),
    [
        ({"energy_tax": "5.50", "fee_tax": "25"}, [["S", "S"]]),
        ({"energy_tax": "reverse_charge", "fee_tax": "exempt", "tax_note": "Article 1"}, [["AE", "E"]]),
        ({"energy_tax": "zero_rated", "tax_id": None, "address": list("123456")}, [["Z", "S"]]),
        ({"energy_tax": "outside_scope", "fee_tax": "7.7", "country": "NO"}, [["S"], ["O"]]),
    ],
)
def test_every_kind_of_tax_makes_a_valid_e_invoice(desk, month, details, categories):
    set_details(desk, "mill", **details)
    set_details(desk, "plant", self_billed_tax=details["energy_tax"], tax_id="12/345/67890", tax_note="Small")
    issued = by_account(issue(desk, "2030-01"))
    assert [each.all("TaxCategory/ID") for each in e_invoices(desk.remote, issued["mill"])] == categories
    assert len(e_invoices(desk.remote, issued["plant"])) == 2


def test_the_rules_find_a_wrong_figure_and_know_every_country_that_is_taken(desk, month):
    issue(desk, "2030-01")
    xml = fetch(desk.remote, "mill-EUR-0001-1")
    assert any("BR-CO-17" in rule for rule in broken_rules(xml.replace(b">180.00<", b">170.00<")))
    known = re.search(r"contains\(' (1A AD AE [A-Z ]+) ', concat", RULES.read_text())[1]
    assert len(country_codes()) > 240 and country_codes() <= set(known.split())


def test_every_missing_detail_is_named_before_anything_is_issued(desk, month):
    set_details(desk, "issuer", address=None, tax_id="12345")
    set_details(desk, "plant", name=None, tax_id=None, self_billed_tax="reverse_charge")
    set_details(desk, "mill", country=None, tax_percent="0", fee_tax="exempt")
    with pytest.raises(Refusal) as refusal:
        issue(desk, "2030-01")
    assert refusal.value.code == "missing_details"
    for detail in (
        *("the address of the issuer", "the name of plant", "the tax_id of plant", "the country of mill"),
        *(
            "a tax_id of the issuer that starts with its country",
            "in place of 0% for mill",
            "tax_note of mill",
        ),
    ):
        assert detail in refusal.value.reason
    assert desk.remote.get("/statements")["statements"] == []
    set_details(desk, "issuer", **ISSUER), set_details(desk, "plant", **CUSTOMER)
    outcome = desk.remote.order("POST", "/statements", {"month": "2030-01", "incomplete": True})
    issued = by_account(outcome["answer"])
    assert (
        "the country of mill" in outcome["warnings"][0] and len(e_invoices(desk.remote, issued["plant"])) == 2
    )
    with pytest.raises(Refusal, match="lacks details"):
        fetch(desk.remote, "mill-EUR-0001-1")


def test_no_tax_is_assumed_once_the_issuer_has_a_country(desk, month):
    set_details(desk, "issuer", self_billed_tax=None)
    set_details(desk, "mill", country="se")
    with pytest.raises(
        Refusal, match=r"energy_tax of mill, .* abroad.*self_billed_tax of the issuer, or of plant"
    ):
        issue(desk, "2030-01", incomplete=True)


@pytest.mark.parametrize(
    ("plant", "tax", "warning"),
    [
        ({}, "145.00", "bought from plant is taxed at 25%"),
        ({"tax_id": None}, "-5.00", "bought from plant gets no tax"),
        ({"tax_id": None, "tax_percent": "10"}, "58.00", "bought from plant is taxed at 10%"),
    ],
)
def test_with_one_rate_and_no_country_what_is_assumed_is_said(desk, month, plant, tax, warning):
    set_details(desk, "issuer", country=None, self_billed_tax=None)
    set_details(desk, "plant", **plant)
    outcome = desk.remote.order("POST", "/statements", {"month": "2030-01"})
    issued = by_account(outcome["answer"])
    assert (issued["plant"]["tax"], issued["mill"]["tax"]) == (tax, "-180.00")
    assert warning in outcome["warnings"][0] and "the country of the issuer" in outcome["warnings"][1]


def test_an_adjustment_takes_the_tax_of_the_supply_that_it_changes(desk, month):
    set_details(desk, "plant", self_billed_tax="10", fee_tax="20")
    for id, other, amount, supply in (
        ("outage", "operator:goodwill", "100", "self_billed"),
        ("rebate", "fees:spot", "10", None),
        ("gift", "operator:goodwill", "4", None),
        ("tax", "tax:payable", "1", None),
    ):
        order = {"id": id, "debit": other, "credit": "plant", "amount": amount, "supply": supply}
        desk.remote.post("/ledger/adjustments", order | {"currency": "EUR", "reason": "Agreed"})
    outcome = desk.remote.order("POST", "/statements", {"month": "2030-01", "participant": "plant"})
    (plant,) = outcome["answer"]
    assert figures(plant) == [("invoice", True, "700.00", "70.00"), ("invoice", False, "-6.00", "-1.00")]
    assert plant["total_with_tax"] == "764.00" and "names no supply" in outcome["warnings"][0]
    e_invoices(desk.remote, plant), pay_in_full(desk, plant)
    assert "plant" not in desk.balances()


def test_the_invoices_add_up_to_their_statement_whatever_is_rounded(desk):
    desk.join("a")
    set_details(desk, "issuer", **ISSUER), set_details(desk, "a", **CUSTOMER)
    for part, version in (("day_ahead", 1), ("real_time", 1), ("real_time", 2)):
        post(desk, JANUARY, {"a": "-1.0049"}, part, version)
        post(desk, JANUARY + HOUR, {"a": "2.3351"}, part, version, market="solar")
    (statement,) = issue(desk, "2029-01", "a")
    for name in ("total", "tax", "total_with_tax"):
        assert sum(Decimal(each[name]) for each in statement["invoices"]) == Decimal(statement[name])
    assert sum(Decimal(each["payable"]) for each in statement["invoices"]) == Decimal(
        statement["total_with_tax"]
    )
    assert len(e_invoices(desk.remote, statement)) == 2


def test_yen_have_an_e_invoice_and_a_currency_with_three_places_is_named(desk):
    desk.join("a")
    set_details(desk, "issuer", **ISSUER), set_details(desk, "a", **CUSTOMER)
    for currency in ("JPY", "KWD"):
        post(desk, JANUARY, {"a": "-100.4"}, currency=currency)
    assert (
        e_invoices(desk.remote, issue(desk, "2029-01", "a", currency="JPY")[0])[0]["PayableAmount"] == "125"
    )
    with pytest.raises(Refusal, match="which KWD is not"):
        issue(desk, "2029-01", "a")


def test_a_participant_gets_its_own_invoices_and_no_others(desk, month):
    issue(desk, "2030-01")
    own = desk.as_("mill")
    assert own.get("/billing/invoices/mill-EUR-0001-1")["total"] == "-720.00"
    for invoice in ("plant-EUR-0001-1", "mill-EUR-0001-2", "mill-EUR-0001"):
        with pytest.raises(Refusal, match="there is no invoice"):
            fetch(own, invoice)


def test_a_mistyped_detail_is_named(desk):
    assert "no valid VAT number" in set_details(desk, "issuer", tax_id="DK12345675")["warnings"][0]
    assert set_details(desk, "issuer", tax_id="DK12345674")["warnings"] == []
    for field, text, advice in (("country", "UK", "ISO 3166"), ("fee_tax", "revers", "reverse_charge")):
        with pytest.raises(Refusal, match=advice):
            set_details(desk, "issuer", **{field: text})


def test_one_command_writes_every_document_and_again_changes_nothing(desk, month, command, tmp_path):
    out = tmp_path / "out" / "january"
    order = ("statement", "issue", "--all", "--month", "2030-01", "--early", "--out", str(out))
    command(*order, "--dry-run")
    assert not out.exists()
    command(*order)
    written = {path.name: path.read_bytes() for path in out.iterdir()}
    assert len(written) == 4 * 3 + 3 * 2 + 1 and "fees+spot-EUR-0001.csv" in written
    assert written["mill-EUR-0001.html"] == document(desk.remote, "mill-EUR-0001", "html").content
    assert EInvoice(written["plant-EUR-0001-1.xml"]).type_code == "389"
    command(*order)
    assert written == {path.name: path.read_bytes() for path in out.iterdir()}
    command("statement", "cancel", "mill-EUR-0001", "--reason", "A slip", "--out", str(out))
    register = csv.DictReader((out / "invoices-2030-01-01-2030-01-31.csv").read_text().splitlines())
    assert [(row["invoice"], row["tax"]) for row in register] == [
        ("mill-EUR-0001-1", "-180.00"),
        ("plant-EUR-0001-1", "150.00"),
        ("plant-EUR-0001-2", "-5.00"),
        ("mill-EUR-0002-1", "180.00"),
    ]
    (out / "plant-EUR-0001.csv").write_text("mine")
    with pytest.raises(Refusal, match="is another document"):
        command("statement", "issue", "plant", *order[3:])


def test_show_gives_the_summary_and_the_lines_only_when_asked(desk, month, command):
    issue(desk, "2030-01")
    summary = command("statement", "show", "plant-EUR-0001")
    assert re.search(r"spot +8.000000 +10.000000 +-2.000000", summary) and "plant-EUR-0001-2" in summary
    assert month not in summary and month in command("statement", "show", "plant-EUR-0001", "--lines")
    assert len(json.loads(command("statement", "show", "plant-EUR-0001", "--json"))["lines"]) == 3
    assert "Imbalance: spot" in command("statement", "show", "plant-EUR-0001-1")
    assert EInvoice(command("statement", "show", "plant-EUR-0001-2", "--format", "xml").encode())
    with pytest.raises(Refusal, match="name plant-EUR-0001-1 or plant-EUR-0001-2"):
        command("statement", "show", "plant-EUR-0001", "--format", "xml")
