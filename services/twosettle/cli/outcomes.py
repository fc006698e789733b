"""The flags and the printout that all changes share."""

import sys
from collections.abc import Mapping
from typing import Annotated, Any

import typer

from twosettle.cli.output import print_table, say, show
from twosettle.cli.warnings import warn_of
from twosettle.errors import printable

DryRun = Annotated[bool, typer.Option("--dry-run", help="Only show what it would do.")]
Reason = Annotated[str, typer.Option(metavar="TEXT", help="Why. It is logged with your name.")]
AUCTIONS_SHOWN = 5


def _account_of(outcome: Mapping[str, Any]) -> list[str]:
    lines = [f"{'It would' if outcome['dry_run'] else 'Done:'} {step}." for step in outcome["steps"]]
    lines += [f"Passed over: {each}." for each in outcome["passed_over"]]
    if outcome["dry_run"]:
        lines.append("This was a dry run: nothing was done.")
    elif not outcome["changed"]:
        lines.append("Nothing changed.")
    return [printable(line) for line in lines]


def answer_of(outcome: Mapping[str, Any]) -> Any:
    """Tells what happened on standard error, and returns the answer for the command to print."""
    warn_of(outcome)
    for line in _account_of(outcome):
        print(line, file=sys.stderr)
    return outcome["answer"]


def show_outcome(outcome: Mapping[str, Any], as_json: bool = False) -> None:
    """Prints what happened as the command's result: which details change, and whose balance."""
    if as_json:
        show([answer_of(outcome)], as_json)
        return
    warn_of(outcome)
    if differences := outcome["differences"]:
        print_table(("of", "detail", "before", "after"), (list(each.values()) for each in differences))
    if auctions := outcome["auctions"]:
        more = f" and {len(auctions) - AUCTIONS_SHOWN:,} more" if len(auctions) > AUCTIONS_SHOWN else ""
        say(f"Payments change in {', '.join(auctions[:AUCTIONS_SHOWN])}{more}.")
    if outcome["changes"]:
        show(outcome["changes"], as_json)
    elif outcome["can_move_money"]:
        say("No balance would change." if outcome["dry_run"] else "No balance changes.")
    for line in _account_of(outcome):
        say(line)
