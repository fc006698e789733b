from http import HTTPStatus
from typing import Any, Literal, get_args, get_origin

from fastapi import Request, Response
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import FormData, UploadFile

from twosettle.core.limits import MAX_UPLOAD_BYTES
from twosettle.core.model import Model, Name
from twosettle.errors import Refusal
from twosettle.events.packing import Summary
from twosettle.formats import ReadOptions
from twosettle.processors.wiring import Platform
from twosettle.registry.keys import Key
from twosettle.registry.markets import list_markets
from twosettle.web.access import ThePlatform
from twosettle.web.api import uploads
from twosettle.web.api.metering import ReadingFilter, show_readings
from twosettle.web.api.meters import list_meters
from twosettle.web.console.forms.posting import check_token, filled, query_of, read_form, with_body
from twosettle.web.console.paging import PageNumber, paged
from twosettle.web.console.rendering import page
from twosettle.web.console.routing import page_router
from twosettle.web.console.session import Anyone, Feeder
from twosettle.web.console.times import TypedInstant
from twosettle.web.problems import status_of

router = page_router()
READINGS_ON_PAGE = 100
_OPTIONS = ReadOptions.model_fields
_CHOICES = {"until_next": ("true",)} | {
    name: get_args(kind)
    for name, field in _OPTIONS.items()
    for kind in get_args(field.annotation)
    if get_origin(kind) is Literal
}


class MeterQuery(Model):
    page: PageNumber = 1


class ReadingQuery(Model):
    meter: Name
    start: TypedInstant | None = None


@router.get("/meters")
def show_meters(platform: ThePlatform, key: Anyone, request: Request) -> Response:
    return page(
        request, "meters", meters=paged(list_meters(platform, key), query_of(request, MeterQuery).page)
    )


@router.get("/readings")
def show_readings_page(platform: ThePlatform, key: Anyone, request: Request) -> Response:
    # A meter's id may begin or end with a space, which `query_of` would trim.
    meter, start = request.query_params.get("meter"), query_of(request, ReadingQuery).start
    wanted = ReadingFilter.parse({"meter": meter, "start": start, "limit": READINGS_ON_PAGE})
    return page(request, "readings", wanted=wanted, found=show_readings(platform, key, wanted))


def _upload_page(platform: Platform, key: Key, request: Request, status: int, **values: Any) -> Response:
    with platform.store.read() as tx:
        markets = sorted(key.markets) if key.role == "feed" else [each.id for each in list_markets(tx)]
    blank = {"summary": None, "refusal": None}
    return page(
        request, "upload", status, markets=markets, options=_OPTIONS, choices=_CHOICES, **blank | values
    )


@router.get("/upload")
def show_upload(platform: ThePlatform, key: Feeder, request: Request) -> Response:
    return _upload_page(platform, key, request, HTTPStatus.OK, given=filled(request.query_params))


async def _send(platform: Platform, key: Key, request: Request, form: FormData) -> Summary:
    file = form.get("file")
    if not isinstance(file, UploadFile) or not file.filename:
        raise Refusal("missing_field", "choose a file", "file")
    fields: dict[str, Any] = {"filename": file.filename[-200:]}
    for name, text in filled(form).items():
        is_list = name in _OPTIONS and get_origin(_OPTIONS[name].annotation) is list
        fields[name] = text.splitlines() if is_list else text
    del fields["csrf"]
    sent = with_body(request, await file.read(), "application/octet-stream")
    if "market" in fields:
        return await uploads.upload_prices(platform, key, sent, uploads.PriceUpload.parse(fields))
    return await uploads.upload_readings(platform, key, sent, uploads.Upload.parse(fields))


@router.post("/upload")
async def upload_from_page(platform: ThePlatform, key: Feeder, request: Request) -> Response:
    """Sending a file twice changes nothing, so the answer can be this page itself."""
    form = await read_form(request, MAX_UPLOAD_BYTES)
    values: dict[str, Any] = {"given": filled(form)}
    status = HTTPStatus.OK.value
    try:
        check_token(request, form)
        values["summary"] = await _send(platform, key, request, form)
    except Refusal as refusal:
        if refusal.code == "forbidden":
            raise
        values["refusal"], status = str(refusal), status_of(refusal)
    finally:
        await form.close()
    return await run_in_threadpool(_upload_page, platform, key, request, status, **values)
