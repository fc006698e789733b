"""A grid is stored once, under the digest of its content, and terms name it by that."""

import hashlib
import json
from typing import Any

from pydantic import Field
from sqlalchemy import select

from twosettle.core.model import Model
from twosettle.errors import Refusal
from twosettle.events.fields import Instant
from twosettle.registry.tables import grids
from twosettle.runtime.transaction import Transaction


class Grid(Model):
    digest: str = Field(description="Give it as the term `network`.")
    name: str | None
    lines: int
    stored_at: Instant


_GRIDS = select(*(grids.c[name] for name in Grid.model_fields))


def _text(network: dict[str, Any]) -> str:
    return json.dumps(network, sort_keys=True, separators=(",", ":"))


def digest_of(network: dict[str, Any]) -> str:
    return hashlib.sha256(_text(network).encode()).hexdigest()


def store_grid(tx: Transaction, network: dict[str, Any], name: str | None) -> Grid:
    """`network` has been checked. Storing it again changes at most its name."""
    digest = digest_of(network)
    known = tx.row(_GRIDS.where(grids.c.digest == digest))
    grid = Grid(
        digest=digest,
        name=name or (known.name if known else None),
        lines=len(network.get("lines", ())),
        stored_at=known.stored_at if known else tx.now(),
    )
    tx.upsert(grids, [grid.model_dump() | {"network": _text(network)}])
    return grid


def list_grids(tx: Transaction) -> list[Grid]:
    return [Grid(**row._asdict()) for row in tx.rows(_GRIDS.order_by(grids.c.stored_at, grids.c.digest))]


def stored_network(tx: Transaction, digest: str) -> dict[str, Any]:
    text = tx.scalar(select(grids.c.network).where(grids.c.digest == digest)) if digest.isalnum() else None
    if text is None:
        reason = f"no grid has the digest {digest[:80]!r}: store it with `twosettle grid add`"
        raise Refusal("not_found", reason, "network")
    if hashlib.sha256(text.encode()).hexdigest() != digest:
        raise Refusal("bad_digest", f"the stored grid {digest} has been altered: store it again", "network")
    network: dict[str, Any] = json.loads(text)
    return network


def node_names(tx: Transaction, network: str | dict[str, Any]) -> set[str]:
    """Lists the nodes of a network in a market's terms, where it is a digest or is written out."""
    grid = stored_network(tx, network) if isinstance(network, str) else network
    return {*grid.get("nodes", ()), *(line[end] for line in grid["lines"] for end in ("from", "to"))}
