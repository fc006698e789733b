"""`twosettle bid withdraw` and `bid list`, which need a participant's key."""

from urllib.parse import quote

import typer

from twosettle.cli.catalogue import group
from twosettle.cli.connection import connected
from twosettle.cli.output import AsJson, show
from twosettle.cli.pushing import push
from twosettle.core.remote import Remote

app = typer.Typer()
bid = group(app, "bid", "Send, withdraw and list bids.")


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
