"""`twosettle mandate`."""

from collections.abc import Mapping
from typing import Annotated

import typer

from twosettle.cli.catalogue import group
from twosettle.cli.connection import connected
from twosettle.cli.outcomes import DryRun, answer_of, show_outcome
from twosettle.cli.output import AsJson, Time, show
from twosettle.core.remote import Remote

app = typer.Typer()
mandate = group(app, "mandate", "Let an agent bid, forecast and read for participants.")
Participants = Annotated[
    list[str] | None, typer.Argument(help="With a participant's own key, name none.", show_default=False)
]
Everyone = Annotated[bool, typer.Option("--all", help="Every participant.")]


def _order(remote: Remote, path: str, order: Mapping[str, object], dry_run: bool, as_json: bool) -> None:
    outcome = remote.order("POST", path, order, dry_run=dry_run)
    if as_json:
        show(answer_of(outcome), as_json)
    else:
        show_outcome(outcome)


@mandate.command()
@connected
def give(
    remote: Remote,
    agent: str,
    participants: Participants = None,
    everyone: Everyone = False,
    until: Time = None,
    dry_run: DryRun = False,
    as_json: AsJson = False,
) -> None:
    """Let an agent act for participants. Make its key first, with `key issue NAME --role agent`."""
    order = {"agent": agent, "participants": participants or [], "all": everyone, "until": until}
    _order(remote, "/mandates", order, dry_run, as_json)


@mandate.command()
@connected
def end(
    remote: Remote,
    agent: str,
    participants: Participants = None,
    everyone: Everyone = False,
    dry_run: DryRun = False,
    as_json: AsJson = False,
) -> None:
    """End an agent's mandates now. Its bids stay, and its standing bids are made no more."""
    order = {"agent": agent, "participants": participants or [], "all": everyone}
    _order(remote, "/mandate-endings", order, dry_run, as_json)


@mandate.command("list")
@connected
def list_mandates(remote: Remote, as_json: AsJson = False) -> None:
    """List the mandates, or your own, with who gave and ended each."""
    show(remote.get("/mandates"), as_json, "participant agent in_force since until given_by ended_by id")
