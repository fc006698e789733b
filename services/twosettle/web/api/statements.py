from typing import Annotated

from fastapi import APIRouter, Query, Response

from twosettle.billing import queries
from twosettle.billing.issuing import prepare_statements, save_statements
from twosettle.billing.models import Format, Statement, StatementDocument
from twosettle.billing.period import IssueStatements
from twosettle.billing.queries import StatementFilter, StatementPage
from twosettle.events.fields import LongId
from twosettle.web.access import Member, Operator, ThePlatform, own_account, viewer
from twosettle.web.bodies import BoundedRoute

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
        with platform.operate(key.holder, "issue statements", order) as (tx, _):
            save_statements(tx, drafts)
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
        content = queries.read_document(tx, statement, format, viewer(key))
    return document_response(statement, format, content)
