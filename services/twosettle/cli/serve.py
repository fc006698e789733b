"""`twosettle serve` and `twosettle init`."""

import json
import os
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from twosettle.cli.connection import DataDir

if TYPE_CHECKING:
    from twosettle.processors.wiring import Platform

app = typer.Typer()


def _first_operator_key(platform: "Platform", path: Path) -> bool:
    """Where no operator has a key, make one and write it to a file that only its owner can read."""
    from twosettle.registry.keys import Grant, has_operator, issue_key
    from twosettle.web.local import LOCAL_OPERATOR

    with platform.store.read() as tx:
        if has_operator(tx, other_than=LOCAL_OPERATOR):
            return False
    grant = Grant(holder="operator", role="operator")
    with platform.operate(LOCAL_OPERATOR, "issue key", grant) as (tx, _):
        text = json.dumps(issue_key(tx, grant).model_dump(mode="json"))
        with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "w") as file:
            print(text, file=file)
    return True


@app.command()
def init(
    key_file: Annotated[Path, typer.Option(help="Where the first operator key goes.")] = Path("operator.key"),
    data_dir: DataDir = None,
) -> None:
    """Make or upgrade the store and the topics, and give the first operator a key."""
    from twosettle.processors.wiring import open_platform
    from twosettle.settings import load_settings

    with closing(open_platform(load_settings(data_dir=data_dir))) as platform:
        platform.store.require_key()
        platform.transport.partitions("bids")
        made = _first_operator_key(platform, key_file)
    print(f"The operator's key is in {key_file}." if made else "Ready. An operator already has a key.")


@app.command()
def serve(
    host: Annotated[str, typer.Option(envvar="TWOSETTLE_HOST")] = "127.0.0.1",
    port: Annotated[int, typer.Option(envvar="TWOSETTLE_PORT", min=0, max=65_535)] = 8080,
    data_dir: DataDir = None,
) -> None:
    """Serve the API and the console. Without Kafka, this process also runs all five processors."""
    from twosettle.core.logs import configure_logging
    from twosettle.processors import warming
    from twosettle.processors.wiring import open_platform
    from twosettle.runtime.embedded import EmbeddedRunner
    from twosettle.runtime.retention import Pruner
    from twosettle.settings import load_settings
    from twosettle.web import server
    from twosettle.web.app import create_app

    configure_logging()
    settings = load_settings(data_dir=data_dir)
    listener = server.listen(host, port)
    platform = open_platform(settings)
    platform.store.require_key()
    if not settings.database_url and _first_operator_key(
        platform, path := settings.data_dir / "operator.key"
    ):
        server.log.info("the operator's key is in %s", path)
    server.log.info("serving on http://%s:%d", host, listener.getsockname()[1])
    warming.lay_out_cache()
    chores: list[server.Job] = [Pruner(platform.store, settings.retention_days).run_until]
    if isinstance(platform.transport, EmbeddedRunner):
        chores.append(partial(warming.fill_cache, platform.transport))
    server.serve(platform, create_app(platform, settings.requests_per_second), listener, *chores)
