from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from starlette.concurrency import run_in_threadpool

from twosettle.core.model import Model
from twosettle.errors import Refusal
from twosettle.events.bids import BidMessage
from twosettle.events.fields import LongId
from twosettle.events.readings import ReadingMessage
from twosettle.events.receipts import Receipt
from twosettle.processors.wiring import Platform
from twosettle.registry.keys import Key
from twosettle.web.access import Anyone, Bidder, Feeder, ThePlatform
from twosettle.web.bodies import read_body
from twosettle.web.submitting import PublicTopic, await_receipt, publish

router = APIRouter(tags=["bids and readings"])
Wait = Annotated[float, Query(ge=0, le=60, description="How long to wait for the receipt.")]
BODIES = (BidMessage, ReadingMessage)


class Queued(Model):
    """The broker has the message, so it counts. Its receipt is not ready yet."""

    id: str


def _taking(model: type[Model]) -> dict[str, Any]:
    # The body is passed on as it came, and its items are judged one by one, so FastAPI does not parse it.
    schema = {"$ref": f"#/components/schemas/{model.__name__}"}
    body = {"required": True, "content": {"application/json": {"schema": schema}}}
    responses = {200: {"model": Receipt}, 202: {"model": Queued}}
    return {"openapi_extra": {"requestBody": body}, "responses": responses, "response_model": None}


def _json(model: Model, status: int = 200) -> Response:
    return Response(model.model_dump_json(exclude_none=True), status, media_type="application/json")


async def _submit(
    platform: Platform, topic: PublicTopic, key: Key, request: Request, wait: float
) -> Response:
    body = await read_body(request)
    message_id = await run_in_threadpool(publish, platform, topic, key, body)
    receipt = await await_receipt(platform, topic, key, message_id, wait, body)
    return _json(receipt) if receipt else _json(Queued(id=message_id), 202)


@router.post("/bids", **_taking(BidMessage))
async def submit_bids(
    platform: ThePlatform, key: Bidder, request: Request, wait_seconds: Wait = 10
) -> Response:
    """Bids, withdrawals and forecasts. The receipt says what became of each."""
    return await _submit(platform, "bids", key, request, wait_seconds)


@router.post("/readings", **_taking(ReadingMessage))
async def submit_readings(
    platform: ThePlatform, key: Feeder, request: Request, wait_seconds: Wait = 10
) -> Response:
    """Readings, real-time prices and reserve calls. The receipt lists those held or refused."""
    return await _submit(platform, "readings", key, request, wait_seconds)


@router.get("/receipts/{topic}/{message}", response_model_exclude_none=True)
async def show_receipt(
    platform: ThePlatform, key: Anyone, topic: PublicTopic, message: LongId, wait_seconds: Wait = 0
) -> Receipt:
    """The receipt for one of the caller's own messages, sent by HTTP or by Kafka."""
    if receipt := await await_receipt(platform, topic, key, message, wait_seconds, is_just_sent=False):
        return receipt
    raise Refusal("not_found", f"{key.holder} has no receipt for {message} yet")
