"""`twosettle statement`."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import Event, Thread
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from twosettle.cli.catalogue import group
from twosettle.cli.connection import connected
from twosettle.cli.outcomes import DryRun, Reason, answer_of, show_outcome
from twosettle.cli.output import AsJson, say, show
from twosettle.cli.progress import progress_bar
from twosettle.cli.statement_files import (
    fetch_document,
    invoice_path,
    is_invoice,
    prepare_folder,
    statement_path,
    write_documents,
)
from twosettle.core.remote import Remote
from twosettle.errors import Refusal, printable

if TYPE_CHECKING:
    from rich.progress import Progress

app = typer.Typer()
statement = group(app, "statement", "Issue and read statements.")
Day = Annotated[str | None, typer.Option(metavar="DATE", help="A local date, as 2026-01-31. It is included.")]
Out = Annotated[
    Path | None, typer.Option(metavar="FOLDER", help="Write all the documents and invoices there.")
]
_SECONDS_BETWEEN_LOOKS = 1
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


@contextmanager
def _showing_progress(remote: Remote) -> Iterator[None]:
    """Asks the market how far it has come, while the order inside waits for its answer."""
    if not sys.stderr.isatty():
        yield
        return
    is_done = Event()

    def follow(bar: "Progress") -> None:
        reading, drawing = bar.add_task("Auctions", total=None), bar.add_task("Statements", total=None)
        with suppress(Refusal):
            while not is_done.wait(_SECONDS_BETWEEN_LOOKS):
                for run in remote.get("/billing/progress")[-1:]:
                    bar.update(reading, completed=run["auctions_read"], total=run["auctions"])
                    bar.update(drawing, completed=run["accounts_done"], total=run["accounts"])

    with progress_bar(stays=False) as bar:
        (follower := Thread(target=follow, args=[bar], daemon=True)).start()
        try:
            yield
        finally:
            is_done.set()
            follower.join()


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
    incomplete: Annotated[
        bool, typer.Option("--incomplete", help="Although details are missing. Those get no e-invoice.")
    ] = False,
    out: Out = None,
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
        "incomplete": incomplete,
        **period,
    }
    if out and not dry_run:
        prepare_folder(out)
    with _showing_progress(remote):
        outcome = remote.order("POST", "/statements", order, dry_run=dry_run)
    _show(issued := answer_of(outcome), as_json)
    if out and not dry_run:
        write_documents(remote, issued, out)


@statement.command()
@connected
def cancel(
    remote: Remote, id: str, reason: Reason, out: Out = None, dry_run: DryRun = False, as_json: AsJson = False
) -> None:
    """Cancel a statement by a credit note. Its entries can then be billed again."""
    if out and not dry_run:
        prepare_folder(out)
    outcome = remote.order("POST", f"{statement_path(id)}/credit-note", {"reason": reason}, dry_run=dry_run)
    if not as_json:
        _show([outcome["answer"]["credit_note"]], as_json)
    show_outcome(outcome, as_json)
    if out and not dry_run:
        write_documents(remote, [outcome["answer"]["credit_note"]], out)


@statement.command("list")
@connected
def list_statements(remote: Remote, participant: str | None = None, as_json: AsJson = False) -> None:
    """The last issued first, with what is paid and outstanding. Positive is owed to the participant."""
    _show(remote.pages("/statements", "statements", participant=participant, limit=5_000), as_json)


def _show_summary(summary: dict[str, Any], document: dict[str, Any]) -> None:
    title = "Credit note" if summary["cancels"] else "Statement"
    say(printable(f"{title} {summary['id']}, for {summary['name'] or summary['participant']}"))
    say("Positive amounts are owed to it. Positive MWh were fed in, sold or left over.")
    if markets := document.get("by_market"):
        say()
        rows = (row | {"awarded_mwh": row["mwh"]} for row in markets)
        show(rows, False, "market metered_mwh traded_mwh imbalance_mwh awarded_mwh mean_price amount")
    if invoices := summary["invoices"]:
        say()
        rows = (each | {"invoice": each["id"]} for each in invoices)
        show(rows, False, "invoice type self_billed total tax total_with_tax formats")
    if unsettled := document.get("unsettled"):
        say("\nNot yet final when it was issued:")
        show(unsettled, False)
    say()
    _show([summary], False)


def _show_invoice(invoice: dict[str, Any], as_json: bool) -> None:
    if not as_json:
        show(invoice["lines"], as_json, "description first_day last_day mwh price amount tax_rule")
        say()
    show([invoice], as_json, "id type self_billed total tax total_with_tax payable formats")


@statement.command("show")
@connected
def show_statement(
    remote: Remote,
    id: Annotated[str, typer.Argument(help="That of a statement, or of one of its invoices.")],
    lines: Annotated[bool, typer.Option("--lines", help="Also print every line of the statement.")] = False,
    format: Annotated[
        Literal["html", "csv", "json", "xml"] | None,
        typer.Option(
            help="Write the document as it was issued. An invoice has html, and xml: its e-invoice."
        ),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """A statement's energy, invoices and totals, with what is paid and outstanding."""
    if format and as_json:
        raise Refusal("invalid_field", "give --format or --json, not both")
    if format and (format != "xml" or is_invoice(id)):
        sys.stdout.buffer.write(fetch_document(remote, id, format))
        return
    if is_invoice(id):
        _show_invoice(remote.get(invoice_path(id)), as_json)
        return
    summary = remote.get(path := statement_path(id))
    if format:
        invoices = " or ".join(each["id"] for each in summary["invoices"])
        which = f"name {invoices}" if invoices else f"{id} has none"
        raise Refusal("invalid_field", f"only an invoice has an e-invoice: {which}", "--format")
    document = remote.get(f"{path}/document")
    if as_json:
        show([summary | {name: document.get(name, []) for name in ("by_market", "lines")}], as_json)
        return
    if lines:
        show(document["lines"], as_json, "kind auction version late mwh price exact amount")
        say()
    _show_summary(summary, document)
