"""`twosettle dead-letter` and `twosettle actions`."""

from typing import Annotated
from urllib.parse import quote

import typer

from twosettle.cli.catalogue import group
from twosettle.cli.connection import connected
from twosettle.cli.output import AsJson, say, show
from twosettle.core.remote import Remote

app = typer.Typer()
dead_letter = group(app, "dead-letter", "List records that could not be taken, and send them again.")


@dead_letter.command("list")
@connected
def list_dead_letters(
    remote: Remote,
    after: Annotated[str | None, typer.Option(help="The last id of the page before.")] = None,
    limit: int = 200,
    as_json: AsJson = False,
) -> None:
    """List dead letters, newest first."""
    show(
        remote.get("/dead-letters", after=after, limit=limit),
        as_json,
        "id topic failed_at resent_at code reason",
    )


@dead_letter.command()
@connected
def resend(remote: Remote, ids: list[str]) -> None:
    """Put records back on their topics, once the cause is mended."""
    for each in ids:
        remote.post(f"/dead-letters/{quote(each, safe='')}/resending")
    say(f"Sent {len(ids)} again.")


@app.command()
@connected
def actions(
    remote: Remote,
    after: Annotated[int, typer.Option(help="The last sequence of the page before.")] = 0,
    limit: int = 200,
    as_json: AsJson = False,
) -> None:
    """List what operators did, oldest first."""
    show(remote.get("/actions", after=after, limit=limit), as_json)
