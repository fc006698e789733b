"""The list of tasks with the log of what was done, and the one page that does any of them."""

from dataclasses import replace

from fastapi import Request, Response

from twosettle.errors import Refusal
from twosettle.events.fields import Id
from twosettle.registry.markets import list_markets
from twosettle.registry.participants import list_participants
from twosettle.reports.latest import latest_actions
from twosettle.runtime.transaction import Transaction
from twosettle.web.access import ThePlatform
from twosettle.web.console.forms.flow import run
from twosettle.web.console.forms.posting import Posted, query_of
from twosettle.web.console.paging import ROWS_ON_PAGE, Cursor
from twosettle.web.console.rendering import page
from twosettle.web.console.routing import FORM, page_router
from twosettle.web.console.session import Anyone, Staff
from twosettle.web.console.tasks import auctions, billing, keys, markets, metering, participants
from twosettle.web.console.tasks.task import flow_of

router = page_router()
GROUPS = {
    "Auctions": auctions.TASKS,
    "Markets": markets.TASKS,
    "Participants": participants.TASKS,
    "Meters": metering.TASKS,
    "Ledger and bills": billing.TASKS,
    "Keys": keys.TASKS,
}
TASKS = {name: task for group in GROUPS.values() for name, task in group.items()}
_NAMING_PARTICIPANTS = ("participant", "holder", "generator", "auctioneer", "debit", "credit")
MOST_SUGGESTIONS = 500


def _suggestions(tx: Transaction) -> dict[str, list[str]]:
    names, found = [each.id for each in list_participants(tx)[:MOST_SUGGESTIONS]], list_markets(tx)
    return dict.fromkeys(_NAMING_PARTICIPANTS, names) | {
        "market": [each.id for each in found],
        "currency": sorted({each.currency for each in found}),
    }


@router.get("/tasks")
def show_tasks(platform: ThePlatform, key: Staff, request: Request) -> Response:
    with platform.store.read() as tx:
        log = latest_actions(tx, query_of(request, Cursor).before, ROWS_ON_PAGE + 1)
    following = log[ROWS_ON_PAGE - 1].sequence if len(log) > ROWS_ON_PAGE else None
    return page(request, "tasks", groups=GROUPS, log=log[:ROWS_ON_PAGE], following=following)


@router.api_route("/tasks/{name}", methods=FORM)
def do_task(platform: ThePlatform, key: Anyone, request: Request, name: Id, fields: Posted) -> Response:
    if (task := TASKS.get(name)) is None:
        raise Refusal("not_found", "there is no page at this address")
    task.route.check_role(key)
    query = dict(request.query_params)
    with platform.store.read() as tx:
        suggestions = _suggestions(tx) if key.role == "operator" else {}
    if not all(query.get(each) and "\0" not in query[each] for each in task.subject):
        return page(request, "subject", task=task, suggestions=suggestions)
    flow = flow_of(task, platform, key, {each: query[each] for each in task.subject}, query)
    section = "Keys" if name in keys.TASKS else "Tasks"
    return run(request, replace(flow, suggestions=suggestions, section=section), fields)
