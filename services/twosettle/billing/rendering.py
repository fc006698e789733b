"""A statement as HTML, CSV and JSON, and its invoices as HTML and XML. Each is written once, at issue."""

from collections.abc import Iterator
from decimal import Decimal
from functools import cache
from io import StringIO
from typing import TYPE_CHECKING, Any, NamedTuple
from zoneinfo import ZoneInfo

from twosettle.billing.e_invoice import write_e_invoice
from twosettle.billing.models import StatementDocument, StatementLine
from twosettle.billing.parties import Party
from twosettle.billing.spreadsheet import write_csv
from twosettle.billing.taxes import rate_of, tax_words
from twosettle.billing.unsettled import describe

if TYPE_CHECKING:
    from jinja2 import Environment

_TITLES = {
    "day_ahead": "Day-ahead",
    "real_time": "Real time",
    "correction": "Corrections",
    "fee": "Fees",
    "adjustment": "Adjustments",
}
_LINE_COLUMNS = tuple(StatementLine.model_fields)
_NUMBERS = ("exact", "amount", "mwh", "price", "imbalance", "self_billed")


class _Section(NamedTuple):
    kind: str
    title: str
    subtotal: str
    lines: list[StatementLine]


@cache
def _templates() -> "Environment":
    from jinja2 import Environment, PackageLoader, StrictUndefined

    loader = PackageLoader("twosettle.billing")
    environment = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    environment.filters |= {
        "grouped": lambda amount: f"{Decimal(amount):z,f}",
        "energy": lambda mwh: "" if mwh is None else f"{Decimal(mwh):z,.3f}",
        "price": lambda price: "" if price is None else f"{Decimal(price):z,.4f}",
        "times": lambda figure, sign: figure and Decimal(figure) * sign,
        "described": describe,
        "tax_words": tax_words,
        "rate": rate_of,
    }
    return environment


def _html(template: str, document: StatementDocument, **values: Any) -> bytes:
    parties = {"issuer": document.issuer or Party(), "customer": document.named_customer}
    return _templates().get_template(template).render(statement=document, **parties, **values).encode()


def _statement_html(document: StatementDocument) -> bytes:
    sections = [
        _Section(kind, title, getattr(document, kind), [line for line in document.lines if line.kind == kind])
        for kind, title in _TITLES.items()
    ]
    zone, owed = ZoneInfo(document.timezone), Decimal(document.total_with_tax or document.total)
    return _html("statement.html", document, sections=sections, zone=zone, owed=owed)


def _csv(document: StatementDocument) -> bytes:
    totals: list[dict[str, Any]] = [
        {"kind": "total", "exact": document.exact_total, "amount": document.total}
    ]
    if document.has_tax:
        totals += [{"kind": kind, "amount": getattr(document, kind)} for kind in ("tax", "total_with_tax")]
    shared = (document.id, document.participant, document.name, document.currency)
    rows = []
    for line in (*(each.model_dump(mode="json") for each in document.lines), *totals):
        fields = line | {name: Decimal(line[name]) for name in _NUMBERS if line.get(name)}
        rows.append((*shared, *map(fields.get, _LINE_COLUMNS)))
    out = StringIO()
    write_csv(out, ("statement", "participant", "name", "currency", *_LINE_COLUMNS), rows)
    return out.getvalue().encode()


def render(document: StatementDocument) -> Iterator[tuple[str, str, bytes]]:
    """Yields each document, after the id of its statement or invoice and its format."""
    yield document.id, "html", _statement_html(document)
    yield document.id, "csv", _csv(document)
    yield document.id, "json", f"{document.model_dump_json()}\n".encode()
    for invoice in document.invoices:
        yield invoice.id, "html", _html("invoice.html", document, invoice=invoice)
        if "xml" in invoice.formats:
            yield invoice.id, "xml", write_e_invoice(document, invoice)
