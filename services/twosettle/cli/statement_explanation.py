"""`twosettle statement explain`."""

from datetime import datetime
from textwrap import fill
from typing import Annotated, Any
from zoneinfo import ZoneInfo

import typer

from twosettle.cli.catalogue import group
from twosettle.cli.connection import connected
from twosettle.cli.output import AsJson, print_table, say, show
from twosettle.cli.statement_files import is_invoice, statement_path
from twosettle.core.phrases import grouped, moment
from twosettle.core.remote import Remote
from twosettle.errors import printable

app = typer.Typer()
statement = group(app, "statement", "Issue and read statements.")
_WIDTH = 100


def _short(figure: str) -> str:
    return grouped(figure).rstrip("0").removesuffix(".")


def _indented(text: str) -> None:
    say(
        fill(
            printable(text), _WIDTH, initial_indent="    ", subsequent_indent="      ", break_on_hyphens=False
        )
    )


def _reading_in_words(used: dict[str, Any]) -> str:
    name = used["series"].replace("_", " ").replace(":", " ", 1)
    value = f"{_short(used['value'])}{' MWh' if name.startswith('meter') else ''}" if used["value"] else None
    count = f"{used['readings']} readings" if used["readings"] > 1 else None
    details = (value, used["direction"], count, f"version {used['version']}", used["quality"])
    return f"{name[0].upper()}{name[1:]}: {', '.join(filter(None, details))}."


def _print_period(period: dict[str, Any], found: dict[str, Any]) -> None:
    start = moment(datetime.fromisoformat(period["start"]), ZoneInfo(found["timezone"]))
    quantity = f", for {_short(period['mwh'])} MWh at {_short(period['price'])}" if period["mwh"] else ""
    say(f"\n  {start}, {period['auction']}: {_short(period['amount'])} {found['currency']}{quantity}")
    payments = [f"{line['label']}: {_short(line['amount'])}" for line in period["lines"]]
    readings = map(_reading_in_words, period["readings"])
    for text in (*period["corrections"], period["reason"], *payments, *readings, *period["notes"]):
        _indented(text)


@statement.command()
@connected
def explain(
    remote: Remote,
    id: str,
    periods: Annotated[int, typer.Option(help="How many to show for each part, up to 20.")] = 3,
    as_json: AsJson = False,
) -> None:
    """Say what a statement's total is made of, and which periods moved it most."""
    path = statement_path(id.rpartition("-")[0] if is_invoice(id) else id)
    found = remote.get(f"{path}/explanation", periods=periods)
    if as_json:
        show([found], as_json)
        return
    say(f"{found['statement']}. A positive amount is paid to {found['participant']}.\n")
    split = ((name.replace("_", " "), grouped(amount)) for name, amount in found["split"].items())
    print_table(("part", found["currency"]), split)
    if found["by_market"]:
        say()
        show(found["by_market"], as_json, "market metered_mwh traded_mwh imbalance_mwh amount")
    part = None
    for period in found["periods"]:
        if period["part"] != part:
            say(f"\nWhat moved the {(part := period['part'])} most:")
        _print_period(period, found)
