"""The list of tasks with the log of what was done, and the one page that does any of them."""

from dataclasses import replace

from fastapi import Request, Response

from twosettle.errors import Refusal
from twosettle.events.fields import Id
from twosettle.operations.executor.calls import require_access
from twosettle.operations.markets import list_markets
from twosettle.operations.participants import list_participants
from twosettle.registry.actions import latest_actions
from twosettle.registry.keys import Key
from twosettle.runtime.store import Store
from twosettle.web.access import ThePlatform
from twosettle.web.console.forms.flow import run
from twosettle.web.console.forms.posting import Posted, query_of
from twosettle.web.console.paging import ROWS_ON_PAGE, Cursor
from twosettle.web.console.rendering import page
from twosettle.web.console.routing import FORM, page_router
from twosettle.web.console.session import Anyone, Staff
from twosettle.web.console.tasks import GROUPS, TASKS
from twosettle.web.console.tasks.task import NAMING_PARTICIPANTS, flow_of

router = page_router()
MOST_SUGGESTIONS = 500


def _suggestions(store: Store, key: Key) -> dict[str, list[tuple[str, str]]]:
    if key.role != "operator":
        return {}
    names = [(each.id, each.name or "") for each in list_participants(store, key)[:MOST_SUGGESTIONS]]
    markets = list_markets(store, key)
    return dict.fromkeys(NAMING_PARTICIPANTS, names) | {
        "market": [(each.id, "") for each in markets],
        "currency": sorted({(each.currency, "") for each in markets}),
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
    key = require_access(key, task.operation)
    query, suggestions = dict(request.query_params), _suggestions(platform.store, key)
    if not all(query.get(each, "").strip() and "\0" not in query[each] for each in task.subject):
        return page(request, "subject", task=task, suggestions=suggestions)
    flow = flow_of(task, platform.store, key, query)
    section = "Keys" if name in GROUPS["Keys"] else "Tasks"
    return run(platform, key, request, replace(flow, suggestions=suggestions, section=section), fields)
