"""Writes an invoice as an e-invoice of EN 16931, in UBL 2.1. BT and BG number the standard's terms."""

import re
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

from twosettle.billing.models import Invoice, InvoiceLine, InvoiceTax, StatementDocument
from twosettle.billing.parties import Party
from twosettle.billing.taxes import is_percentage, rate_of, tax_words
from twosettle.core.money import currency_warning, minor_unit_places

Terms = dict[str, Any]

_TYPE_CODES = {
    ("invoice", False): "380",
    ("credit_note", False): "381",
    ("invoice", True): "389",
    ("credit_note", True): "261",
}
_CATEGORIES = {"reverse_charge": "AE", "exempt": "E", "zero_rated": "Z", "outside_scope": "O"}
_MEGAWATT_HOUR, _ONE = "MWH", "C62"
_CREDIT_TRANSFER, _SET_OFF, _UNSTATED = "30", "97", "1"
_GENERAL_NOTE = "AAI"
_NOT_IN_XML = re.compile("[\ufffe\uffff]")


def missing_details(statement: StatementDocument, invoice: Invoice) -> Iterator[str]:
    """Names what the standard needs and the statement lacks. {} stands for the customer."""
    rules = {each.tax_rule for each in invoice.taxes}
    for whose, party, is_seller in (
        ("the issuer", statement.issuer or Party(), not invoice.self_billed),
        ("{}", statement.named_customer, invoice.self_billed),
    ):
        given = {"name": party.name, "address": "".join(party.address or ()), "country": party.country}
        if is_seller and rules != {"outside_scope"}:
            given["tax_id"] = party.tax_id
        yield from (f"the {field} of {whose}" for field, text in given.items() if not (text or "").strip())
        if "reverse_charge" in rules and not is_seller and not party.vat_number:
            yield f"a tax_id of {whose} that starts with its country, for the reverse charge"
    if "exempt" in rules and not (statement.named_customer.tax_note or "").strip():
        yield "the tax_note of {}, to say why it is exempt"
    if "0" in rules:
        yield "in place of 0% for {}, one of reverse_charge, exempt, zero_rated and outside_scope"
    if None in rules:
        yield "the tax of {}"
    if currency_warning(statement.currency) or minor_unit_places(statement.currency) > 2:
        yield f"a currency of ISO 4217 with at most two decimal places, which {statement.currency} is not"


def _party(party: Party, account: str | None, is_taxed: bool) -> Terms:
    first, second, *rest = (party.address or []) + ["", ""]
    vat_number = party.vat_number if is_taxed else None
    # A seller needs an identifier of some kind.
    identifier = account or (None if vat_number else party.tax_id or party.name)
    return {
        "name": party.name,
        "identifiers": {None: identifier} if identifier else None,
        "addr_l1": first,
        "addr_l2": second,
        "addr_l3": ", ".join(filter(None, rest)),
        "postcode": party.postcode,
        "city": party.city,
        "country_code": party.country,
        "vat_identifier": vat_number,
    }


def _signed(amount: str, invoice: Invoice) -> str:
    return f"{Decimal(amount) * invoice.sign:zf}"


def _category(rule: str | None) -> tuple[str, str | None]:
    """Gives a rule's category of VAT, and its percentage."""
    if is_percentage(rule):
        return "S", rule
    return _CATEGORIES[rule or ""], None if rule == "outside_scope" else "0"


def _line(number: int, line: InvoiceLine, invoice: Invoice) -> Terms:
    """Writes a line. The standard has no negative price, so the quantity takes the amount's sign."""
    amount, (category, percent) = Decimal(_signed(line.amount, invoice)), _category(line.tax_rule)
    quantity = abs(Decimal(line.mwh or 1))
    terms: Terms = {
        "BT-126": str(number),
        "BT-129": f"{quantity.copy_sign(amount):f}",
        "BT-130": _MEGAWATT_HOUR if line.mwh else _ONE,
        "BT-131": f"{amount:f}",
        "BT-134": line.first_day,
        "BT-135": line.last_day,
        "BT-146": f"{round(abs(amount) / quantity, 8).normalize():f}",
        "BT-151": category,
        "BT-152": percent,
        "BT-153": line.description,
    }
    if line.mwh and line.price and line.price.startswith("-"):
        terms["BT-154"] = f"{_signed(line.mwh, invoice)} MWh at a mean price of {line.price}"
    return terms


