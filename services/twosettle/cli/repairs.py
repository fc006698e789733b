"""The flags and the printout that all repairs share."""

from collections.abc import Mapping
from typing import Annotated, Any

import typer

from twosettle.cli.output import say, show

DryRun = Annotated[bool, typer.Option("--dry-run", help="Only show whose balance would change.")]
Reason = Annotated[str, typer.Option(metavar="TEXT", help="Why. It is logged with your name.")]


def show_effect(effect: Mapping[str, Any], as_json: bool) -> None:
    if as_json:
        show([effect], as_json)
        return
    if effect["changes"]:
        show(effect["changes"], as_json)
    else:
        say("No balance would change." if effect["dry_run"] else "No balance changes.")
    say("This was a dry run: nothing was done." if effect["dry_run"] else "Done.")
