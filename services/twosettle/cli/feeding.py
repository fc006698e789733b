"""The commands that feed the second settlement: meter files and prices."""

from pathlib import Path
from typing import Annotated

import typer

from twosettle.cli.connection import connected
from twosettle.cli.metering import meter, price
from twosettle.cli.output import AsJson
from twosettle.cli.progress import working
from twosettle.cli.pushing import Version, push
from twosettle.cli.reading_options import telling, with_read_options
from twosettle.cli.uploading import Preview, upload
from twosettle.core.remote import Remote
from twosettle.formats.meter_items import price_items, reading_items
from twosettle.formats.options import ReadOptions

Overrule = Annotated[
    bool, typer.Option("--overrule", help="As an operator, outrank whatever a feed has sent.")
]


@meter.command("push")
@connected
@with_read_options
def push_readings(
    remote: Remote,
    file: Path,
    options: ReadOptions,
    version: Version = 1,
    overrule: Overrule = False,
    preview: Preview = False,
    as_json: AsJson = False,
) -> None:
    """Send what `meter read` shows to a market. Sending a file twice changes nothing."""
    if preview:
        upload(remote, "readings", file, options, preview, as_json, version=version, overrule=overrule)
        return
    with telling(), working("Reading the file"):
        values = reading_items(file, options, version, overrule)
    push(remote, "readings", values.messages(), len(values), as_json)


@price.command("push")
@connected
@with_read_options
def push_prices(
    remote: Remote,
    file: Path,
    options: ReadOptions,
    market: Annotated[str, typer.Option()],
    version: Version = 1,
    overrule: Overrule = False,
    preview: Preview = False,
    as_json: AsJson = False,
) -> None:
    """Send what `price read` shows. Prices that are not real-time ones need --kind."""
    if preview:
        query = {"market": market, "version": version, "overrule": overrule}
        upload(remote, "prices", file, options, preview, as_json, **query)
        return
    found = next((each for each in remote.get("/markets") if each["id"] == market), None)
    currency, has_nodes = (found["currency"], "network" in found["terms"]) if found else (None, False)
    with telling(), working("Reading the file"):
        values = price_items(file, options, market, currency, version, overrule, has_nodes)
    push(remote, "prices", values.messages(), len(values), as_json)
