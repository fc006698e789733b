"""`twosettle market`."""

from typing import Annotated, Any
from urllib.parse import quote

import typer

from twosettle.cli.catalogue import group
from twosettle.cli.connection import connected, creating, json_argument
from twosettle.cli.outcomes import DryRun, Reason, answer_of
from twosettle.cli.output import AsJson, show
from twosettle.cli.registry import PerhapsReason, Unset, changes
from twosettle.core.remote import Remote

app = typer.Typer()
market = group(app, "market", "Register, pause and retire markets.")
Auctioneer = Annotated[str | None, typer.Option(help="The participant that holds the other side.")]
Forecaster = Annotated[str | None, typer.Option(help="The one party whose forecasts count.")]
SharedMeters = Annotated[bool | None, typer.Option(help="Let other markets settle the same meters.")]
RefuseEarly = Annotated[
    bool | None,
    typer.Option(
        "--refuse-early-readings/--take-early-readings", help="Those sent before their interval ends."
    ),
]
FeePerMwh = Annotated[str | None, typer.Option(metavar="AMOUNT", help="For each MWh awarded.")]
FeeFixed = Annotated[str | None, typer.Option(metavar="AMOUNT", help="For each award.")]
FeePerMeteredMwh = Annotated[
    str | None, typer.Option(metavar="AMOUNT", help="For each MWh metered, fed in or drawn.")
]
_COLUMNS = "id mechanism currency state terms"


def _show(outcome: dict[str, Any], as_json: bool) -> None:
    show([answer_of(outcome)], as_json, _COLUMNS)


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
    auctioneer: Auctioneer = None,
    forecaster: Forecaster = None,
    shared_meters: SharedMeters = None,
    refuse_early_readings: RefuseEarly = None,
    fee_per_mwh: FeePerMwh = None,
    fee_fixed: FeeFixed = None,
    fee_per_metered_mwh: FeePerMeteredMwh = None,
    dry_run: DryRun = False,
    as_json: AsJson = False,
) -> None:
    """Register a market. `market set` changes it later."""
    body: dict[str, Any] = {"id": id, "mechanism": mechanism, "currency": currency, "auctioneer": auctioneer}
    body |= {"terms": json_argument(terms, "--terms"), "calendar": json_argument(calendar, "--calendar")}
    body |= {"forecaster": forecaster, "fee_per_mwh": fee_per_mwh, "fee_fixed": fee_fixed}
    body["fee_per_metered_mwh"] = fee_per_metered_mwh
    body["shared_meters"] = shared_meters
    if refuse_early_readings is not None:
        body["refuse_early_readings"] = refuse_early_readings
    _show(remote.order("POST", "/markets", body, dry_run=dry_run), as_json)


@market.command("set")
@connected
def set_market(
    remote: Remote,
    id: str,
    terms: Annotated[
        str, typer.Option(help="JSON or @FILE, laid over its terms. null takes one away.")
    ] = "null",
    calendar: Annotated[str, typer.Option(help="JSON or @FILE, laid over its calendar.")] = "null",
    auctioneer: Auctioneer = None,
    forecaster: Forecaster = None,
    shared_meters: SharedMeters = None,
    refuse_early_readings: RefuseEarly = None,
    fee_per_mwh: FeePerMwh = None,
    fee_fixed: FeeFixed = None,
    fee_per_metered_mwh: FeePerMeteredMwh = None,
    unset: Unset = None,
    reason: PerhapsReason = None,
    dry_run: DryRun = False,
    as_json: AsJson = False,
) -> None:
    """Change only what is given. Auctions that are open keep their terms and fees."""
    given = {"terms": json_argument(terms, "--terms"), "calendar": json_argument(calendar, "--calendar")}
    given |= {"auctioneer": auctioneer, "forecaster": forecaster, "shared_meters": shared_meters}
    given |= {
        "refuse_early_readings": refuse_early_readings,
        "fee_per_mwh": fee_per_mwh,
        "fee_fixed": fee_fixed,
        "fee_per_metered_mwh": fee_per_metered_mwh,
    }
    path = f"/markets/{quote(id, safe='')}"
    _show(remote.order("PATCH", path, changes(given, unset, reason), dry_run=dry_run), as_json)


def _set_state(remote: Remote, id: str, state: str, reason: str | None, as_json: bool) -> None:
    path = f"/markets/{quote(id, safe='')}/state"
    _show(remote.order("POST", path, {"state": state, "reason": reason}), as_json)


@market.command()
@connected
def pause(remote: Remote, id: str, reason: Reason, as_json: AsJson = False) -> None:
    """Open no more auctions, and take no more bids in those that are open."""
    _set_state(remote, id, "paused", reason, as_json)


@market.command()
@connected
def retire(remote: Remote, id: str, reason: Reason, as_json: AsJson = False) -> None:
    """Open no more auctions. Those that are open run to their end."""
    _set_state(remote, id, "retired", reason, as_json)


@market.command("resume")
@connected
def resume_market(remote: Remote, id: str, reason: PerhapsReason = None, as_json: AsJson = False) -> None:
    """Make a paused or retired market active again, from the first day whose gate is ahead."""
    _set_state(remote, id, "active", reason, as_json)


@market.command("list")
@connected
def list_markets(remote: Remote, as_json: AsJson = False) -> None:
    """List the markets."""
    show(remote.get("/markets"), as_json, _COLUMNS)
