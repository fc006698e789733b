"""`twosettle bid push` and `forecast push`, which need a participant's key."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from twosettle.cli.bids import bid
from twosettle.cli.connection import connected
from twosettle.cli.forecast_record import forecast
from twosettle.cli.output import AsJson, show
from twosettle.cli.pushing import report
from twosettle.cli.reading_options import tell, with_read_options
from twosettle.core.remote import Remote
from twosettle.errors import printable
from twosettle.events.packing import Summary
from twosettle.formats import ReadOptions
from twosettle.formats.account import Finding
from twosettle.formats.faults import inside
from twosettle.formats.profiles.library import with_answers, with_saved
from twosettle.formats.sources import content_of

Revision = Annotated[int | None, typer.Option(min=1, help="By default, replace what stands.")]
Quantiles = Annotated[
    list[str],
    typer.Option("--quantile", metavar="LEVEL=COLUMN", help='Such as 0.1="P10". Give one for each.'),
]
CapacityColumn = Annotated[str | None, typer.Option(help="The column that holds the plant's capacity.")]
Preview = Annotated[bool, typer.Option("--preview", help="Show what would be sent, and send nothing.")]


def _upload(
    remote: Remote, field: str, file: Path, options: ReadOptions, preview: bool, as_json: bool, **query: Any
) -> None:
    """Has the market read the file, as only it knows the auctions and what stands in them."""
    query |= {"filename": printable(file.name)[-200:], "preview": preview}
    with inside(file.name):
        content = content_of(file)
    answer = with_answers(
        lambda given: remote.post(f"/uploads/{field}", content, **query, **given.given()), with_saved(options)
    )
    tell(map(Finding.parse, answer["understood"]), answer["warnings"])
    if preview:
        show(answer["items"], as_json)
        if more := answer["counts"]["read"] - len(answer["items"]):
            print(f"... and {more:,} more", file=sys.stderr)
    else:
        report(field, Summary(**{name: answer[name] for name in Summary.model_fields}), as_json)


@bid.command("push")
@connected
@with_read_options
def push_bids(
    remote: Remote,
    file: Annotated[
        Path, typer.Argument(help="A table of blocks or offers, JSON, or IEC 62325 reserve bids.")
    ],
    options: ReadOptions,
    market: Annotated[str, typer.Option()],
    auction: Annotated[
        list[str] | None, typer.Option(help="For bids with no time. By default, every open auction.")
    ] = None,
    revision: Revision = None,
    preview: Preview = False,
    as_json: AsJson = False,
) -> None:
    """Send the bids in a file."""
    _upload(
        remote, "bids", file, options, preview, as_json, market=market, auction=auction, revision=revision
    )


@forecast.command("push")
@connected
@with_read_options
def push_forecasts(
    remote: Remote,
    file: Annotated[Path, typer.Argument(help="A table with a column for each quantile.")],
    options: ReadOptions,
    market: Annotated[str, typer.Option()],
    quantiles: Annotated[
        list[str] | None,
        typer.Option("--quantile", metavar="LEVEL=COLUMN", help="By default, the columns headed as P10 is."),
    ] = None,
    capacity_column: CapacityColumn = None,
    revision: Revision = None,
    preview: Preview = False,
    as_json: AsJson = False,
) -> None:
    """Send the forecasts in a file, one for each row's period."""
    columns = {"quantile": quantiles, "capacity_column": capacity_column}
    _upload(remote, "forecasts", file, options, preview, as_json, market=market, revision=revision, **columns)
