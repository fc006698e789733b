"""`twosettle bid` and `twosettle forecast`, which need a participant's key."""

from datetime import datetime
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import quote

import typer

from twosettle.cli.connection import connected, group
from twosettle.cli.output import AsJson, show
from twosettle.cli.pushing import push
from twosettle.cli.reading_options import with_read_options
from twosettle.core.remote import Remote
from twosettle.errors import Refusal
from twosettle.events.fields import instant_text
from twosettle.formats import ReadOptions, read_bids
from twosettle.studies.replay.history import QuantileColumns, read_history

app = typer.Typer()
bid = group(app, "bid", "Send, withdraw and list bids.")
forecast = group(app, "forecast", "Send a generator's forecasts.")
Revision = Annotated[int, typer.Option(min=1, help="The highest revision stands.")]
Quantiles = Annotated[
    list[str],
    typer.Option("--quantile", metavar="LEVEL=COLUMN", help='Such as 0.1="P10". Give one for each.'),
]
CapacityColumn = Annotated[str | None, typer.Option(help="The column that holds the plant's capacity.")]


class OpenAuctions:
    def __init__(self, remote: Remote, market: str) -> None:
        found = remote.pages("/auctions", "auctions", market=market, state="open", limit=5_000)
        self.by_start: dict[str, dict[str, Any]] = {each["start"]: each for each in found}
        self._market = market
        if not self.by_start:
            raise Refusal("not_found", f"the market {market} has no open auction", "--market")
        self.currency: str = next(iter(self.by_start.values()))["currency"]

    def at(self, start: datetime, end: datetime | None) -> str:
        found = self.by_start.get(instant_text(start))
        if found is None:
            raise Refusal(
                "not_found", f"{self._market} has no open auction that starts at {instant_text(start)}"
            )
        if end and instant_text(end) != found["end"]:
            raise Refusal(
                "not_found", f"{found['id']} ends at {found['end']}; the file says {instant_text(end)}"
            )
        return str(found["id"])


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
    revision: Revision = 1,
    as_json: AsJson = False,
) -> None:
    """Send the bids in a file."""
    opened = OpenAuctions(remote, market)
    untimed = auction or [each["id"] for each in opened.by_start.values()]
    items = [
        {
            "auction": name,
            "revision": revision,
            "bid": each.bid | ({"participant": each.participant} if each.participant else {}),
        }
        for each in read_bids(file, options, opened.currency)
        for name in ([opened.at(each.start, each.end)] if each.start else untimed)
    ]
    push(remote, "/bids", "bids", items, as_json)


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
    quantiles: Quantiles,
    capacity_column: CapacityColumn = None,
    revision: Revision = 1,
    as_json: AsJson = False,
) -> None:
    """Send the forecasts in a file, one for each row's period."""
    opened = OpenAuctions(remote, market)
    periods = read_history(file, options, QuantileColumns.from_flags(quantiles, capacity_column))
    items = [
        {"auction": opened.at(period.start, period.end), "revision": revision, "forecast": period.forecast}
        for period in periods
        if period.forecast
    ]
    push(remote, "/bids", "forecasts", items, as_json)
