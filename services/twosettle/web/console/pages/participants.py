"""Who is registered, how much credit each has left, and registering many from one spreadsheet."""

import io
from zipfile import ZipFile, ZipInfo

from fastapi import Request, Response

from twosettle.errors import Refusal
from twosettle.events.fields import Id
from twosettle.registry.keys import NewKey
from twosettle.registry.participants import show_participant
from twosettle.registry.spreadsheet import COLUMNS
from twosettle.web.access import ThePlatform
from twosettle.web.api.billing import show_customer
from twosettle.web.api.enrolment import enrol
from twosettle.web.api.registry import list_credit, list_participants
from twosettle.web.console.forms.flow import Data, Flow, Link, Shown, run
from twosettle.web.console.forms.posting import PostedFile, query_of
from twosettle.web.console.forms.shapes import Shape, group
from twosettle.web.console.paging import Search, paged
from twosettle.web.console.rendering import page
from twosettle.web.console.routing import FORM, page_router
from twosettle.web.console.session import Operator, Staff

router = page_router()


@router.get("/participants")
def show_participants(platform: ThePlatform, key: Staff, request: Request) -> Response:
    wanted = query_of(request, Search)
    found = [each for each in list_participants(platform, key) if wanted.finds(each.id, each.name)]
    return page(request, "participants", found=paged(found, wanted.page), credit=list_credit(platform, key))


@router.get("/participants/{participant}")
def show_participant_page(platform: ThePlatform, key: Staff, request: Request, participant: Id) -> Response:
    with platform.store.read() as tx:
        found = show_participant(tx, participant)
    credit, billing = list_credit(platform, key, participant), show_customer(platform, key, participant)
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
    def register(data: Data, dry_run: bool = False) -> Shown:
        if "file" not in data:
            raise Refusal("missing_field", "choose a file", "file")
        enrolled = enrol(platform, key, data["file"], dry_run)
        return Shown("enrolled", {"enrolled": enrolled, "archive": _zipped(enrolled.keys)})

    columns = ", ".join(f"`{name}`" for name in COLUMNS)
    flow = Flow(
        "Register from a spreadsheet",
        "A row for each meter, or for a participant that has none. All of it is taken, or nothing.",
        Link("Participants", "/participants"),
        group(
            Shape("file", "file", f"CSV or a workbook, with the first and any others of: {columns}.", True)
        ),
        lambda data: register(data, dry_run=True),
        register,
        verb="Register them",
        section="Participants",
    )
    return run(request, flow, fields)
