"""`twosettle backup` and `twosettle rewind`."""

from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from twosettle.cli.connection import DataDir
from twosettle.cli.output import say
from twosettle.errors import Refusal, printable

if TYPE_CHECKING:
    from twosettle.processors.wiring import Platform
    from twosettle.runtime.recovery.rewind import Rewound

app = typer.Typer()


@app.command()
def backup(file: Annotated[Path, typer.Argument(help="A new file.")], data_dir: DataDir = None) -> None:
    """Copy an embedded market, even a live one. To restore it, name it twosettle.db in a new folder."""
    from twosettle.processors.wiring import STORE_FILE
    from twosettle.runtime.recovery.backup import back_up
    from twosettle.settings import load_settings

    settings = load_settings(data_dir=data_dir)
    if settings.database_url:
        reason = "this command copies an embedded market; back PostgreSQL up with pg_dump"
        raise Refusal("bad_setting", reason, "TWOSETTLE_DATABASE_URL")
    back_up(settings.data_dir / STORE_FILE, file)
    say(f"The backup is in {printable(str(file))}. It holds every bid, and the keys: keep it private.")


def rewind_platform(platform: "Platform", *, accept_loss: bool = False) -> "Rewound":
    from sqlalchemy import select

    from twosettle.processors.intake.overlaps import meters_in_use
    from twosettle.registry.keys import LOCAL_OPERATOR
    from twosettle.registry.scheduler import open_due_days
    from twosettle.registry.tables import keys
    from twosettle.reports.in_flight import in_flight
    from twosettle.runtime.kafka.transport import Staging
    from twosettle.runtime.recovery import rewind as recovery

    platform.store.require_key()
    with platform.store.read() as tx:
        if not tx.row(select(keys.c.id).limit(1)):
            raise Refusal("no_store", "this database holds no market: restore it first")
    assert isinstance(platform.transport, Staging)
    made = recovery.rewind(platform.transport, in_flight, accept_loss=accept_loss)
    # Intake would otherwise read bids for days that its calendar has yet to open again.
    with platform.operate(LOCAL_OPERATOR, "rewind", made._asdict()) as (tx, opened):
        while days := open_due_days(tx, meters_in_use):
            opened += days
    return made


@app.command()
def rewind(
    accept_loss: Annotated[
        bool, typer.Option("--accept-loss", help="Go on without records that Kafka has deleted unread.")
    ] = False,
) -> None:
    """After a restore, or when the workers ask for it: bring Kafka into line with the store.

    Stop every worker first. Bids and readings that the store lacks will be read again.
    The topics between the processors are emptied.
    """
    from twosettle.processors.wiring import open_platform
    from twosettle.settings import load_settings

    settings = load_settings()
    if not settings.broker.bootstrap:
        reason = "name the broker; an embedded market's backup needs no rewinding"
        raise Refusal("bad_setting", reason, "TWOSETTLE_KAFKA_BOOTSTRAP")
    with closing(open_platform(settings)) as platform:
        made = rewind_platform(platform, accept_loss=accept_loss)
    for loss in made.losses:
        say(f"Lost: {loss}.")
    say(f"Rewound. Events made again: {made.events:,}.")
    say("Start the API, repeat what operators did after the backup, and only then start the workers.")
