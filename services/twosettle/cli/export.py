"""`twosettle ledger export`."""

import sys
from collections.abc import Iterator
from itertools import takewhile
from typing import Annotated, Any, Literal

import typer

from twosettle.billing.export import export_beancount, export_csv
from twosettle.cli.connection import connected
from twosettle.cli.ledger import AsOf, Part, ledger
from twosettle.cli.progress import progress_bar
from twosettle.core.remote import Remote

PAGE_ENTRIES = 5_000


def snapshot(remote: Remote, query: dict[str, Any]) -> Iterator[Any]:
    """Reads the entries that match now. They are only ever added, so stopping at the last is a snapshot."""
    newest = remote.get("/ledger/entries", **query, order="newest", limit=1)["entries"]
    last = newest[0]["sequence"] if newest else 0
    pages = remote.pages("/ledger/entries", "entries", **query, limit=PAGE_ENTRIES)
    return takewhile(lambda entry: entry["sequence"] <= last, pages)


def _time(about: str) -> Any:
    return typer.Option(metavar="TIME", help=about)


@ledger.command()
@connected
def export(
    remote: Remote,
    format: Literal["csv", "beancount"] = "csv",
    participant: str | None = None,
    auction: str | None = None,
    market: str | None = None,
    part: Part = None,
    start: Annotated[str | None, _time("Periods that start at or after this.")] = None,
    end: Annotated[str | None, _time("Periods that start before this.")] = None,
    posted_since: Annotated[str | None, _time("Entries posted at or after this.")] = None,
    as_of: AsOf = None,
) -> None:
    """Write every matching entry to standard output, oldest first, as the ledger stood when this began."""
    query = {"participant": participant, "auction": auction, "market": market, "start": start, "end": end}
    query |= {"part": part and part.replace("-", "_"), "posted_since": posted_since, "as_of": as_of}
    write = export_csv if format == "csv" else export_beancount
    if sys.stdout.isatty():
        write(sys.stdout, snapshot(remote, query))
        return
    with progress_bar(stays=False) as progress:
        write(sys.stdout, progress.track(snapshot(remote, query), description="Entries"))
