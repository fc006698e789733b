"""`twosettle grid`."""

from pathlib import Path
from typing import Annotated
from urllib.parse import quote

import typer

from twosettle.cli.catalogue import group
from twosettle.cli.connection import connected, creating
from twosettle.cli.outcomes import answer_of
from twosettle.cli.output import AsJson, say, show
from twosettle.core.remote import Remote

app = typer.Typer()
grid = group(app, "grid", "Store networks, for markets to name by their digest.")


@grid.command("add")
@creating
def add_grid(
    remote: Remote,
    file: Annotated[Path, typer.Argument(help="JSON, as `twosettle network read --out` writes it.")],
    name: Annotated[str | None, typer.Option(help="By default, the file's.")] = None,
    as_json: AsJson = False,
) -> None:
    """Store a network, and print the digest to give as the term `network`."""
    stored = answer_of(remote.order("POST", "/grids", file.read_bytes(), name=name or file.stem))
    if as_json:
        show([stored], as_json)
    else:
        say(stored["digest"])


@grid.command("list")
@connected
def list_grids(remote: Remote, as_json: AsJson = False) -> None:
    """List the stored networks."""
    show(remote.get("/grids"), as_json)


@grid.command("show")
@connected
def show_grid(remote: Remote, digest: str) -> None:
    """Print a stored network as JSON."""
    show([remote.get(f"/grids/{quote(digest, safe='')}")], True)
