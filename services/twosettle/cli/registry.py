"""`twosettle participant` and `twosettle market`."""

from typing import Annotated

import typer

from twosettle.cli.connection import connected, creating, group, json_argument
from twosettle.cli.output import AsJson, show
from twosettle.core.remote import Remote

app = typer.Typer()
participant = group(app, "participant", "Register participants.")
market = group(app, "market", "Register markets.")


@participant.command("add")
@creating
def add_participant(
    remote: Remote,
    id: str,
    name: str | None = None,
    capacity_mw: float | None = None,
    penalty: Annotated[float | None, typer.Option(help="Per MWh, for shortfall-penalty.")] = None,
    credit_limit: Annotated[str | None, typer.Option(help="Applies to each currency on its own.")] = None,
    as_json: AsJson = False,
) -> None:
    """Register a participant, or replace all its details."""
    body = {
        "id": id,
        "name": name,
        "capacity_mw": capacity_mw,
        "penalty": penalty,
        "credit_limit": credit_limit,
    }
    show([remote.post("/participants", body)], as_json)


@participant.command("list")
@connected
def list_participants(remote: Remote, as_json: AsJson = False) -> None:
    """List the participants."""
    show(remote.get("/participants"), as_json)


@market.command("add")
@creating
def add_market(
    remote: Remote,
    id: str,
    mechanism: Annotated[str, typer.Option(help="One of `twosettle mechanisms`.")],
    currency: Annotated[str, typer.Option(help="Such as EUR.")],
    terms: Annotated[str, typer.Option(help="JSON or @FILE, as the `auction` of a case file.")] = "{}",
    calendar: Annotated[
        str, typer.Option(help="JSON or @FILE. With one, auctions open by themselves.")
    ] = "null",
    auctioneer: Annotated[str | None, typer.Option(help="The participant that holds the other side.")] = None,
    as_json: AsJson = False,
) -> None:
    """Register a market, or change the terms and calendar of its auctions that are not yet open."""
    body = {"id": id, "mechanism": mechanism, "currency": currency, "auctioneer": auctioneer}
    body |= {"terms": json_argument(terms, "--terms"), "calendar": json_argument(calendar, "--calendar")}
    show([remote.post("/markets", body)], as_json, "id mechanism currency terms")


@market.command("list")
@connected
def list_markets(remote: Remote, as_json: AsJson = False) -> None:
    """List the markets."""
    show(remote.get("/markets"), as_json, "id mechanism currency terms")
