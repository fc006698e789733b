from typing import Annotated

import typer

app = typer.Typer()


@app.command()
def worker(
    name: Annotated[str, typer.Argument(help="intake, clearing, metering, settlement, ledger or dispatch.")],
    host: Annotated[str, typer.Option(help="The address that --port listens on.")] = "127.0.0.1",
    port: Annotated[
        int | None, typer.Option(min=1, max=65535, help="Serve /healthz, /readyz and /metrics here.")
    ] = None,
) -> None:
    """Run one processor on Kafka and PostgreSQL.

    Needs TWOSETTLE_KAFKA_BOOTSTRAP and TWOSETTLE_DATABASE_URL. Start more of the same name to share its work.
    """
    # Imported here, so that `twosettle --help` does not load Faust.
    from twosettle.core.logs import configure_logging
    from twosettle.processors.wiring import find_processor, open_store
    from twosettle.runtime.kafka.connection import client_options
    from twosettle.runtime.kafka.process import run_worker
    from twosettle.settings import load_settings

    processor, settings = find_processor(name), load_settings()
    client_options(settings.broker)
    configure_logging()
    run_worker(processor, lambda: open_store(settings), settings.broker, (host, port) if port else None)
