"""`twosettle watch`."""

import json
import signal
import sys
import threading
from pathlib import Path
from typing import Annotated, Any

import typer

from twosettle.cli.connection import connected
from twosettle.cli.output import AsJson, say
from twosettle.core.logs import configure_logging
from twosettle.core.remote import Remote
from twosettle.inbox.watching import QUIET_SECONDS, Inbox, describe

app = typer.Typer()


@app.command()
@connected
def watch(
    remote: Remote,
    folder: Annotated[Path, typer.Argument(help="With readings/, prices/MARKET/, trades/MARKET/ and so on.")],
    once: Annotated[
        bool, typer.Option("--once", help="Take what is there, and exit with 1 if any of it waits.")
    ] = False,
    quiet_seconds: Annotated[
        float, typer.Option(min=0, max=3_600, help="A file is whole once it has not changed for this long.")
    ] = QUIET_SECONDS,
    as_json: AsJson = False,
) -> None:
    """Take in readings, prices, trades, bids and forecasts as their files land. It never asks or guesses."""
    states: dict[str, str] = {}

    def report(record: dict[str, Any]) -> None:
        say(json.dumps(record) if as_json else describe(record))
        sys.stdout.flush()
        states[record["name"]] = record["state"]

    inbox = Inbox(remote, folder, report, quiet_seconds)
    if once:
        inbox.run_once()
        if not states and not as_json:
            say("No file is new.")
        raise typer.Exit(not {"waiting", "queued"}.isdisjoint(states.values()))
    configure_logging()
    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stop.set())
    inbox.run_until(stop)
