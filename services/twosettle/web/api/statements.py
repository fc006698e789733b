from typing import Annotated

from fastapi import APIRouter, Query, Response

from twosettle.billing import queries
from twosettle.billing.credit_notes import Cancellation, CancelStatement, cancel_statement
from twosettle.billing.issued import read_document, require_issued, save_statements
from twosettle.billing.issuing import prepare_statements
from twosettle.billing.models import Format, Statement, StatementDocument
from twosettle.billing.orders import changes_of
from twosettle.billing.period import IssueStatements
from twosettle.billing.queries import StatementFilter, StatementPage
from twosettle.events.fields import LongId
from twosettle.web.access import Member, Operator, ThePlatform, own_account, viewer
from twosettle.web.bodies import BoundedRoute
from twosettle.web.repairs import DryRun, repairing

router = APIRouter(prefix="/statements", tags=["statements"], route_class=BoundedRoute)
_MEDIA_TYPES = {"html": "text/html", "csv": "text/csv", "json": "application/json"}


def document_response(statement: str, format: Format, content: bytes) -> Response:
    disposition = "attachment" if format == "csv" else "inline"
    headers = {
        "Content-Disposition": f'{disposition}; filename="{statement.replace(":", "_")}.{format}"',
        "Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'none'",
        "X-Content-Type-Options": "nosniff",
        "Cache-Control": "no-store",
    }
    return Response(content, media_type=_MEDIA_TYPES[format], headers=headers)


@router.post("")
def issue_statements(platform: ThePlatform, key: Operator, order: IssueStatements) -> list[Statement]:
    """One for each account and currency: all, or none. Issuing the same period again gives the same ones."""
    with platform.store.read() as tx:
        ids, drafts = prepare_statements(tx, order)
    if drafts:
        with platform.operate(key.holder, "issue statements", order) as (tx, events):
            events += save_statements(tx, drafts)
    with platform.store.read() as tx:
        return queries.statements_by_id(tx, ids)


@router.get("")
def list_statements(
    platform: ThePlatform, key: Member, wanted: Annotated[StatementFilter, Query()]
) -> StatementPage:
    """The last issued first. A participant sees its own."""
    own = wanted.model_copy(update={"participant": own_account(key, wanted.participant)})
    with platform.store.read() as tx:
        return queries.find_statements(tx, own)


@router.get("/{statement}")
def show_statement(platform: ThePlatform, key: Member, statement: LongId) -> Statement:
    """Its totals, with what is paid and outstanding now."""
    with platform.store.read() as tx:
        return queries.require_statement(tx, statement, viewer(key))


@router.get(
    "/{statement}/document",
    response_model=StatementDocument,
    responses={200: {"content": {"text/html": {}, "text/csv": {}}}},
)
def show_statement_document(
    platform: ThePlatform, key: Member, statement: LongId, format: Format = "json"
) -> Response:
    """The statement with its lines, byte for byte as it was issued."""
    with platform.store.read() as tx:
        content = read_document(tx, require_issued(tx, statement, viewer(key)).id, format)
    return document_response(statement, format, content)


@router.post("/{statement}/credit-note")
def issue_credit_note(
    platform: ThePlatform, key: Operator, statement: LongId, order: CancelStatement, dry_run: DryRun = False
) -> Cancellation:
    """Cancels a statement, after which its entries can be billed again."""
    detail = {"statement": statement, "reason": order.reason}
    with repairing(platform, key, "cancel statement", detail, dry_run) as (tx, events):
        id, taxes = cancel_statement(tx, statement, order.reason)
        events += taxes
        note, original = queries.statements_by_id(tx, [id, statement])
        changes = changes_of(tx, taxes)
    return Cancellation(dry_run=dry_run, changes=changes, credit_note=note, paid=original.paid)
