"""`twosettle bid` and `twosettle forecast`, which need a participant's key."""

from pathlib import Path
from typing import Annotated
from urllib.parse import quote

import typer

from twosettle.cli.connection import connected, group
from twosettle.cli.output import AsJson, show
from twosettle.cli.pushing import Preview, push, upload
from twosettle.cli.reading_options import with_read_options
from twosettle.core.remote import Remote
from twosettle.formats import ReadOptions

app = typer.Typer()
bid = group(app, "bid", "Send, withdraw and list bids.")
forecast = group(app, "forecast", "Send a generator's forecasts.")
Revision = Annotated[int | None, typer.Option(min=1, help="By default, replace what stands.")]
Quantiles = Annotated[
    list[str],
    typer.Option("--quantile", metavar="LEVEL=COLUMN", help='Such as 0.1="P10". Give one for each.'),
]
CapacityColumn = Annotated[str | None, typer.Option(help="The column that holds the plant's capacity.")]


@bid.command("push")
@connected
@with_read_options
def push_bids(
    remote: Remote,
    file: Annotated[
        Path, typer.Argument(help="A table of blocks or offers, JSON, or IEC 62325 reserve bids.")
    ],
    options: ReadOptions,
    market: Annotated[str, typer.Option()],
    auction: Annotated[
        list[str] | None, typer.Option(help="For bids with no time. By default, every open auction.")
    ] = None,
    revision: Revision = None,
    preview: Preview = False,
    as_json: AsJson = False,
) -> None:
    """Send the bids in a file."""
    upload(remote, "bids", file, options, preview, as_json, market=market, auction=auction, revision=revision)


@bid.command()
@connected
def withdraw(remote: Remote, auctions: list[str], as_json: AsJson = False) -> None:
    """Withdraw your standing bid from each auction."""
    items = []
    for auction in auctions:
        revisions = [each["revision"] for each in remote.get(f"/auctions/{quote(auction, safe='')}/bids")]
        items.append({"auction": auction, "revision": max(revisions, default=0) + 1, "withdraw": True})
    push(remote, "/bids", "bids", items, as_json)


@bid.command("list")
@connected
def list_bids(remote: Remote, auction: str, as_json: AsJson = False) -> None:
    """List your bid's revisions in an auction. Staff see every bid once the book is sealed."""
    found = remote.get(f"/auctions/{quote(auction, safe='')}/bids")
    show(found, as_json, "participant revision standing received_at bid")


@forecast.command("push")
@connected
@with_read_options
def push_forecasts(
    remote: Remote,
    file: Annotated[Path, typer.Argument(help="A table with a column for each quantile.")],
    options: ReadOptions,
    market: Annotated[str, typer.Option()],
    quantiles: Annotated[
        list[str] | None,
        typer.Option("--quantile", metavar="LEVEL=COLUMN", help="By default, the columns headed as P10 is."),
    ] = None,
    capacity_column: CapacityColumn = None,
    revision: Revision = None,
    preview: Preview = False,
    as_json: AsJson = False,
) -> None:
    """Send the forecasts in a file, one for each row's period."""
    columns = {"quantile": quantiles, "capacity_column": capacity_column}
    upload(remote, "forecasts", file, options, preview, as_json, market=market, revision=revision, **columns)
