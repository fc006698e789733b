"""`twosettle auction`."""

import json
from typing import Annotated, Any
from urllib.parse import quote

import typer

from twosettle.cli.catalogue import group
from twosettle.cli.connection import connected, json_argument
from twosettle.cli.output import AsJson, Time, print_table, say, show
from twosettle.cli.warnings import warn_of
from twosettle.core.remote import Remote
from twosettle.errors import Refusal, printable

app = typer.Typer()
auction = group(app, "auction", "Open, close, repair and look at auctions.")


def _periods_of_day(
    remote: Remote, market: str, day: str, timezone: str, minutes: int | None
) -> list[dict[str, Any]]:
    from twosettle.registry.calendar import Calendar, CalendarDay
    from twosettle.registry.days import day_of_auctions, stated_minutes

    date = CalendarDay.parse({"day": day}).day
    found = next((each for each in remote.get("/markets") if each["id"] == market), None)
    if found is None:
        raise Refusal("not_found", f"there is no market {market}", "market")
    if minutes is None:
        minutes = stated_minutes(found["mechanism"], found["terms"]) or 60
    calendar = Calendar.parse({"timezone": timezone, "period_minutes": minutes})
    return [dict(each) for each in day_of_auctions(found["mechanism"], calendar, date, None)]


@auction.command("open")
@connected
def open_auctions(
    remote: Remote,
    market: str,
    start: Time = None,
    end: Time = None,
    day: Annotated[str | None, typer.Option(help="Open every period of this local day instead.")] = None,
    timezone: Annotated[str, typer.Option(help="The zone of --day.")] = "UTC",
    period_minutes: Annotated[
        int | None, typer.Option(help="The length of the periods of --day: 60, or as the terms say.")
    ] = None,
    gate: Annotated[
        str | None, typer.Option(metavar="TIME", help="Without one, close it by command.")
    ] = None,
    terms: Annotated[str, typer.Option(help="JSON or @FILE, laid over the market's terms.")] = "{}",
) -> None:
    """Open one period, or one day, and print the ids. It fails if all those auctions are void."""
    if bool(day) == bool(start or end):
        raise Refusal("missing_field", "give either --day, or --start and --end")
    periods: list[dict[str, Any]] = [{"start": start, "end": end}]
    if day:
        periods = _periods_of_day(remote, market, day, timezone, period_minutes)
    if not isinstance(given := json_argument(terms, "--terms"), dict):
        raise Refusal("invalid_field", "it must be a JSON object", "--terms")
    wanted = [period | {"gate": gate, "terms": period.get("terms", {}) | given} for period in periods]
    opened = remote.post("/auctions", {"market": market, "auctions": wanted})
    warn_of(opened)
    ids = opened["auctions"]
    if opened.get("warnings"):
        found = remote.pages("/auctions", "auctions", market=market, state="void", limit=5_000)
        void = {each["id"] for each in found}
        if not (ids := [each for each in ids if each not in void]):
            reason = "is void and takes no bids: `twosettle auction rerun` clears its sealed book again"
            raise Refusal("conflict", f"nothing is open, since {opened['auctions'][0]} {reason}")
    say("\n".join(ids))


@auction.command()
@connected
def close(remote: Remote, auctions: list[str]) -> None:
    """Close gates now. Every bid that the broker already has is in the book."""
    say(f"Closed {len(remote.post('/gates', {'auctions': auctions})['auctions'])}.")


@auction.command()
@connected
def hide(remote: Remote, auction: str, terms: Annotated[str, typer.Argument(help="JSON or @FILE.")]) -> None:
    """Add terms that nobody can read until the gate, such as a worth curve and its salt."""
    remote.call("PUT", f"/auctions/{quote(auction, safe='')}/hidden-terms", json_argument(terms, "terms"))
    say("Kept until the gate.")


@auction.command("list")
@connected
def list_auctions(
    remote: Remote,
    market: str | None = None,
    state: str | None = None,
    start: Time = None,
    end: Time = None,
    as_json: AsJson = False,
) -> None:
    """List auctions with their states."""
    found = remote.pages(
        "/auctions", "auctions", market=market, state=state, start=start, end=end, limit=5_000
    )
    show(found, as_json, "id mechanism start end gate state")


@auction.command("show")
@connected
def show_auction(remote: Remote, auction: str, as_json: AsJson = False) -> None:
    """Show an auction's terms and forecast, then its awards and both payments."""
    detail = remote.get(f"/auctions/{quote(auction, safe='')}")
    if as_json:
        show([detail], as_json)
        return
    say(f"{detail['id']}: {detail['mechanism']}, {detail['start']} to {detail['end']}, {detail['state']}")
    say(f"terms: {printable(json.dumps(detail['terms']))}")
    for each in detail["amendments"]:
        changed = each["terms"] | ({"gate": each["gate"]} if each["gate"] else {})
        say(
            printable(f"amended at {each['at']} by {each['author']}: {each['reason']}: {json.dumps(changed)}")
        )
    for each in detail["runs"]:
        done = "cancelled" if each["cancelled"] else "rerun"
        say(printable(f"run {each['run']}: {done} at {each['at']} by {each['author']}: {each['reason']}"))
    for name, why in detail["set_aside"].items():
        say(printable(f"set aside: {name}: {why['reason']}"))
    for reason in filter(None, [detail["void_reason"] or detail["void_code"], *detail["waiting_for"]]):
        say(f"{'void' if detail['void_code'] else 'waiting for'}: {printable(reason)}")
    for name, value in detail["report"].items():
        say(f"{name.replace('_', ' ')}: {printable(json.dumps(value))}")
    if detail["participants"]:
        fields = ("award", "delivered", "day_ahead", "real_time")
        print_table(
            ["participant", "award", "delivered", "day-ahead", "real-time"],
            ([name, *(share[field] for field in fields)] for name, share in detail["participants"].items()),
        )
