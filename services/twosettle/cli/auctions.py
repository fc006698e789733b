"""`twosettle auction`."""

import json
from typing import Annotated, Any
from urllib.parse import quote

import typer

from twosettle.cli.catalogue import group
from twosettle.cli.connection import connected, json_argument
from twosettle.cli.outcomes import DryRun, answer_of, show_outcome
from twosettle.cli.output import AsJson, Time, print_table, say, show
from twosettle.core.remote import Remote
from twosettle.errors import Refusal, printable

app = typer.Typer()
auction = group(app, "auction", "Open, close, repair and look at auctions.")
SomeAuctions = Annotated[
    list[str] | None,
    typer.Argument(help="Their ids, unless --market and --day choose them.", show_default=False),
]
OfMarket = Annotated[str | None, typer.Option(help="With --day, in place of ids.")]
FirstDay = Annotated[str | None, typer.Option(metavar="DATE", help="Those of the market's local day.")]
LastDay = Annotated[str | None, typer.Option(metavar="DATE", help="Also every day after --day, up to this.")]


def chosen(
    what: str, auctions: list[str] | None, market: str | None, day: str | None, last_day: str | None
) -> tuple[str, dict[str, Any]]:
    """Gives the path and the fields of an order about auctions, which ids or a market's days choose."""
    if auctions and not (market or day or last_day):
        return f"/{what}", {"auctions": auctions}
    if auctions or not (market and day):
        raise Refusal("missing_field", "give either the auctions' ids, or --market and --day")
    return f"/markets/{quote(market, safe='')}/{what}", {"first_day": day, "last_day": last_day}


@auction.command("open")
@connected
def open_auctions(
    remote: Remote,
    market: str,
    start: Time = None,
    end: Time = None,
    day: Annotated[str | None, typer.Option(help="Open every period of this local day instead.")] = None,
    last_day: Annotated[str | None, typer.Option(help="Also every day after --day, up to this.")] = None,
    timezone: Annotated[str | None, typer.Option(help="That of --day: the calendar's, or UTC.")] = None,
    period_minutes: Annotated[
        int | None, typer.Option(help="For --day: as the calendar or the terms say, or 60.")
    ] = None,
    gate: Annotated[
        str | None, typer.Option(metavar="TIME", help="Without one, close it by command.")
    ] = None,
    terms: Annotated[str, typer.Option(help="JSON or @FILE, laid over the market's terms.")] = "{}",
) -> None:
    """Open one period, or whole days, and print the ids. It fails if all those auctions are void."""
    if bool(day) == bool(start or end):
        raise Refusal("missing_field", "give either --day, or --start and --end")
    order = {"gate": gate, "terms": json_argument(terms, "--terms")}
    if day:
        order |= {
            "first_day": day,
            "last_day": last_day,
            "timezone": timezone,
            "period_minutes": period_minutes,
        }
        outcome = remote.order("POST", f"/markets/{quote(market, safe='')}/days", order)
    else:
        period = order | {"start": start, "end": end}
        outcome = remote.order("POST", "/auctions", {"market": market, "auctions": [period]})
    opened = answer_of(outcome)
    say("\n".join(each for each in opened["auctions"] if each not in opened.get("void", ())))


@auction.command()
@connected
def close(
    remote: Remote,
    auctions: SomeAuctions = None,
    market: OfMarket = None,
    day: FirstDay = None,
    last_day: LastDay = None,
    dry_run: DryRun = False,
) -> None:
    """Close gates now. Every bid that the broker already has is in the book."""
    show_outcome(remote.order("POST", *chosen("gates", auctions, market, day, last_day), dry_run=dry_run))


@auction.command()
@connected
def hide(remote: Remote, auction: str, terms: Annotated[str, typer.Argument(help="JSON or @FILE.")]) -> None:
    """Add terms that nobody can read until the gate, such as a worth curve and its salt."""
    path = f"/auctions/{quote(auction, safe='')}/hidden-terms"
    show_outcome(remote.order("PUT", path, json_argument(terms, "terms")))


@auction.command("list")
@connected
def list_auctions(
    remote: Remote,
    market: str | None = None,
    state: str | None = None,
    start: Time = None,
    end: Time = None,
    day: FirstDay = None,
    last_day: LastDay = None,
    as_json: AsJson = False,
) -> None:
    """List auctions with their states."""
    when = {"start": start, "end": end, "first_day": day, "last_day": last_day}
    found = remote.pages("/auctions", "auctions", "after", market=market, state=state, limit=5_000, **when)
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
        shares = [{"participant": name} | share for name, share in detail["participants"].items()]
        columns = {
            "award": "award",
            "delivered": "delivered",
            "day_ahead": "day-ahead",
            "real_time": "real-time",
        }
        if any(float(share["fee"]) for share in shares):
            columns["fee"] = "fees"
        rows = ([share["participant"], *(share[field] for field in columns)] for share in shares)
        print_table(["participant", *columns.values()], rows)
