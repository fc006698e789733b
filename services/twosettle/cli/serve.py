"""`twosettle serve` and `twosettle init`."""

import signal
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from twosettle.cli.connection import OPENING, DataDir
from twosettle.cli.progress import working
from twosettle.errors import Refusal

if TYPE_CHECKING:
    from twosettle.processors.wiring import Platform

app = typer.Typer()
AUDIT_CHILDREN = 2
"""Few, since a child may need as much memory as a clearing worker, and shares the server's limit."""


def _first_operator_key(platform: "Platform", path: Path) -> bool:
    """Says whether a key was made, which happens only where no operator has one."""
    from twosettle.operations.executor.running import perform
    from twosettle.operations.keys import KeyFile, issue_first_key
    from twosettle.operations.local import local_operator

    return perform(platform, local_operator(), issue_first_key, KeyFile(path=path)).outcome.changed


@app.command()
def init(
    key_file: Annotated[Path, typer.Option(help="Where the first operator key goes.")] = Path("operator.key"),
    data_dir: DataDir = None,
) -> None:
    """Make or upgrade the store and the topics, and give the first operator a key."""
    from twosettle.processors.wiring import open_platform
    from twosettle.settings import load_settings

    settings = load_settings(data_dir=data_dir)
    with working("Preparing the store and the topics"), closing(open_platform(settings)) as platform:
        platform.store.require_key()
        platform.transport.partitions("bids")
        made = _first_operator_key(platform, key_file)
    print(f"The operator's key is in {key_file}." if made else "Ready. An operator already has a key.")


@app.command()
def serve(
    host: Annotated[str, typer.Option(envvar="TWOSETTLE_HOST")] = "127.0.0.1",
    port: Annotated[int, typer.Option(envvar="TWOSETTLE_PORT", min=0, max=65_535)] = 8080,
    watch: Annotated[
        Path | None,
        typer.Option(envvar="TWOSETTLE_WATCH", metavar="FOLDER", help="Take in its files as they land."),
    ] = None,
    data_dir: DataDir = None,
) -> None:
    """Serve the API and the console. Without Kafka, this process also runs all six processors."""
    from twosettle.core.logs import configure_logging
    from twosettle.processors import warming
    from twosettle.processors.wiring import open_platform
    from twosettle.runtime.spare_cores import lending
    from twosettle.settings import load_settings
    from twosettle.web import server

    configure_logging()
    settings = load_settings(data_dir=data_dir)
    if watch and not watch.is_dir():
        raise Refusal("not_found", f"there is no folder {watch}", "--watch")
    listener = server.listen(host, port)
    with working(OPENING):
        platform = open_platform(settings)
    platform.store.require_key()
    if not settings.database_url and _first_operator_key(
        platform, path := settings.data_dir / "operator.key"
    ):
        server.log.info("the operator's key is in %s", path)
    server.log.info("serving on http://%s:%d", host, listener.getsockname()[1])
    warming.lay_out_cache()
    with (
        closing(platform),
        lending(AUDIT_CHILDREN),
        server.serving(platform, settings, listener, watch) as stopping,
    ):
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: stopping.set())
        stopping.wait()
