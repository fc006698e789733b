"""`twosettle dead-letter` and `twosettle actions`."""

import sys
from typing import Annotated
from urllib.parse import quote

import typer

from twosettle.cli.catalogue import group
from twosettle.cli.connection import connected
from twosettle.cli.outcomes import show_outcome
from twosettle.cli.output import AsJson, show
from twosettle.core.remote import Remote

app = typer.Typer()
dead_letter = group(app, "dead-letter", "List records that could not be taken, and send them again.")


def _tell_of_more(remote: Remote, path: str, last: int | str | None) -> None:
    if last is not None and remote.get(path, after=last, limit=1):
        print(f"There are more: add --after {last}, or a higher --limit.", file=sys.stderr)


@dead_letter.command("list")
@connected
def list_dead_letters(
    remote: Remote,
    after: Annotated[str | None, typer.Option(help="The last id of the page before.")] = None,
    limit: int = 200,
    as_json: AsJson = False,
) -> None:
    """List dead letters, newest first."""
    letters = remote.get("/dead-letters", after=after, limit=limit)
    show(letters, as_json, "id topic failed_at resent_at code reason")
    _tell_of_more(remote, "/dead-letters", letters[-1]["id"] if letters else None)


@dead_letter.command()
@connected
def resend(remote: Remote, ids: list[str]) -> None:
    """Put records back on their topics, once the cause is mended."""
    for each in ids:
        show_outcome(remote.order("POST", f"/dead-letters/{quote(each, safe='')}/resending"))


@app.command()
@connected
def actions(
    remote: Remote,
    after: Annotated[int, typer.Option(help="The last sequence of the page before.")] = 0,
    limit: int = 200,
    as_json: AsJson = False,
) -> None:
    """List what operators did, oldest first."""
    found = remote.get("/actions", after=after, limit=limit)
    show(found, as_json, "sequence at actor action steps detail")
    _tell_of_more(remote, "/actions", found[-1]["sequence"] if found else None)
