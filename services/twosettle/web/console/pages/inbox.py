"""The files of watched folders, and the form that sends a waiting one again."""

from typing import Any

from fastapi import Request, Response

from twosettle.core.model import Model
from twosettle.operations.executor.definitions import Document, Submission
from twosettle.operations.executor.outcome import Result
from twosettle.operations.inbox import Dismiss, dismiss_file, list_files, send_content, show_resending
from twosettle.operations.inbox_sending import upload_of
from twosettle.registry.mandates import acting_for
from twosettle.web.access import ThePlatform
from twosettle.web.bodies import response_of
from twosettle.web.console.forms.flow import AnyOperation, Data, Flow, Link, Shown, run
from twosettle.web.console.forms.posting import Posted
from twosettle.web.console.forms.shapes import Shape, shape_of
from twosettle.web.console.pages.uploads import upload_shown
from twosettle.web.console.rendering import page
from twosettle.web.console.routing import FORM, page_router
from twosettle.web.console.session import Anyone

router = page_router()
ROWS_SHOWN = 200
_CORRECT = Shape("flag", "correct", "Its values replace those that are stored, and the difference is posted.")


@router.get("/inbox")
def show_inbox(platform: ThePlatform, key: Anyone, request: Request) -> Response:
    waiting = list_files(platform.store, key, state="waiting", limit=ROWS_SHOWN)
    return page(request, "inbox", waiting=waiting, files=list_files(platform.store, key, limit=ROWS_SHOWN))


@router.get("/inbox/{file}/content")
def download_file(platform: ThePlatform, key: Anyone, file: int) -> Response:
    document = send_content(platform.store, key, file=file)
    assert isinstance(document, Document)
    return response_of(document)


@router.api_route("/inbox/{file}/send", methods=FORM)
def send_again(platform: ThePlatform, key: Anyone, request: Request, file: int, fields: Posted) -> Response:
    store = platform.store
    how, kept = show_resending(store, key.own, file=file), send_content(store, key, file=file)
    assert isinstance(kept, Document)
    with store.read() as tx:
        upload = upload_of(tx, how.file.kind, how.file.market)
        acting = acting_for(tx, key.own, how.on_behalf_of)
    fixed: Data = {name: how.query[name] for name in ("market", "only_dated") if name in how.query}
    fixed |= {"filename": how.file.filename, "content": kept.content}
    shape = shape_of(upload.request).without(*fixed, "market", "version", "revision", "overrule")
    shape = shape.having(_CORRECT) if how.correcting_version else shape

    def version(data: Data) -> int | None:
        if how.correcting_version is None:
            return None
        return how.correcting_version if data.get(_CORRECT.name) else how.file.version or 1

    def order(data: Data) -> Data:
        options = {name: value for name, value in data.items() if name != _CORRECT.name}
        return options | fixed | ({"version": version(data)} if how.correcting_version else {})

    def shown(data: Data, result: Result[Any]) -> Shown | None:
        if not isinstance(upload, Submission):
            return None
        return upload_shown(store, str(how.file.kind).removesuffix("s"), how.file.filename, result)

    def dismissal(data: Data, header: str | None) -> tuple[AnyOperation, Model]:
        return dismiss_file, Dismiss(file=file, is_sent=True, version=version(data))

    flow = Flow(
        "Send a waiting file",
        "These options are for this file alone. Those for every file go in its folder’s options.toml.",
        Link("Inbox", "/inbox"),
        shape.folding("timezone", "unit", _CORRECT.name),
        upload,
        order,
        shown,
        initial={name: value for name, value in how.query.items() if name not in fixed},
        besides=dismissal,
        subject=how.file.name,
        verb="Send it",
        section="Waiting",
    )
    return run(platform, acting, request, flow, fields)
