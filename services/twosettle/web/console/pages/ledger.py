from typing import Annotated, get_args

from fastapi import Path, Request, Response

from twosettle.audit.evidence import find_evidence
from twosettle.events.ledger import LedgerPart
from twosettle.operations.roles import own_account, viewer
from twosettle.processors.ledger.queries import EntryFilter, find_balances, find_entries, trial_balance
from twosettle.registry.markets import list_markets
from twosettle.registry.participants import find_participants
from twosettle.web.access import ThePlatform
from twosettle.web.console.forms.posting import query_of
from twosettle.web.console.naming import named_in
from twosettle.web.console.paging import ROWS_ON_PAGE, PageNumber, paged
from twosettle.web.console.rendering import page
from twosettle.web.console.routing import page_router
from twosettle.web.console.session import Member
from twosettle.web.console.times import TypedInstant

router = page_router()
BALANCES_ON_PAGE = 8


class LedgerQuery(EntryFilter):
    start: TypedInstant | None = None
    end: TypedInstant | None = None
    as_of: TypedInstant | None = None
    page: PageNumber = 1


@router.get("/ledger")
def show_ledger(platform: ThePlatform, key: Member, request: Request) -> Response:
    asked = query_of(request, LedgerQuery, participant=named_in(request, platform.store, key))
    account = own_account(key, asked.participant)
    order = asked.order if "order" in asked.model_fields_set else "newest"
    wanted = asked.model_copy(update={"participant": account, "order": order, "limit": ROWS_ON_PAGE})
    with platform.store.read() as tx:
        balances = paged(find_balances(tx, account, wanted.as_of), wanted.page, BALANCES_ON_PAGE)
        registered = find_participants(tx, (each.account for each in balances.rows))
        return page(
            request,
            "ledger",
            wanted=wanted,
            own=viewer(key),
            ledger_parts=get_args(LedgerPart),
            markets=list_markets(tx),
            balances=balances,
            names={account: row.name for account, row in registered.items()},
            totals=[] if account else trial_balance(tx, wanted.as_of),
            found=find_entries(tx, wanted),
        )


@router.get("/ledger/entries/{sequence}")
def show_entry(
    platform: ThePlatform, key: Member, request: Request, sequence: Annotated[int, Path(ge=1, le=2**62)]
) -> Response:
    with platform.store.read() as tx:
        return page(request, "entry", found=find_evidence(tx, sequence, viewer(key)), own=viewer(key))
