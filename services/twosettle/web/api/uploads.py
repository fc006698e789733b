from typing import Annotated, Any

from fastapi import APIRouter, Query, Request
from starlette.concurrency import run_in_threadpool

from twosettle.core.limits import MAX_UPLOAD_BYTES
from twosettle.errors import Refusal
from twosettle.processors.wiring import Platform
from twosettle.registry.keys import Key
from twosettle.web.access import Bidder, Feeder, ThePlatform
from twosettle.web.bodies import read_body
from twosettle.web.previews import Uploaded
from twosettle.web.uploading import (
    BidUpload,
    FileUpload,
    ForecastUpload,
    PriceUpload,
    Upload,
    read_upload,
    send_items,
)

__all__ = ["PriceUpload", "Upload", "router"]

router = APIRouter(prefix="/uploads", tags=["bids and readings"])
_FILE: dict[str, Any] = {
    "requestBody": {
        "required": True,
        "description": "The file itself, as `curl --data-binary @FILE` sends it, or a form with one file.",
        "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}},
    }
}


async def _file(request: Request, upload: FileUpload) -> tuple[str, bytes]:
    body = await read_body(request, MAX_UPLOAD_BYTES)
    if not request.headers.get("content-type", "").startswith("multipart/form-data"):
        return upload.filename, body

    async def receive() -> dict[str, Any]:
        return {"type": "http.request", "body": body}

    async with Request(request.scope, receive).form(max_files=1, max_fields=0) as form:
        for part in form.values():
            if not isinstance(part, str):
                return part.filename or upload.filename, await part.read()
    raise Refusal("missing_field", "the form holds no file")


async def _take(platform: Platform, key: Key, request: Request, upload: FileUpload) -> Uploaded:
    prepared = await run_in_threadpool(read_upload, platform, key, await _file(request, upload), upload)
    if upload.preview:
        return await run_in_threadpool(prepared.preview)
    return prepared.answer(await send_items(platform, key, prepared.field, prepared.items))


@router.post("/readings", openapi_extra=_FILE)
async def upload_readings(
    platform: ThePlatform, key: Feeder, request: Request, upload: Annotated[Upload, Query()]
) -> Uploaded:
    """A meter file in any form that `twosettle meter read` takes. Sending it twice changes nothing."""
    return await _take(platform, key, request, upload)


@router.post("/prices", openapi_extra=_FILE)
async def upload_prices(
    platform: ThePlatform, key: Feeder, request: Request, upload: Annotated[PriceUpload, Query()]
) -> Uploaded:
    """A file of one market's real-time prices."""
    return await _take(platform, key, request, upload)


@router.post("/bids", openapi_extra=_FILE)
async def upload_bids(
    platform: ThePlatform, key: Bidder, request: Request, upload: Annotated[BidUpload, Query()]
) -> Uploaded:
    """A file of the caller's bids in one market. Each replaces the bid that stands in its auction."""
    return await _take(platform, key, request, upload)


@router.post("/forecasts", openapi_extra=_FILE)
async def upload_forecasts(
    platform: ThePlatform, key: Bidder, request: Request, upload: Annotated[ForecastUpload, Query()]
) -> Uploaded:
    """A generator's forecasts: a table with a row for each period and a column for each quantile."""
    return await _take(platform, key, request, upload)
