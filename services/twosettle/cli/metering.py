"""The commands that tend the second settlement: meters, held readings, and what is waiting."""

from typing import Annotated
from urllib.parse import quote

import typer

from twosettle.cli.catalogue import group
from twosettle.cli.connection import connected
from twosettle.cli.outcomes import DryRun, answer_of, show_outcome
from twosettle.cli.output import AsJson, Time, say, show
from twosettle.cli.registry import PerhapsReason, Unset, changes
from twosettle.cli.warnings import show_gate_warnings
from twosettle.core.remote import Remote
from twosettle.errors import printable

app = typer.Typer()
meter = group(app, "meter", "Register meters, and read and send their files.")
price = group(app, "price", "Read and send real-time prices.")
_HISTORY = "id start end value quality version state early overrules"
MeterDirection = Annotated[
    str | None, typer.Option(help="export, import or net. By default, what its owner sells or buys.")
]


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
    direction: MeterDirection = None,
    as_json: AsJson = False,
) -> None:
    """Register a meter. `meter set` changes it later."""
    details = {
        "capacity_mw": capacity_mw,
        "market": market,
        "since": since,
        "until": until,
        "direction": direction,
    }
    answer = answer_of(remote.order("POST", "/meters", {"id": id, "participant": participant} | details))
    show([answer], as_json, "id participant market capacity_mw since until direction")


@meter.command("set")
@connected
def set_meter(
    remote: Remote,
    id: str,
    capacity_mw: float | None = None,
    market: Annotated[str | None, typer.Option(help="Count it in this market only.")] = None,
    since: Time = None,
    until: Time = None,
    direction: MeterDirection = None,
    unset: Unset = None,
    reason: PerhapsReason = None,
    as_json: AsJson = False,
) -> None:
    """Change only the details given. `meter reassign` changes the owner."""
    details = {
        "capacity_mw": capacity_mw,
        "market": market,
        "since": since,
        "until": until,
        "direction": direction,
    }
    outcome = remote.order("PATCH", f"/meters/{quote(id, safe='')}", changes(details, unset, reason))
    show([answer_of(outcome)], as_json)


@meter.command("list")
@connected
def list_meters(remote: Remote, as_json: AsJson = False) -> None:
    """List the meters."""
    found = remote.get("/meters")
    if not as_json and any("former_owners" in each for each in found):
        for each in found:
            each["former_owners"] = [
                f"{o['participant']} until {o['until']}" for o in each.get("former_owners", ())
            ]
    show(found, as_json)


@meter.command()
@connected
def history(remote: Remote, id: str, start: Time = None, end: Time = None, as_json: AsJson = False) -> None:
    """List every stored version of a meter's readings."""
    found = remote.pages("/readings", "readings", "start", meter=id, start=start, end=end, limit=10_000)
    show(found, as_json, f"{_HISTORY} direction")


@price.command("history")
@connected
def price_history(
    remote: Remote,
    market: str,
    node: Annotated[str | None, typer.Option(help="That node's own, not those for all nodes.")] = None,
    kind: Annotated[str | None, typer.Option(help="real_time by default, or spot, short or long.")] = None,
    start: Time = None,
    end: Time = None,
    as_json: AsJson = False,
) -> None:
    """List every stored version of a market's prices."""
    wanted = {"market": market, "node": node, "kind": kind, "start": start, "end": end, "limit": 10_000}
    show(remote.pages("/prices", "readings", "start", **wanted), as_json, _HISTORY)


def _decide(remote: Remote, readings: list[str], accept: bool, dry_run: bool) -> None:
    for reading in readings:
        path = f"/readings/{quote(reading, safe='')}/decision"
        show_outcome(remote.order("POST", path, {"accept": accept}, dry_run=dry_run))


@meter.command()
@connected
def accept(remote: Remote, readings: list[str], dry_run: DryRun = False) -> None:
    """Let held readings count. `twosettle waiting` lists their ids."""
    _decide(remote, readings, accept=True, dry_run=dry_run)


@meter.command()
@connected
def reject(remote: Remote, readings: list[str], dry_run: DryRun = False) -> None:
    """Keep held readings out for good. Send the right value with a higher version."""
    _decide(remote, readings, accept=False, dry_run=dry_run)


@app.command()
@connected
def waiting(remote: Remote, limit: int = 200, as_json: AsJson = False) -> None:
    """List the auctions and watched files that wait and the readings that are held, and say why."""
    found = remote.get("/waiting", limit=limit)
    if as_json:
        show([found], as_json)
        return
    if halted := found.get("halted"):
        say(f"The market is halted: {printable(halted)}")
    if found["auctions"]:
        show(found["auctions"], as_json, "auction state waiting_for")
    if more := found["total_auctions"] - len(found["auctions"]):
        say(f"... and {more:,} later auctions")
    if found["held_readings"]:
        say("\nHeld for `twosettle meter accept ID` or `twosettle meter reject ID`:")
        show(found["held_readings"], as_json, "id series start version held_for")
    elif not (found["auctions"] or found["warnings"] or halted or found["files"]):
        say("Nothing is waiting.")
    if found["files"]:
        say("\nFiles, for `twosettle inbox send ID` or `twosettle inbox dismiss ID`:")
        show(found["files"], as_json, "id name state reason")
    show_gate_warnings(found)
