"""Who is registered, how much credit each has left, and registering many from one spreadsheet."""

import io
from zipfile import ZipFile, ZipInfo

from fastapi import Request, Response

from twosettle.events.fields import Id
from twosettle.operations.enrolment import Enrolled, upload_participants
from twosettle.operations.executor.outcome import Result
from twosettle.operations.participants import list_credit, list_participants
from twosettle.operations.statements import show_customer
from twosettle.registry.keys import NewKey
from twosettle.registry.participants import show_participant
from twosettle.registry.spreadsheet import COLUMNS, SheetOptions
from twosettle.web.access import ThePlatform
from twosettle.web.console.forms.attached import with_file
from twosettle.web.console.forms.flow import Data, Flow, Link, Shown, run
from twosettle.web.console.forms.posting import PostedFile, query_of
from twosettle.web.console.forms.shapes import Shape, shape_of
from twosettle.web.console.paging import Search, paged
from twosettle.web.console.rendering import page
from twosettle.web.console.routing import FORM, page_router
from twosettle.web.console.session import Operator, Staff

router = page_router()


@router.get("/participants")
def show_participants(platform: ThePlatform, key: Staff, request: Request) -> Response:
    wanted = query_of(request, Search)
    found = [each for each in list_participants(platform.store, key) if wanted.finds(each.id, each.name)]
    return page(
        request, "participants", found=paged(found, wanted.page), credit=list_credit(platform.store, key)
    )


@router.get("/participants/{participant}")
def show_participant_page(platform: ThePlatform, key: Staff, request: Request, participant: Id) -> Response:
    with platform.store.read() as tx:
        found = show_participant(tx, participant)
    credit = list_credit(platform.store, key, participant=participant)
    billing = show_customer(platform.store, key, participant=participant)
    return page(request, "participant", found=found, credit=credit, billing=billing)


def _zipped(keys: list[NewKey]) -> bytes:
    out = io.BytesIO()
    with ZipFile(out, "w") as archive:
        for each in keys:
            entry = ZipInfo(f"{each.holder}.key")
            entry.external_attr = 0o100600 << 16
            archive.writestr(entry, each.model_dump_json(indent=2))
    return out.getvalue()


@router.api_route("/registrations", methods=FORM)
def register_many(platform: ThePlatform, key: Operator, request: Request, fields: PostedFile) -> Response:
    def shown(data: Data, result: Result[Enrolled]) -> Shown:
        return Shown("enrolled", {"enrolled": result.answer, "archive": _zipped(result.answer.keys)})

    columns = ", ".join(f"`{name}`" for name in COLUMNS)
    file = Shape("file", "file", f"CSV or a workbook, with the first and any others of: {columns}.", True)
    flow = Flow(
        "Register from a spreadsheet",
        "A row for each meter, or for a participant that has none. All of it is taken, or nothing.",
        Link("Participants", "/participants"),
        shape_of(SheetOptions).having(file).folding("file"),
        upload_participants,
        with_file,
        shown,
        initial={name: value for name, value in request.query_params.items() if name == "portfolio"},
        verb="Register them",
        section="Participants",
    )
    return run(platform, key, request, flow, fields)
