"""A statement as HTML, CSV and JSON. Each is written once, as the statement is issued."""

from datetime import date
from decimal import Decimal
from functools import cache
from io import StringIO
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from twosettle.billing.models import Format, StatementDocument, StatementLine, SummaryRow
from twosettle.billing.parties import Party
from twosettle.billing.spreadsheet import write_csv
from twosettle.billing.unsettled import describe

_TITLES = {
    "day_ahead": "Day-ahead",
    "real_time": "Real time",
    "correction": "Corrections",
    "fee": "Fees",
    "adjustment": "Adjustments",
}
_LINE_COLUMNS = tuple(StatementLine.model_fields)


class _Section(NamedTuple):
    kind: str
    title: str
    subtotal: str
    lines: list[StatementLine]


@cache
def _template() -> Template:
    loader = PackageLoader("twosettle.billing", ".")
    environment = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    environment.filters["grouped"] = lambda amount: f"{Decimal(amount):,f}"
    environment.filters["energy"] = lambda mwh: f"{Decimal(mwh):,.3f}"
    environment.filters["described"] = describe
    return environment.get_template("statement.html")


def _html(document: StatementDocument) -> str:
    sections = [
        _Section(kind, title, getattr(document, kind), [line for line in document.lines if line.kind == kind])
        for kind, title in _TITLES.items()
    ]
    days: dict[date | None, dict[str, SummaryRow]] = {}
    for row in sorted(document.by_day, key=lambda row: row.day or date.min):
        days.setdefault(row.day, {})[row.market] = row
    return _template().render(
        statement=document,
        issuer=document.issuer or Party(),
        customer=document.customer or Party(),
        sections=sections,
        days=days,
        zone=ZoneInfo(document.timezone),
        total=Decimal(document.total),
    )


def _csv(document: StatementDocument) -> str:
    totals: list[dict[str, Any]] = [
        {"kind": "total", "exact": document.exact_total, "amount": document.total}
    ]
    if document.tax_percent:
        totals += [{"kind": kind, "amount": getattr(document, kind)} for kind in ("tax", "total_with_tax")]
    shared = (document.id, document.participant, document.name, document.currency)
    rows = []
    for line in (*(each.model_dump(mode="json") for each in document.lines), *totals):
        fields = line | {name: Decimal(line[name]) for name in ("exact", "amount") if name in line}
        rows.append((*shared, *map(fields.get, _LINE_COLUMNS)))
    out = StringIO()
    write_csv(out, ("statement", "participant", "name", "currency", *_LINE_COLUMNS), rows)
    return out.getvalue()


def render(document: StatementDocument) -> dict[Format, str]:
    return {"html": _html(document), "csv": _csv(document), "json": document.model_dump_json() + "\n"}
