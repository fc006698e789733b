"""`twosettle statement`."""

import sys
from collections.abc import Iterable
from typing import Annotated, Any, Literal
from urllib.parse import quote

import typer

from twosettle.cli.catalogue import group
from twosettle.cli.connection import connected
from twosettle.cli.outcomes import DryRun, Reason, answer_of, show_outcome
from twosettle.cli.output import AsJson, say, show
from twosettle.core.remote import Remote
from twosettle.errors import Refusal

app = typer.Typer()
statement = group(app, "statement", "Issue and read statements.")
Day = Annotated[str | None, typer.Option(metavar="DATE", help="A local date, as 2026-01-31. It is included.")]
_COLUMNS = (
    "id state cancels? cancelled_by? first_day last_day due_date day_ahead real_time correction fee?"
    " adjustment? total tax? paid outstanding currency"
)


def _show(statements: Iterable[dict[str, Any]], as_json: bool) -> None:
    """Prints statements. A column with a question mark is left out where it is empty or zero throughout."""
    listed = list(statements)
    used = {f"{name}?" for each in listed for name, value in each.items() if str(value or "").strip("0.")}
    columns = (name.rstrip("?") for name in _COLUMNS.split() if name in used or not name.endswith("?"))
    show(listed, as_json, " ".join(columns))


def _path(id: str) -> str:
    if not id[:1].isalnum() or "/" in id:
        raise Refusal("not_found", f"there is no statement {id!r}")
    return f"/statements/{quote(id, safe='', errors='replace')}"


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
    unsettled: Annotated[
        bool, typer.Option("--unsettled", help="Although some of its auctions are not settled.")
    ] = False,
    dry_run: DryRun = False,
    as_json: AsJson = False,
) -> None:
    """Bill a period. Issuing it again gives the same statement, until that is cancelled."""
    if everyone == (participant is not None):
        raise Refusal("invalid_field", "name one participant, or give --all")
    period = {"month": month, "first_day": first_day, "last_day": last_day, "timezone": timezone}
    order = {
        "participant": participant,
        "currency": currency,
        "early": early,
        "unsettled": unsettled,
        **period,
    }
    _show(answer_of(remote.order("POST", "/statements", order, dry_run=dry_run)), as_json)


@statement.command()
@connected
def cancel(remote: Remote, id: str, reason: Reason, dry_run: DryRun = False, as_json: AsJson = False) -> None:
    """Cancel a statement by a credit note. Its entries can then be billed again."""
    outcome = remote.order("POST", f"{_path(id)}/credit-note", {"reason": reason}, dry_run=dry_run)
    if not as_json:
        _show([outcome["answer"]["credit_note"]], as_json)
    show_outcome(outcome, as_json)


@statement.command("list")
@connected
def list_statements(remote: Remote, participant: str | None = None, as_json: AsJson = False) -> None:
    """The last issued first, with what is paid and outstanding. Positive is owed to the participant."""
    _show(remote.pages("/statements", "statements", participant=participant, limit=5_000), as_json)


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
    path = _path(id)
    if format:
        sys.stdout.buffer.write(remote.request("GET", f"{path}/document", query={"format": format}).content)
        return
    summary, lines = remote.get(path), remote.get(f"{path}/document")["lines"]
    if as_json:
        show([summary | {"lines": lines}], as_json)
        return
    show(lines, as_json, "kind auction version late exact amount")
    say()
    _show([summary], as_json)
