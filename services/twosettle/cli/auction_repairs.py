"""`twosettle auction amend`, `derate`, `cancel` and `rerun`."""

from typing import Annotated, Any
from urllib.parse import quote

import typer

from twosettle.cli.auctions import FirstDay, LastDay, OfMarket, SomeAuctions, chosen
from twosettle.cli.catalogue import group
from twosettle.cli.connection import connected, json_argument
from twosettle.cli.outcomes import DryRun, Reason, answer_of, show_outcome
from twosettle.cli.output import AsJson, Time, say, show
from twosettle.core.remote import Remote
from twosettle.errors import printable

app = typer.Typer()
auction = group(app, "auction", "Open, close, repair and look at auctions.")
Terms = Annotated[
    str, typer.Option(help="JSON or @FILE, laid over the auction's terms. null takes one away.")
]


def _post(remote: Remote, auction: str, what: str, order: dict[str, Any], dry_run: bool) -> Any:
    return remote.order("POST", f"/auctions/{quote(auction, safe='')}/{what}", order, dry_run=dry_run)


def _show_amended(outcome: dict[str, Any], as_json: bool) -> None:
    answers = outcome["answer"] if isinstance(outcome["answer"], list) else [outcome["answer"]]
    if as_json:
        answer_of(outcome)
        show(answers, as_json)
        return
    show_outcome(outcome)
    if unfit := sum(each["unfit_bids"] or 0 for each in answers):
        say(f"Bids that break the new terms, and are set aside unless their senders amend them: {unfit:,}.")


@auction.command()
@connected
def amend(
    remote: Remote,
    reason: Reason,
    auctions: SomeAuctions = None,
    market: OfMarket = None,
    day: FirstDay = None,
    last_day: LastDay = None,
    terms: Terms = "{}",
    gate: Time = None,
    dry_run: DryRun = False,
    as_json: AsJson = False,
) -> None:
    """Change the terms or move the gate of open auctions. Bidders see the change and its reason."""
    order = {"terms": json_argument(terms, "--terms"), "gate": gate, "reason": reason}
    path, which = chosen("amendments", auctions, market, day, last_day)
    _show_amended(remote.order("POST", path, order | which, dry_run=dry_run), as_json)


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
    dry_run: DryRun = False,
    as_json: AsJson = False,
) -> None:
    """Give a line of the network other limits in these open auctions."""
    limits = {"limit_mw": limit_mw, "reverse_limit_mw": reverse_limit_mw}
    order = {"line": line, **limits, "periods": period or None, "reason": reason}
    for each in auctions:
        _show_amended(_post(remote, each, "deratings", order, dry_run), as_json)


@auction.command()
@connected
def cancel(
    remote: Remote, auctions: list[str], reason: Reason, dry_run: DryRun = False, as_json: AsJson = False
) -> None:
    """Make auctions void, in any state, and reverse what they posted. Bidders see the reason."""
    for each in auctions:
        show_outcome(_post(remote, each, "cancellation", {"reason": reason}, dry_run), as_json)


@auction.command()
@connected
def rerun(
    remote: Remote,
    auction: str,
    reason: Reason,
    terms: Terms = "{}",
    override_limits: Annotated[
        bool, typer.Option("--override-limits", help="Although a winner is suspended or lacks the credit.")
    ] = False,
    dry_run: DryRun = False,
    as_json: AsJson = False,
) -> None:
    """Clear the same sealed book again, and post the difference. It also revives a void auction."""
    order = {"terms": json_argument(terms, "--terms"), "reason": reason, "override_limits": override_limits}
    outcome = _post(remote, auction, "reruns", order, dry_run)
    for name, why in {} if as_json else outcome["answer"]["set_aside"].items():
        say(printable(f"set aside: {name}: {why['reason']}"))
    show_outcome(outcome, as_json)
