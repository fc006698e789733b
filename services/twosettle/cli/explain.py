"""`twosettle explain`."""

from typing import Annotated, Any
from urllib.parse import quote

import typer

from twosettle.cli.connection import connected
from twosettle.cli.output import AsJson, print_table, say, show
from twosettle.core.remote import Remote
from twosettle.errors import printable

app = typer.Typer()


def _print_payment(title: str, payment: dict[str, Any], currency: str) -> None:
    entries = ", ".join(map(str, payment["entries"]))
    where = f" ({'entry' if len(payment['entries']) == 1 else 'entries'} {entries})" if entries else ""
    rows = [(f"  {line['label']}", line["amount"]) for line in payment["lines"]]
    say()
    print_table([title, currency], [*rows, (f"  Total{where}", payment["total"])])


def _print(found: dict[str, Any]) -> None:
    auction = found["auction"]
    say(printable(f"{found['participant']} in {auction['id']} ({auction['mechanism']}, {auction['state']})"))
    say(f"\n{printable(found['reason'])}")
    for title, part in (("Day-ahead", "day_ahead"), ("Real-time", "real_time"), ("Fees", "fee")):
        if payment := found.get(part):
            _print_payment(title, payment, auction["currency"])
    if found["day_ahead"]:
        say(f"\nA positive amount is paid to {printable(found['participant'])}.")
    if found["corrections"]:
        say("\nCorrections, which the real-time payment includes:\n")
        show(found["corrections"], False, "version posted_at amount cause")
    if found.get("early"):
        say("\nThis rests on readings sent before their period ended. Any sent after it replace them.")
    for note in found["notes"]:
        say(f"\n{printable(note)}")
    if what_if := found["what_if"]:
        say("\nWhat if, taking the bid as made to be the truth and leaving the other bids alone:\n")
        rows = [(each["label"], each["expected_payoff"], each["gain"]) for each in what_if["choices"]]
        print_table(["bid", "expected payoff", "gain"], rows)
        say(f"\nThe mechanism's guarantee: {printable(what_if['guarantee'])}")


@app.command()
@connected
def explain(
    remote: Remote,
    auction: str,
    participant: str,
    what_if: Annotated[
        bool, typer.Option("--what-if", help="Compare the expected payoff with that of other bids.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Say why a participant got its award and its two payments."""
    path = f"/auctions/{quote(auction, safe='')}/explanations/{quote(participant, safe='')}"
    found = remote.get(path, what_if=what_if)
    if as_json:
        show([found], as_json)
    else:
        _print(found)
