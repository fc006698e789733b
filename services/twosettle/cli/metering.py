"""The commands that tend the second settlement: meters, held readings, and what is waiting."""

from typing import Annotated
from urllib.parse import quote

import typer

from twosettle.cli.connection import connected
from twosettle.cli.meter import meter
from twosettle.cli.output import AsJson, Time, say, show
from twosettle.core.remote import Remote

app = typer.Typer()


@meter.command("add")
@connected
def add_meter(
    remote: Remote,
    id: str,
    participant: Annotated[str, typer.Option()],
    capacity_mw: Annotated[float | None, typer.Option(help="By default, the participant's.")] = None,
    market: Annotated[str | None, typer.Option(help="Count it in this market only.")] = None,
    since: Time = None,
    until: Time = None,
    as_json: AsJson = False,
) -> None:
    """Register a meter, or replace its details."""
    body = {"id": id, "participant": participant, "capacity_mw": capacity_mw, "market": market}
    show([remote.post("/meters", body | {"since": since, "until": until})], as_json)


@meter.command("list")
@connected
def list_meters(remote: Remote, as_json: AsJson = False) -> None:
    """List the meters."""
    show(remote.get("/meters"), as_json)


@meter.command()
@connected
def history(remote: Remote, id: str, start: Time = None, end: Time = None, as_json: AsJson = False) -> None:
    """List every stored version of a meter's readings."""
    found = remote.pages("/readings", "readings", "start", meter=id, start=start, end=end, limit=10_000)
    show(found, as_json, "id start end value quality version state")


def _decide(remote: Remote, readings: list[str], accept: bool) -> None:
    for reading in readings:
        remote.post(f"/readings/{quote(reading, safe='')}/decision", {"accept": accept})
    say(f"{'Accepted' if accept else 'Rejected'} {len(readings)}.")


@meter.command()
@connected
def accept(remote: Remote, readings: list[str]) -> None:
    """Let held readings count. `twosettle waiting` lists their ids."""
    _decide(remote, readings, accept=True)


@meter.command()
@connected
def reject(remote: Remote, readings: list[str]) -> None:
    """Keep held readings out for good. Send the right value with a higher version."""
    _decide(remote, readings, accept=False)


@app.command()
@connected
def waiting(remote: Remote, limit: int = 200, as_json: AsJson = False) -> None:
    """List the auctions that wait and the readings that are held, and say why."""
    found = remote.get("/waiting", limit=limit)
    if as_json:
        show([found], as_json)
        return
    if found["auctions"]:
        show(found["auctions"], as_json, "auction state waiting_for")
    if more := found["total_auctions"] - len(found["auctions"]):
        say(f"... and {more:,} later auctions")
    if found["held_readings"]:
        say("\nHeld for `twosettle meter accept ID` or `twosettle meter reject ID`:")
        show(found["held_readings"], as_json, "id series start version held_for")
    elif not found["auctions"]:
        say("Nothing is waiting.")
