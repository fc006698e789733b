"""The commands that correct meter data after it has been settled on."""

from typing import Annotated
from urllib.parse import quote

import typer

from twosettle.cli.connection import connected
from twosettle.cli.metering import meter
from twosettle.cli.outcomes import DryRun, Reason, show_outcome
from twosettle.cli.output import AsJson
from twosettle.core.remote import Remote


@meter.command()
@connected
def reassign(
    remote: Remote,
    id: str,
    participant: Annotated[str, typer.Option(help="The right owner.")],
    since: Annotated[
        str, typer.Option(metavar="TIME", help="The first period's start, such as 2026-01-31T00:00+01:00.")
    ],
    reason: Reason,
    dry_run: DryRun = False,
    as_json: AsJson = False,
) -> None:
    """Correct a meter's owner from a date. The auctions since then settle again."""
    body = {"meter": id, "participant": participant, "since": since, "reason": reason}
    show_outcome(remote.order("POST", "/reassignments", body, dry_run=dry_run), as_json)


@meter.command()
@connected
def strike(
    remote: Remote,
    reading: Annotated[str, typer.Argument(help="Its id, from `meter history` or `price history`.")],
    reason: Reason,
    dry_run: DryRun = False,
    as_json: AsJson = False,
) -> None:
    """Take a reading or a price out for good. What it had replaced counts again, or the auction waits."""
    show_outcome(
        remote.order(
            "POST", f"/readings/{quote(reading, safe='')}/strike", {"reason": reason}, dry_run=dry_run
        ),
        as_json,
    )
