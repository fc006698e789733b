"""`twosettle inbox`: what became of watched files, and the ways to deal with those that wait."""

import sys
from typing import Annotated

import typer

from twosettle.cli.catalogue import group
from twosettle.cli.connection import connected
from twosettle.cli.outcomes import show_outcome
from twosettle.cli.output import AsJson, show
from twosettle.core.remote import Remote

app = typer.Typer()
inbox = group(app, "inbox", "List watched files, and send or dismiss those that wait.")
FileId = Annotated[int, typer.Argument(metavar="ID", help="As `twosettle waiting` lists it.")]


def content_of(remote: Remote, file: int) -> bytes:
    return remote.request("GET", f"/inbox-files/{file}/content").content


@inbox.command("list")
@connected
def list_files(
    remote: Remote,
    state: Annotated[str | None, typer.Option(help="taken, queued, waiting, replaced or dismissed.")] = None,
    limit: int = 200,
    as_json: AsJson = False,
) -> None:
    """List what became of each file, the newest first."""
    found = remote.get("/inbox-files", state=state, limit=limit)
    show(found, as_json, "id landed_at name state version result reason")


@inbox.command()
@connected
def fetch(remote: Remote, file: FileId) -> None:
    """Print a waiting file as it landed."""
    sys.stdout.buffer.write(content_of(remote, file))


@inbox.command()
@connected
def dismiss(remote: Remote, files: Annotated[list[int], typer.Argument(metavar="ID...")]) -> None:
    """Stop files waiting. What of them was accepted still counts."""
    for file in files:
        show_outcome(remote.order("POST", f"/inbox-files/{file}/dismissal"))
