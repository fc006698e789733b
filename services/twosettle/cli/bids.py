"""`twosettle bid withdraw` and `bid list`, which need a participant's key."""

from typing import Annotated
from urllib.parse import quote

import typer

from twosettle.cli.catalogue import group
from twosettle.cli.connection import connected
from twosettle.cli.output import AsJson, show
from twosettle.cli.pushing import report, summary_of
from twosettle.core.remote import Remote

app = typer.Typer()
bid = group(app, "bid", "Send, withdraw and list bids.")


@bid.command()
@connected
def withdraw(
    remote: Remote,
    auctions: list[str],
    use_standing: Annotated[
        bool, typer.Option("--use-standing", help="Have the gate make your standing bid there instead.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Have no bid in these auctions, not even a standing one. `standing withdraw` ends a standing bid."""
    items = [
        {"auction": auction, "use_standing" if use_standing else "withdraw": True} for auction in auctions
    ]
    report("bids", summary_of(remote.call("PUT", "/bids", {"bids": items})), as_json)


@bid.command("list")
@connected
def list_bids(remote: Remote, auction: str, as_json: AsJson = False) -> None:
    """List your bid's revisions in an auction. Staff see every bid once the book is sealed."""
    found = remote.get(f"/auctions/{quote(auction, safe='')}/bids")
    show(found, as_json, "participant revision standing received_at agent bid")
