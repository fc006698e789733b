"""`twosettle backup` and `twosettle rewind`."""

from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from twosettle.cli.connection import DataDir
from twosettle.cli.output import say
from twosettle.cli.progress import working
from twosettle.errors import Refusal, printable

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
    with working("Copying and checking the store"):
        back_up(settings.data_dir / STORE_FILE, file)
    say(f"The backup is in {printable(str(file))}. It holds every bid, and the keys: keep it private.")


@app.command()
def rewind(
    accept_loss: Annotated[
        bool, typer.Option("--accept-loss", help="Go on without what Kafka no longer has.")
    ] = False,
) -> None:
    """After a restore, a failover or a halt: replay from Kafka what the store has lost.

    Stop the API and every worker first. The topics between the processors are emptied.
    """
    from twosettle.operations.recovery import recover
    from twosettle.processors.wiring import open_platform
    from twosettle.settings import load_settings

    settings = load_settings()
    if not settings.broker.bootstrap:
        reason = "name the broker; an embedded market's backup needs no rewinding"
        raise Refusal("bad_setting", reason, "TWOSETTLE_KAFKA_BOOTSTRAP")
    with working("Rewinding"), closing(open_platform(settings)) as platform:
        rewound, cancelled = recover(platform, accept_loss=accept_loss)
    say(f"Rewound. Registry changes replayed: {rewound.changes:,}. Records read again: {rewound.records:,}.")
    for loss in rewound.losses:
        say(f"Lost: {printable(loss)}.")
    if cancelled:
        say(f"Cancelled, since their entries have other numbers now: {', '.join(cancelled)}.")
        say("Issue those statements again.")
    say("Start the API and the workers.")
