"""Reads what a browser sends, within the API's bounds, and only from the console's own pages."""

from collections.abc import Mapping
from typing import Annotated, Any, TypeVar
from urllib.parse import urlsplit

from fastapi import Depends, Request

from twosettle.core.limits import MAX_MESSAGE_BYTES, MAX_UPLOAD_BYTES
from twosettle.core.model import Model
from twosettle.errors import Refusal
from twosettle.web.bodies import read_body, with_body
from twosettle.web.console.forms.attached import LONGEST_NAME, Attached
from twosettle.web.console.session import Anyone, same_text

ModelT = TypeVar("ModelT", bound=Model)
Fields = Mapping[str, str | Attached]
MAX_FIELDS = 20_000


def filled(fields: Mapping[str, Any]) -> dict[str, str]:
    """Drops the empty boxes, which a browser sends as empty text."""
    return {name: value.strip() for name, value in fields.items() if isinstance(value, str) and value.strip()}


def query_of(request: Request, model: type[ModelT], **instead: str | None) -> ModelT:
    """Links pick up stray parameters on their way through mail, so unknown ones are passed over."""
    given = filled({**request.query_params, **instead})
    return model.parse({name: value for name, value in given.items() if name in model.model_fields})


def local_path(target: object) -> str:
    """Returns where to go next, if that is a page of this site."""
    is_local = isinstance(target, str) and target.startswith("/") and target[1:2] not in ("/", "\\")
    return str(target) if is_local and str(target).isprintable() else "/"


def _from_this_site(request: Request) -> bool:
    if site := request.headers.get("sec-fetch-site"):
        return site in ("same-origin", "none")
    try:
        origin = request.headers.get("origin")
        return origin is None or urlsplit(origin).netloc == request.headers.get("host")
    except ValueError:
        return False


async def read_form(request: Request, limit: int = MAX_MESSAGE_BYTES) -> Fields:
    if not _from_this_site(request):
        raise Refusal("forbidden", "this form was sent from another site")
    sent = with_body(request, await read_body(request, limit))
    fields: dict[str, str | Attached] = {}
    async with sent.form(max_files=1, max_fields=MAX_FIELDS, max_part_size=limit) as form:
        for name, value in form.items():
            if isinstance(value, str):
                fields[name] = value
            elif value.filename:
                fields[name] = Attached(value.filename[-LONGEST_NAME:], await value.read())
    return fields


def _posted(limit: int) -> Any:
    """Nothing for a page that is only opened. A form that is sent must carry its session's token."""

    async def fields(request: Request, _: Anyone) -> Fields | None:
        if request.method != "POST":
            return None
        found = await read_form(request, limit)
        if not same_text(str(found.get("csrf", "")), request.state.csrf):
            raise Refusal("forbidden", "this form is not from your session: load its page again")
        return found

    return Depends(fields)


ActionForm = Annotated[Fields, _posted(MAX_MESSAGE_BYTES)]
Posted = Annotated[Fields | None, _posted(4 * MAX_MESSAGE_BYTES)]
# A file that is carried from one step to the next is a third longer, at worst.
PostedFile = Annotated[Fields | None, _posted(MAX_UPLOAD_BYTES * 3 // 2)]
