"""A worker as a process: its signals, its port and its exit status."""

import asyncio
import logging
import os
import signal
from collections.abc import Callable
from typing import NoReturn

from twosettle.errors import Refusal
from twosettle.runtime.faults import Halted
from twosettle.runtime.kafka.handling import until_one_ends
from twosettle.runtime.kafka.health import HealthServer
from twosettle.runtime.kafka.outages import in_thread
from twosettle.runtime.kafka.worker import Worker
from twosettle.runtime.processor import Processor
from twosettle.runtime.store import Store
from twosettle.settings import KafkaSettings

log = logging.getLogger(__name__)


async def _run(
    processor: Processor,
    open_store: Callable[[], Store],
    settings: KafkaSettings,
    health: HealthServer | None,
) -> None:
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    opened: list[Store] = []
    await until_one_ends(in_thread(lambda: opened.append(open_store())), stop.wait())
    if not stop.is_set():
        worker = Worker(processor, opened[0], settings)
        if health:
            health.worker = worker
        await worker.run_until(stop)


def run_worker(
    processor: Processor,
    open_store: Callable[[], Store],
    settings: KafkaSettings,
    address: tuple[str, int] | None = None,
) -> NoReturn:
    """Runs a worker, then exits: with 0 after SIGTERM or SIGINT, and 1 after a fault that is no outage."""
    health = HealthServer(*address) if address else None
    status = 1
    try:
        asyncio.new_event_loop().run_until_complete(_run(processor, open_store, settings, health))
        log.info("%s has stopped", processor.name)
        status = 0
    except (Refusal, Halted) as refusal:
        log.error("%s cannot run: %s", processor.name, refusal)
    except BaseException:
        log.exception("%s failed; what it had not finished will be read again", processor.name)
    logging.shutdown()
    # A thread may be deep in a long clear, or waiting for a server. The store rolls its work back.
    os._exit(status)
