"""A statement as HTML, CSV and JSON. Each is written once, as the statement is issued."""

from decimal import Decimal
from functools import cache
from io import StringIO
from zoneinfo import ZoneInfo

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from twosettle.billing.models import Format, StatementDocument, StatementLine
from twosettle.billing.spreadsheet import write_csv

_TITLES = {"day_ahead": "Day-ahead", "real_time": "Real time", "correction": "Corrections"}
_LINE_COLUMNS = tuple(StatementLine.model_fields)


@cache
def _template() -> Template:
    loader = PackageLoader("twosettle.billing", ".")
    environment = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    environment.filters["grouped"] = lambda amount: f"{Decimal(amount):,f}"
    return environment.get_template("statement.html")


def _html(document: StatementDocument) -> str:
    sections = [
        (title, getattr(document, kind), [line for line in document.lines if line.kind == kind])
        for kind, title in _TITLES.items()
    ]
    return _template().render(
        statement=document, sections=sections, zone=ZoneInfo(document.timezone), total=Decimal(document.total)
    )


def _csv(document: StatementDocument) -> str:
    total = {"kind": "total", "exact": document.exact_total, "amount": document.total}
    shared = (document.id, document.participant, document.name, document.currency)
    rows = []
    for line in (*(each.model_dump(mode="json") for each in document.lines), total):
        fields = line | {name: Decimal(line[name]) for name in ("exact", "amount")}
        rows.append((*shared, *map(fields.get, _LINE_COLUMNS)))
    out = StringIO()
    write_csv(out, ("statement", "participant", "name", "currency", *_LINE_COLUMNS), rows)
    return out.getvalue()


def render(document: StatementDocument) -> dict[Format, str]:
    return {"html": _html(document), "csv": _csv(document), "json": document.model_dump_json() + "\n"}
