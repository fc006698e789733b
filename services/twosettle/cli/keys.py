"""`twosettle key`."""

from pathlib import Path
from typing import Annotated
from urllib.parse import quote

import typer

from twosettle.cli.catalogue import group
from twosettle.cli.connection import connected, creating
from twosettle.cli.outcomes import DryRun, answer_of, show_outcome
from twosettle.cli.output import AsJson, show
from twosettle.core.remote import Remote

app = typer.Typer()
key = group(app, "key", "Issue, rotate and revoke keys.")
PublicKeyFile = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="An Ed25519 public key in PEM. The holder keeps the private half."),
]


def _public_key(file: Path | None) -> dict[str, str]:
    """Checked here too, so that a private key given by mistake never leaves this machine."""
    if file is None:
        return {}
    from twosettle.core.ed25519 import public_pem, read_public_key

    return {"public_key": public_pem(read_public_key(file.read_text(errors="replace"), "--public-key"))}


@key.command()
@creating
def issue(
    remote: Remote,
    holder: str,
    role: Annotated[
        str, typer.Option(help="participant, agent, feed, forecaster, auditor or operator.")
    ] = "participant",
    meter: Annotated[list[str] | None, typer.Option(help="A meter that a feed may write.")] = None,
    market: Annotated[list[str] | None, typer.Option(help="A market whose prices a feed may write.")] = None,
    public_key: PublicKeyFile = None,
) -> None:
    """Print a new key as JSON. Its token and secret are never shown again."""
    grant = {"holder": holder, "role": role, "meters": meter or [], "markets": market or []}
    show([answer_of(remote.order("POST", "/keys", grant | _public_key(public_key)))], True)


@key.command()
@connected
def rotate(
    remote: Remote,
    id: str,
    overlap_seconds: Annotated[int, typer.Option(help="The old key's last while.")] = 3_600,
    public_key: PublicKeyFile = None,
) -> None:
    """Print a new key with the same rights, and revoke the old one after an overlap. It may be your own."""
    path = f"/keys/{quote(id, safe='')}/rotation"
    outcome = remote.order("POST", path, _public_key(public_key), overlap_seconds=overlap_seconds)
    show([answer_of(outcome)], True)


@key.command()
@connected
def revoke(remote: Remote, id: str, dry_run: DryRun = False) -> None:
    """Revoke a key now. Records that the broker already has still count."""
    show_outcome(remote.order("DELETE", f"/keys/{quote(id, safe='')}", dry_run=dry_run))


@key.command("list")
@connected
def list_keys(remote: Remote, as_json: AsJson = False) -> None:
    """List the keys, or your own, with who issued each and its last use."""
    show(
        remote.get("/keys"),
        as_json,
        "id holder role meters markets issued_by created_at last_used_at revoked_at",
    )
