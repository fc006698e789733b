"""`twosettle key`."""

from typing import Annotated
from urllib.parse import quote

import typer

from twosettle.cli.connection import connected, creating, group
from twosettle.cli.output import AsJson, say, show
from twosettle.core.remote import Remote

app = typer.Typer()
key = group(app, "key", "Issue, rotate and revoke keys.")


@key.command()
@creating
def issue(
    remote: Remote,
    holder: str,
    role: Annotated[str, typer.Option(help="participant, feed, auditor or operator.")] = "participant",
    meter: Annotated[list[str] | None, typer.Option(help="A meter that a feed may write.")] = None,
    market: Annotated[list[str] | None, typer.Option(help="A market whose prices a feed may write.")] = None,
) -> None:
    """Print a new key as JSON. Its token and secret are never shown again."""
    show(
        [
            remote.post(
                "/keys", {"holder": holder, "role": role, "meters": meter or [], "markets": market or []}
            )
        ],
        True,
    )


@key.command()
@connected
def rotate(
    remote: Remote,
    id: str,
    overlap_seconds: Annotated[int, typer.Option(help="The old key's last while.")] = 3_600,
) -> None:
    """Print a new key with the same rights, and revoke the old one after an overlap."""
    show([remote.post(f"/keys/{quote(id, safe='')}/rotation", overlap_seconds=overlap_seconds)], True)


@key.command()
@connected
def revoke(remote: Remote, id: str) -> None:
    """Revoke a key now. Records that the broker already has still count."""
    remote.call("DELETE", f"/keys/{quote(id, safe='')}")
    say("Revoked.")


@key.command("list")
@connected
def list_keys(remote: Remote, as_json: AsJson = False) -> None:
    """List the keys, without their secrets."""
    show(remote.get("/keys"), as_json, "id holder role meters markets created_at revoked_at")
