"""`twosettle auction amend`, `derate`, `cancel` and `rerun`."""

from typing import Annotated, Any
from urllib.parse import quote

import typer

from twosettle.cli.catalogue import group
from twosettle.cli.connection import connected, json_argument
from twosettle.cli.output import AsJson, Time, say, show
from twosettle.cli.repairs import DryRun, Reason, show_effect
from twosettle.core.remote import Remote
from twosettle.errors import printable

app = typer.Typer()
auction = group(app, "auction", "Open, close, repair and look at auctions.")
Terms = Annotated[
    str, typer.Option(help="JSON or @FILE, laid over the auction's terms. null takes one away.")
]
Trial = Annotated[bool, typer.Option("--dry-run", help="Only check it.")]


def _post(remote: Remote, auction: str, what: str, order: dict[str, Any], dry_run: bool) -> Any:
    return remote.post(f"/auctions/{quote(auction, safe='')}/{what}", order, dry_run=dry_run)


def _show_amended(auction: str, answer: dict[str, Any], as_json: bool) -> None:
    if as_json:
        show([answer], as_json)
        return
    done = "can be amended; this was a dry run" if answer["dry_run"] else "is amended"
    say(f"{auction} {done}. Its gate: {answer['gate'] or 'by command'}.")
    if unfit := answer["unfit_bids"]:
        say(f"Bids that break the new terms, and are set aside unless their senders amend them: {unfit:,}.")


@auction.command()
@connected
def amend(
    remote: Remote,
    auctions: list[str],
    reason: Reason,
    terms: Terms = "{}",
    gate: Time = None,
    dry_run: Trial = False,
    as_json: AsJson = False,
) -> None:
    """Change the terms or move the gate of open auctions. Bidders see the change and its reason."""
    order = {"terms": json_argument(terms, "--terms"), "gate": gate, "reason": reason}
    for each in auctions:
        _show_amended(each, _post(remote, each, "amendments", order, dry_run), as_json)


@auction.command()
@connected
def derate(
    remote: Remote,
    auctions: list[str],
    line: Annotated[str, typer.Option(help="Its id, or FROM-TO.")],
    reason: Reason,
    limit_mw: float | None = None,
    reverse_limit_mw: Annotated[
        float | None, typer.Option(help="By default, no more than --limit-mw.")
    ] = None,
    period: Annotated[
        list[int] | None, typer.Option(help="Of a whole day, from 1. Repeat it for each.")
    ] = None,
    dry_run: Trial = False,
    as_json: AsJson = False,
) -> None:
    """Give a line of the network other limits in these open auctions."""
    limits = {"limit_mw": limit_mw, "reverse_limit_mw": reverse_limit_mw}
    order = {"line": line, **limits, "periods": period or None, "reason": reason}
    for each in auctions:
        _show_amended(each, _post(remote, each, "deratings", order, dry_run), as_json)


@auction.command()
@connected
def cancel(
    remote: Remote, auctions: list[str], reason: Reason, dry_run: DryRun = False, as_json: AsJson = False
) -> None:
    """Make auctions void, in any state, and reverse what they posted. Bidders see the reason."""
    for each in auctions:
        if len(auctions) > 1 and not as_json:
            say(f"{printable(each)}:")
        show_effect(_post(remote, each, "cancellation", {"reason": reason}, dry_run), as_json)


@auction.command()
@connected
def rerun(
    remote: Remote,
    auction: str,
    reason: Reason,
    terms: Terms = "{}",
    dry_run: DryRun = False,
    as_json: AsJson = False,
) -> None:
    """Clear the same sealed book again, and post the difference. It also revives a void auction."""
    effect = _post(
        remote, auction, "reruns", {"terms": json_argument(terms, "--terms"), "reason": reason}, dry_run
    )
    for name, why in {} if as_json else effect["set_aside"].items():
        say(printable(f"set aside: {name}: {why['reason']}"))
    show_effect(effect, as_json)
