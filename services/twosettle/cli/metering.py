"""The commands that feed and tend the second settlement: meters, prices, calls, and what is waiting."""

from pathlib import Path
from typing import Annotated
from urllib.parse import quote

import typer

from twosettle.cli.connection import connected, group
from twosettle.cli.meter import meter
from twosettle.cli.output import AsJson, Time, say, show
from twosettle.cli.pushing import push
from twosettle.cli.reading_options import with_read_options
from twosettle.core.remote import Remote
from twosettle.errors import Refusal
from twosettle.formats import ReadOptions
from twosettle.formats.items import price_items, reading_items

app = typer.Typer()
price = group(app, "price", "Send real-time prices.")
call = group(app, "call", "Send the operator's calls on reserve.")
Version = Annotated[int, typer.Option(min=1, help="To correct what was sent before, give a higher one.")]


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


@meter.command("push")
@connected
@with_read_options
def push_readings(
    remote: Remote, file: Path, options: ReadOptions, version: Version = 1, as_json: AsJson = False
) -> None:
    """Send what `meter read` shows to a market. Sending a file twice changes nothing."""
    push(remote, "/readings", "readings", reading_items(file, options, version), as_json)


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


@price.command("push")
@connected
@with_read_options
def push_prices(
    remote: Remote,
    file: Path,
    options: ReadOptions,
    market: Annotated[str, typer.Option()],
    version: Version = 1,
    as_json: AsJson = False,
) -> None:
    """Send the real-time prices in a file."""
    currencies = {each["id"]: each["currency"] for each in remote.get("/markets")}
    items = price_items(file, options, market, currencies.get(market), version)
    push(remote, "/readings", "prices", items, as_json)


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
    push(
        remote,
        "/readings",
        "calls",
        [{"auction": auction, "called_mwh": called_mwh, "version": version}],
        as_json,
    )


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
