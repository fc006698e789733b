"""The commands that send a portfolio's files: trades, members' forecasts and the grid operator's bill."""

from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any

import typer

from twosettle.cli.connection import connected
from twosettle.cli.outcomes import DryRun, answer_of, show_outcome
from twosettle.cli.output import AsJson, say, show
from twosettle.cli.portfolios import FirstDayShown, LastDay, Market, portfolio, portfolio_path
from twosettle.cli.pushing import Version
from twosettle.cli.reading_options import with_read_options
from twosettle.cli.trades import trade
from twosettle.cli.uploading import Preview, send_file, upload
from twosettle.core.phrases import counted
from twosettle.core.remote import Remote
from twosettle.formats.options import ReadOptions


@trade.command("push")
@connected
@with_read_options
def push_trades(
    remote: Remote,
    file: Path,
    options: ReadOptions,
    market: Market,
    party: Annotated[
        str | None, typer.Option(help="Whose side it is, if no column says. By default house.")
    ] = None,
    counterparty: Annotated[
        str | None, typer.Option(help="The other side, if no column says. By default outside:exchange.")
    ] = None,
    id_prefix: Annotated[
        str | None, typer.Option(help="Put before each id, to keep two sources apart.")
    ] = None,
    version: Version = 1,
    overrule: Annotated[
        bool, typer.Option("--overrule", help="As an operator, send what looks implausible.")
    ] = False,
    preview: Preview = False,
    as_json: AsJson = False,
) -> None:
    """Send an exchange's confirmations, or any table of trades. Sending a file twice changes nothing."""
    query = {"market": market, "party": party, "counterparty": counterparty, "id_prefix": id_prefix}
    upload(remote, "trades", file, options, preview, as_json, version=version, overrule=overrule, **query)


@portfolio.command()
@connected
@with_read_options
def forecast(
    remote: Remote,
    market: str,
    file: Path,
    options: ReadOptions,
    dry_run: DryRun = False,
    as_json: AsJson = False,
) -> None:
    """Send the expected energy of members' meters, in any form that a meter file has."""
    show_outcome(
        send_file(remote, "member-forecasts", file, options, market=market, dry_run=dry_run), as_json
    )


def _print_reconciliation(found: dict[str, Any]) -> None:
    differences, currency = found["differences"], found["currency"]
    if not (differences or found["agreeing"]):
        say("No bill is recorded for these days: give its file, or --first-day and --last-day.")
        return
    if differences:
        show(differences, False, "start billed_mwh our_mwh billed_amount our_amount cause")
        say()
    billed, ours = (f"{Decimal(found[name]):,.2f} {currency}" for name in ("billed_amount", "our_amount"))
    say(f"The bill agrees in {counted(found['agreeing'], 'period')}, and differs in {len(differences):,}.")
    say(f"It comes to {billed}, and our figures to {ours}. Positive is paid by the grid operator.")


@portfolio.command()
@connected
@with_read_options
def reconcile(
    remote: Remote,
    market: str,
    options: ReadOptions,
    file: Annotated[
        Path | None, typer.Argument(help="The bill. Without it, the one that is recorded.")
    ] = None,
    first_day: FirstDayShown = None,
    last_day: LastDay = None,
    flip_mwh: Annotated[
        bool, typer.Option("--flip-mwh", help="The bill counts a deficit as positive.")
    ] = False,
    flip_amount: Annotated[
        bool, typer.Option("--flip-amount", help="The bill counts what you pay as positive.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Record the grid operator's bill, and list each period that differs. Exits with 1 if any does."""
    days = {"first_day": first_day, "last_day": last_day}
    if file:
        flips = {"flip_mwh": flip_mwh, "flip_amount": flip_amount}
        billed_days = answer_of(send_file(remote, "grid-bills", file, options, market=market, **flips))
        days = days if first_day else billed_days
    found = remote.get(portfolio_path(market, "reconciliation"), **days)
    if as_json:
        show([found], as_json)
    else:
        _print_reconciliation(found)
    if found["differences"]:
        raise typer.Exit(1)
