"""`twosettle trade`, apart from `trade push`."""

from typing import Annotated
from urllib.parse import quote

import typer

from twosettle.cli.catalogue import group
from twosettle.cli.connection import connected
from twosettle.cli.outcomes import DryRun, Reason, answer_of, show_outcome
from twosettle.cli.output import AsJson, show
from twosettle.cli.portfolios import FirstDayShown, LastDay, Market, portfolio_path
from twosettle.cli.pushing import report, summary_of
from twosettle.core.remote import Remote

app = typer.Typer()
trade = group(app, "trade", "Send and list a portfolio's trades, and trade with other members.")

Time = Annotated[str, typer.Option(metavar="TIME", help="With an offset, such as 2026-01-31T12:00Z.")]

_DEAL = "id start end seller buyer mwh price"
_PROPOSAL = f"{_DEAL} proposer state"


@trade.command("list")
@connected
def list_trades(
    remote: Remote,
    market: Market,
    first_day: FirstDayShown = None,
    last_day: LastDay = None,
    as_json: AsJson = False,
) -> None:
    """List the trades that deliver on a day, each in its highest version."""
    found = remote.get(portfolio_path(market, "trades"), first_day=first_day, last_day=last_day)
    show(found, as_json, f"{_DEAL} version cancelled")


@trade.command()
@connected
def cancel(remote: Remote, id: str, market: Market, dry_run: DryRun = False, as_json: AsJson = False) -> None:
    """Cancel a trade that was pushed, and reverse its payments."""
    outcome = remote.order(
        "POST", portfolio_path(market, "trade-cancellations"), {"trade": id}, dry_run=dry_run
    )
    if dry_run:
        show_outcome(outcome, as_json)
    else:
        report("cancellations", summary_of(outcome["answer"]), as_json)


@trade.command()
@connected
def propose(
    remote: Remote,
    counterparty: Annotated[str, typer.Argument(help="Another member.")],
    market: Market,
    side: Annotated[str, typer.Option(help="Yours: sell or buy.")],
    start: Time,
    end: Time,
    mwh: Annotated[str, typer.Option(metavar="NUMBER", help="In all, spread evenly from start to end.")],
    price: Annotated[str, typer.Option(metavar="NUMBER", help="Per MWh.")],
    dry_run: DryRun = False,
    as_json: AsJson = False,
) -> None:
    """Offer another member a trade, which it may accept until delivery starts."""
    body = {
        "counterparty": counterparty,
        "side": side,
        "start": start,
        "end": end,
        "mwh": mwh,
        "price": price,
    }
    outcome = remote.order("POST", portfolio_path(market, "proposals"), body, dry_run=dry_run)
    show([answer_of(outcome)], as_json, _PROPOSAL)


@trade.command()
@connected
def proposals(remote: Remote, market: Market, as_json: AsJson = False) -> None:
    """List the proposals whose delivery has not ended."""
    show(remote.get(portfolio_path(market, "proposals")), as_json, _PROPOSAL)


def _proposal_path(id: str, decision: str) -> str:
    return f"/proposals/{quote(id, safe='')}/{decision}"


@trade.command()
@connected
def accept(remote: Remote, id: str, dry_run: DryRun = False, as_json: AsJson = False) -> None:
    """Accept another member's proposal. It then binds you both."""
    show(
        [answer_of(remote.order("POST", _proposal_path(id, "acceptance"), dry_run=dry_run))],
        as_json,
        _PROPOSAL,
    )


@trade.command()
@connected
def decline(remote: Remote, id: str, as_json: AsJson = False) -> None:
    """Decline another member's proposal, or withdraw your own."""
    show([answer_of(remote.order("POST", _proposal_path(id, "refusal")))], as_json, _PROPOSAL)


@trade.command()
@connected
def annul(remote: Remote, id: str, reason: Reason, dry_run: DryRun = False, as_json: AsJson = False) -> None:
    """As an operator, undo a trade that two members agreed."""
    outcome = remote.order("POST", _proposal_path(id, "annulment"), {"reason": reason}, dry_run=dry_run)
    show_outcome(outcome, as_json)
