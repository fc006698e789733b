from zoneinfo import ZoneInfo

from fastapi import Request, Response
from markupsafe import Markup

from twosettle.billing.models import Format, InvoiceFormat
from twosettle.billing.queries import StatementFilter
from twosettle.events.fields import LongId
from twosettle.operations.executor.definitions import Document
from twosettle.operations.roles import viewer
from twosettle.operations.statements import (
    OverdueFilter,
    list_overdue,
    list_progress,
    list_statements,
    show_invoice,
    show_statement,
    show_statement_document,
    show_statement_explanation,
)
from twosettle.processors.wiring import Platform
from twosettle.registry.keys import Key
from twosettle.web.access import ThePlatform
from twosettle.web.bodies import response_of
from twosettle.web.console.forms.posting import query_of
from twosettle.web.console.naming import named_in
from twosettle.web.console.paging import ROWS_ON_PAGE, Search, paged
from twosettle.web.console.rendering import page
from twosettle.web.console.routing import page_router
from twosettle.web.console.session import Member

router = page_router()
DEBTORS_ON_PAGE = 10
_CANCELLED = Markup(
    '<p role="alert" style="border: 3px solid #b3261e; padding: .8em 1em; font-size: 1.25em"><strong>'
    'Cancelled</strong> by the credit note <a href="/statements/{note}/html">{note}</a>. Do not pay it.</p>'
)


@router.get("/statements")
def show_statements(platform: ThePlatform, key: Member, request: Request) -> Response:
    asked = query_of(request, StatementFilter, participant=named_in(request, platform.store, key))
    wanted = asked.model_copy(update={"limit": ROWS_ON_PAGE})
    found = list_statements(platform.store, key, wanted)
    is_party = ":" not in (wanted.participant or "")
    overdue = (
        list_overdue(platform.store, key, OverdueFilter(participant=wanted.participant)) if is_party else []
    )
    return page(
        request,
        "statements",
        wanted=wanted,
        found=found,
        overdue=paged(overdue, query_of(request, Search).page, DEBTORS_ON_PAGE),
        late={name for each in overdue for name in each.statements},
        own=viewer(key),
        running=list_progress(platform.store, key) if key.role == "operator" else [],
    )


@router.get("/statements/{statement}/explanation")
def explain_statement(platform: ThePlatform, key: Member, request: Request, statement: LongId) -> Response:
    found = show_statement_explanation(platform.store, key, statement=statement)
    return page(request, "statement_explanation", found=found, zone=ZoneInfo(found.timezone))


def _marked_if_cancelled(platform: Platform, key: Key, statement: str, document: Document) -> Response:
    note = show_statement(platform.store, key, statement=statement).cancelled_by
    if note and document.media_type == "text/html":
        # The stored document never changes, so it cannot say this itself.
        banner = _CANCELLED.format(note=note).encode()
        document = document._replace(content=document.content.replace(b"<h1>", banner + b"<h1>", 1))
    return response_of(document)


@router.get("/statements/{statement}/{format}")
def send_statement(platform: ThePlatform, key: Member, statement: LongId, format: Format) -> Response:
    document = show_statement_document(platform.store, key, statement=statement, format=format)
    assert isinstance(document, Document)
    return _marked_if_cancelled(platform, key, statement, document)


@router.get("/invoices/{invoice}/{format}")
def send_invoice(platform: ThePlatform, key: Member, invoice: LongId, format: InvoiceFormat) -> Response:
    document = show_invoice(platform.store, key, invoice=invoice, format=format)
    assert isinstance(document, Document)
    return _marked_if_cancelled(platform, key, invoice.rpartition("-")[0], document)
