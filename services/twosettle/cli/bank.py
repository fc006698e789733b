"""`twosettle ledger import`."""

from pathlib import Path
from typing import Annotated

import typer

from twosettle.cli.catalogue import group
from twosettle.cli.connection import connected
from twosettle.cli.outcomes import answer_of
from twosettle.cli.output import AsJson, say, show
from twosettle.core.remote import Remote
from twosettle.errors import printable

app = typer.Typer()
ledger = group(app, "ledger", "Query the ledger, record cash and mend mistakes.")


@ledger.command("import")
@connected
def import_cash(
    remote: Remote,
    file: Path,
    currency: Annotated[str | None, typer.Option(help="The bank account's, if the file has none.")] = None,
    amount_column: Annotated[str | None, typer.Option(help="With money received positive.")] = None,
    date_column: Annotated[str | None, typer.Option(help="The day of booking.")] = None,
    date_order: Annotated[str | None, typer.Option(help="day-first, month-first or year-first.")] = None,
    day_numbers: Annotated[str | None, typer.Option(help="1900 or 1904, for dates such as 46115.")] = None,
    decimal: Annotated[str | None, typer.Option(help="point or comma, if the file does not show it.")] = None,
    encoding: Annotated[str | None, typer.Option(help="Such as cp1251.")] = None,
    sheet: Annotated[str | None, typer.Option(help="The sheet of a workbook that has several.")] = None,
    ignore_column: Annotated[list[str] | None, typer.Option(help="Leave it out. Repeat it for each.")] = None,
    allow_truncated: Annotated[
        bool, typer.Option("--allow-truncated", help="Read a file that may have been cut short.")
    ] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", "--preview", help="Only show what it would do.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Record cash from a bank's CSV or XLSX file, matched to statements by their references."""
    outcome = remote.order(
        "POST",
        "/uploads/cash",
        file.read_bytes(),
        filename=printable(file.name)[-200:],
        currency=currency,
        amount_column=amount_column,
        date_column=date_column,
        date_order=date_order,
        day_numbers=day_numbers,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        ignore_column=ignore_column,
        allow_truncated=allow_truncated,
        dry_run=dry_run,
    )
    payments = outcome["answer"]["payments"]
    if as_json:
        show(payments, as_json)
    else:
        for status, title, columns in (
            ("recorded", "To record" if dry_run else "Recorded", "statement id"),
            ("left", "Left", "statement reason id text"),
        ):
            if rows := [each for each in payments if each["status"] == status]:
                say(f"{title}:")
                show(rows, as_json, f"line day amount currency {columns}")
                say()
    answer_of(outcome)
