from typing import Annotated, Any

from fastapi import APIRouter, Path, Query, Request
from starlette.concurrency import run_in_threadpool

from twosettle.core.jsontext import read_json
from twosettle.core.limits import MAX_UPLOAD_BYTES
from twosettle.core.model import Name
from twosettle.mechanisms.network import Network
from twosettle.registry import grids
from twosettle.registry.grids import Grid
from twosettle.web.access import Member, Operator, ThePlatform
from twosettle.web.bodies import read_body

router = APIRouter(tags=["registry"])
_NETWORK = {
    "requestBody": {"required": True, "content": {"application/json": {"schema": {"type": "object"}}}}
}


@router.post("/grids", openapi_extra=_NETWORK)
async def store_grid(
    platform: ThePlatform, key: Operator, request: Request, name: Annotated[Name | None, Query()] = None
) -> Grid:
    """The body is a `network` as in a case file, which may be as large as an upload."""
    body = await read_body(request, MAX_UPLOAD_BYTES)

    def store() -> Grid:
        network = Network.parse(read_json(body)).model_dump(mode="json", by_alias=True, exclude_defaults=True)
        detail = {"name": name, "digest": grids.digest_of(network)}
        with platform.operate(key.holder, "store grid", detail) as (tx, _):
            return grids.store_grid(tx, network, name)

    return await run_in_threadpool(store)


@router.get("/grids")
def list_grids(platform: ThePlatform, key: Member) -> list[Grid]:
    with platform.store.read() as tx:
        return grids.list_grids(tx)


@router.get("/grids/{digest}")
def show_grid(
    platform: ThePlatform, key: Member, digest: Annotated[str, Path(max_length=64)]
) -> dict[str, Any]:
    """The network, as in a case file."""
    with platform.store.read() as tx:
        return grids.stored_network(tx, digest)
