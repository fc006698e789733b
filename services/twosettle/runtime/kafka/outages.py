"""Tells a broker that is away from one that refuses, and waits outages out without flooding the log."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

from aiokafka import errors as aiokafka_errors
from kafka.errors import KafkaError

from twosettle.errors import Refusal
from twosettle.runtime.faults import Unavailable, describe_outage, is_outage
from twosettle.runtime.kafka.connection import describe_unavailable

log = logging.getLogger(__name__)
T = TypeVar("T")
FIRST_PAUSE_SECONDS, LONGEST_PAUSE_SECONDS = 0.1, 2.0
_ALSO_RETRIABLE = (aiokafka_errors.KafkaTimeoutError, aiokafka_errors.KafkaUnavailableError)
_LIBRARIES = ("aiokafka", "faust", "kafka", "mode")
_QUIET_SECONDS = 10
_logged_at: dict[tuple[str, int], float] = {}


@contextmanager
def broker_faults() -> Iterator[None]:
    """Turns the errors of both Kafka libraries into `Unavailable` or `Refusal`."""
    try:
        yield
    except (KafkaError, aiokafka_errors.KafkaError) as error:
        if error.retriable or isinstance(error, _ALSO_RETRIABLE):
            raise Unavailable(describe_unavailable(error)) from error
        raise Refusal("broker_refused", f"Kafka refused: {error}") from error


def log_outage(error: BaseException) -> None:
    log.warning("waiting out an outage: %s", describe_outage(error))


async def with_retries(work: Callable[[], Awaitable[T]]) -> T:
    """Runs `work`, and runs it again for as long as it fails with an outage."""
    pause_seconds = FIRST_PAUSE_SECONDS
    while True:
        try:
            return await work()
        except Exception as error:
            if not is_outage(error):
                raise
            log_outage(error)
        await asyncio.sleep(pause_seconds)
        pause_seconds = min(2 * pause_seconds, LONGEST_PAUSE_SECONDS)


async def in_thread(work: Callable[..., T], *arguments: Any) -> T:
    """Runs a blocking function off the event loop, with retries."""
    return await with_retries(partial(asyncio.to_thread, work, *arguments))


def is_not_a_repeat(record: logging.LogRecord) -> bool:
    """A logging filter that lets each line of code log once in ten seconds."""
    place, now = (record.pathname, record.lineno), time.monotonic()
    if place in _logged_at and now < _logged_at[place] + _QUIET_SECONDS:
        return False
    _logged_at[place] = now
    return True


def limit_repeated_logs() -> None:
    """Filters the Kafka libraries that are imported by now. In an outage they log many times a second."""
    for name in list(logging.root.manager.loggerDict):
        if name.partition(".")[0] in _LIBRARIES:
            logging.getLogger(name).addFilter(is_not_a_repeat)