def _breakdown(row: InvoiceTax, invoice: Invoice, note: str | None) -> Terms:
    category, percent = _category(row.tax_rule)
    terms = {"BT-116": _signed(row.taxable, invoice), "BT-117": _signed(row.tax, invoice)}
    reason = None if category in ("S", "Z") else note if category == "E" else tax_words(row.tax_rule)
    return terms | {"BT-118": category, "BT-119": percent, "BT-120": reason}


def _payment(statement: StatementDocument, invoice: Invoice) -> Terms:
    payable = Decimal(invoice.payable)
    terms: Terms = {"BT-20": statement.terms_of(invoice), "BT-9": statement.due_date, "BT-83": statement.id}
    payee = statement.named_customer if payable > 0 else statement.issuer or Party()
    if payable and payee.iban and not statement.cancels:
        return terms | {"BT-81": _CREDIT_TRANSFER, "BT-84": payee.iban.replace(" ", ""), "BT-85": payee.name}
    return terms | {"BT-81": _UNSTATED if payable else _SET_OFF}


def _as_xml_text(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _as_xml_text(each) for name, each in value.items() if each is not None}
    if isinstance(value, list):
        return list(map(_as_xml_text, value))
    return _NOT_IN_XML.sub("\ufffd", value) if isinstance(value, str) else value


def write_e_invoice(statement: StatementDocument, invoice: Invoice) -> bytes:
    """Writes an invoice that has no `missing_details`."""
    # The library loads slowly, and only issuing needs it.
    from facturx import generate_ubl_xml

    customer, issuer = statement.named_customer, statement.issuer or Party()
    is_taxed = invoice.taxes[0].tax_rule != "outside_scope"
    ours, theirs = _party(issuer, None, is_taxed), _party(customer, statement.participant, is_taxed)
    seller, buyer = (theirs, ours) if invoice.self_billed else (ours, theirs)
    if is_taxed and not seller["vat_identifier"]:
        seller["tax_identifier"] = (customer if invoice.self_billed else issuer).tax_id
    is_all_taxed = all(rate_of(each.tax_rule) for each in invoice.taxes)
    notes = ["Self-billing" if invoice.self_billed else None, statement.reason]
    notes.append(None if is_all_taxed else customer.tax_note)
    set_off = Decimal(invoice.total_with_tax) - Decimal(invoice.payable)
    terms = {
        "BT-1": invoice.id,
        "BT-2": statement.issue_day,
        "BT-3": _TYPE_CODES[invoice.type, invoice.self_billed],
        "BT-5": statement.currency,
        "BT-10": statement.id,
        "BG-1": [{"BT-21": _GENERAL_NOTE, "BT-22": note} for note in notes if note],
        "BG-3": [{"BT-25": each} for each in invoice.corrects],
        "BG-4": seller,
        "BG-7": buyer,
        "BT-73": min(statement.first_day, *(line.first_day for line in invoice.lines)),
        "BT-74": max(statement.last_day, *(line.last_day for line in invoice.lines)),
        "BG-23": [_breakdown(row, invoice, customer.tax_note) for row in invoice.taxes],
        "BG-25": [_line(number, line, invoice) for number, line in enumerate(invoice.lines, 1)],
        "BT-106": _signed(invoice.total, invoice),
        "BT-109": _signed(invoice.total, invoice),
        "BT-110": _signed(invoice.tax, invoice),
        "BT-112": _signed(invoice.total_with_tax, invoice),
        "BT-113": _signed(str(set_off), invoice) if set_off else None,
        "BT-115": _signed(invoice.payable, invoice),
    } | _payment(statement, invoice)
    # The library's own check of the rules would send the invoice to a server. The tests check both here.
    written: bytes = generate_ubl_xml(_as_xml_text(terms), "en16931", check_xsd=False, check_schematron=False)
    return written
