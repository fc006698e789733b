"""`twosettle call`."""

from typing import Annotated

import typer

from twosettle.cli.catalogue import group
from twosettle.cli.connection import connected
from twosettle.cli.output import AsJson
from twosettle.cli.pushing import Version, push
from twosettle.core.remote import Remote
from twosettle.errors import Refusal
from twosettle.events.packing import pack

app = typer.Typer()
call = group(app, "call", "Send the operator's calls on reserve.")


@call.command("push")
@connected
def push_calls(
    remote: Remote,
    auction: str,
    called: Annotated[list[str] | None, typer.Argument(metavar="[PARTICIPANT=MWH]...")] = None,
    version: Version = 1,
    as_json: AsJson = False,
) -> None:
    """Say all that was called in a reserve auction. Name nobody where nothing was."""
    called_mwh = dict(each.partition("=")[::2] for each in called or ())
    if len(called_mwh) < len(called or ()):
        raise Refusal("repeated_participant", "a participant is named twice")
    item = {"auction": auction, "called_mwh": called_mwh, "version": version}
    push(remote, "calls", pack("calls", [item]), 1, as_json)
