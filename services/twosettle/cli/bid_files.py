"""`twosettle bid push` and `forecast push`, which need a participant's key."""

from pathlib import Path
from typing import Annotated

import typer

from twosettle.cli.bids import bid
from twosettle.cli.connection import connected
from twosettle.cli.forecast_record import forecast
from twosettle.cli.output import AsJson
from twosettle.cli.reading_options import with_read_options
from twosettle.cli.uploading import Preview, upload
from twosettle.core.remote import Remote
from twosettle.formats.options import ReadOptions

Revision = Annotated[int | None, typer.Option(min=1, help="By default, replace what stands.")]
Quantiles = Annotated[
    list[str] | None,
    typer.Option("--quantile", metavar="LEVEL=COLUMN", help="By default, the columns headed as P10 is."),
]
CapacityColumn = Annotated[str | None, typer.Option(help="The column that holds the plant's capacity.")]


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
    day: Annotated[
        str | None, typer.Option(metavar="DATE", help="Bids with no time go only to this local day.")
    ] = None,
    revision: Revision = None,
    preview: Preview = False,
    as_json: AsJson = False,
) -> None:
    """Send the bids in a file."""
    where = {"market": market, "auction": auction, "day": day}
    upload(remote, "bids", file, options, preview, as_json, revision=revision, **where)


@forecast.command("push")
@connected
@with_read_options
def push_forecasts(
    remote: Remote,
    file: Annotated[Path, typer.Argument(help="A table with a column for each quantile.")],
    options: ReadOptions,
    market: Annotated[
        str | None, typer.Option(help="By default, for each plant the market that sells its output.")
    ] = None,
    quantiles: Quantiles = None,
    capacity_column: CapacityColumn = None,
    revision: Revision = None,
    preview: Preview = False,
    as_json: AsJson = False,
) -> None:
    """Send the forecasts in a file, one for each open auction. An agent's file names each row's plant."""
    columns = {"quantile": quantiles, "capacity_column": capacity_column}
    upload(remote, "forecasts", file, options, preview, as_json, market=market, revision=revision, **columns)
