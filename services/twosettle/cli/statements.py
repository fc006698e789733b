"""`twosettle statement`."""

import sys
from typing import Annotated, Literal
from urllib.parse import quote

import typer

from twosettle.cli.connection import connected, group
from twosettle.cli.output import AsJson, say, show
from twosettle.core.remote import Remote
from twosettle.errors import Refusal

app = typer.Typer()
statement = group(app, "statement", "Issue and read statements.")
Day = Annotated[str | None, typer.Option(metavar="DATE", help="A local date, as 2026-01-31. It is included.")]
_COLUMNS = "id first_day last_day day_ahead real_time correction total paid outstanding currency"


@statement.command()
@connected
def issue(
    remote: Remote,
    participant: Annotated[str | None, typer.Argument(help="Leave it out with --all.")] = None,
    everyone: Annotated[bool, typer.Option("--all", help="Every account with something to bill.")] = False,
    month: Annotated[str | None, typer.Option(metavar="YYYY-MM", help="In place of the two days.")] = None,
    first_day: Day = None,
    last_day: Day = None,
    timezone: Annotated[
        str | None, typer.Option(metavar="ZONE", help="By default that of the markets' calendars, or UTC.")
    ] = None,
    currency: Annotated[str | None, typer.Option(help="By default, each that the account has used.")] = None,
    early: Annotated[bool, typer.Option("--early", help="Although the period has not ended.")] = False,
    as_json: AsJson = False,
) -> None:
    """Bill a period. A statement cannot be changed or withdrawn; issuing it again gives the same one."""
    if everyone == (participant is not None):
        raise Refusal("invalid_field", "name one participant, or give --all")
    period = {"month": month, "first_day": first_day, "last_day": last_day, "timezone": timezone}
    order = {"participant": participant, "currency": currency, "early": early, **period}
    show(remote.post("/statements", order), as_json, _COLUMNS)


@statement.command("list")
@connected
def list_statements(remote: Remote, participant: str | None = None, as_json: AsJson = False) -> None:
    """The last issued first, with what is paid and outstanding. Positive is owed to the participant."""
    show(remote.pages("/statements", "statements", participant=participant, limit=5_000), as_json, _COLUMNS)


@statement.command("show")
@connected
def show_statement(
    remote: Remote,
    id: str,
    format: Annotated[
        Literal["html", "csv", "json"] | None, typer.Option(help="Write the document as it was issued.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """A statement's lines and totals, with what is paid and outstanding."""
    if format and as_json:
        raise Refusal("invalid_field", "give --format or --json, not both")
    if not id[:1].isalnum() or "/" in id:
        raise Refusal("not_found", f"there is no statement {id!r}")
    path = f"/statements/{quote(id, safe='', errors='replace')}"
    if format:
        sys.stdout.buffer.write(remote.request("GET", f"{path}/document", query={"format": format}).content)
        return
    summary, lines = remote.get(path), remote.get(f"{path}/document")["lines"]
    if as_json:
        show([summary | {"lines": lines}], as_json)
        return
    show(lines, as_json, "kind auction version late exact amount")
    say()
    show([summary], as_json, _COLUMNS)
