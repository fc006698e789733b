"""Storing power networks, for markets to name by their digest."""

from typing import Any

from pydantic import Field

from twosettle.core.limits import MAX_UPLOAD_BYTES
from twosettle.core.model import Model, Name
from twosettle.core.phrases import counted
from twosettle.mechanisms.network import Network
from twosettle.operations.executor.definitions import Nothing, Route, operation, query
from twosettle.operations.executor.work import Work
from twosettle.operations.roles import MEMBERS, OPERATORS
from twosettle.registry import grids
from twosettle.registry.grids import Grid
from twosettle.registry.keys import Key
from twosettle.runtime.transaction import Transaction


class StoreGrid(Model):
    network: dict[str, Any]
    name: Name | None = None


class WhichGrid(Model):
    digest: str = Field(max_length=64)


@operation(
    "store grid", OPERATORS, Route("POST", "/grids", body_field="network", body_limit=MAX_UPLOAD_BYTES)
)
def store_grid(work: Work, order: StoreGrid) -> Grid:
    """The body is a `network` as in a case file, which may be as large as an upload."""
    network = Network.parse(order.network).model_dump(mode="json", by_alias=True, exclude_defaults=True)
    known = grids.list_grids(work.tx)
    grid = grids.store_grid(work.tx, network, order.name)
    work.log_detail = {"name": order.name, "digest": grid.digest}
    if grid in known:
        work.passed_over.append(f"the grid {grid.digest} is stored already")
    else:
        work.steps.append(f"store the grid {grid.digest}, of {counted(grid.lines, 'line')}")
    return grid


@query(MEMBERS, "/grids")
def list_grids(tx: Transaction, key: Key, _: Nothing) -> list[Grid]:
    return grids.list_grids(tx)


@query(MEMBERS, "/grids/{digest}")
def show_grid(tx: Transaction, key: Key, wanted: WhichGrid) -> dict[str, Any]:
    """The network, as in a case file."""
    return grids.stored_network(tx, wanted.digest)
