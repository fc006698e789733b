from typing import Annotated, Any

from fastapi import APIRouter, Query, Request
from pydantic import Field
from starlette.concurrency import run_in_threadpool

from twosettle.core.limits import MAX_UPLOAD_BYTES
from twosettle.core.model import Name
from twosettle.errors import Refusal
from twosettle.events.fields import Id
from twosettle.events.packing import Summary, Tally, pack
from twosettle.formats import ReadOptions
from twosettle.formats.items import Item, price_items, reading_items
from twosettle.processors.wiring import Platform
from twosettle.registry.keys import Key
from twosettle.registry.markets import markets_seen_by
from twosettle.web.access import Feeder, ThePlatform
from twosettle.web.bodies import read_body
from twosettle.web.submitting import await_receipt, publish

router = APIRouter(prefix="/uploads", tags=["bids and readings"])
_FILE: dict[str, Any] = {
    "requestBody": {
        "required": True,
        "description": "The file itself, as `curl --data-binary @FILE` sends it, or a form with one file.",
        "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}},
    }
}
_RECEIPT_WAIT_SECONDS = 30


class Upload(ReadOptions):
    filename: Name = "upload"
    version: int = Field(1, ge=1, le=2**53 - 1, description="To correct what was sent, give a higher one.")

    def options(self) -> ReadOptions:
        return ReadOptions(**self.model_dump(include=set(ReadOptions.model_fields)))


class PriceUpload(Upload):
    market: Id


async def _file(request: Request, upload: Upload) -> tuple[str, bytes]:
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


async def _send(platform: Platform, key: Key, field: str, items: list[Item]) -> Summary:
    tally, wait_seconds = Tally(), _RECEIPT_WAIT_SECONDS
    messages = await run_in_threadpool(lambda: list(pack(field, items)))
    for message in messages:
        await run_in_threadpool(publish, platform, "readings", key, message.body)
    for message in messages:
        receipt = await await_receipt(platform, "readings", key, message.id, wait_seconds)
        wait_seconds = wait_seconds if receipt else 0
        tally.add(message, receipt.model_dump(exclude_none=True) if receipt else None)
    return tally.summary()


@router.post("/readings", openapi_extra=_FILE)
async def upload_readings(
    platform: ThePlatform, key: Feeder, request: Request, upload: Annotated[Upload, Query()]
) -> Summary:
    """A meter file in any form that `twosettle meter read` takes. Sending it twice changes nothing."""
    items = await run_in_threadpool(
        reading_items, await _file(request, upload), upload.options(), upload.version
    )
    return await _send(platform, key, "readings", items)


@router.post("/prices", openapi_extra=_FILE)
async def upload_prices(
    platform: ThePlatform, key: Feeder, request: Request, upload: Annotated[PriceUpload, Query()]
) -> Summary:
    """A file of one market's real-time prices."""
    source = await _file(request, upload)

    def read() -> list[Item]:
        with platform.store.read() as tx:
            currencies = {each.id: each.currency for each in markets_seen_by(tx, key)}
        return price_items(
            source, upload.options(), upload.market, currencies.get(upload.market), upload.version
        )

    return await _send(platform, key, "prices", await run_in_threadpool(read))
