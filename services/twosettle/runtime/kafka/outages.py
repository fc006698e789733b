"""Tells a broker that is away, which is waited for, from one that says no."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from kafka.errors import KafkaError

from twosettle.errors import Refusal
from twosettle.runtime.faults import Unavailable, driver_error
from twosettle.runtime.kafka.failed_connections import unavailable_text

log = logging.getLogger(__name__)
FIRST_PAUSE_SECONDS = 0.1
LONGEST_PAUSE_SECONDS = 2.0


def broker_fault(error: Exception, *, passing: bool) -> Unavailable | Refusal:
    if passing:
        return Unavailable(unavailable_text(error))
    return Refusal("broker_refused", f"Kafka refused: {error}")


@contextmanager
def broker_faults() -> Iterator[None]:
    """Turns kafka-python's errors into `Unavailable` or `Refusal`."""
    try:
        yield
    except KafkaError as error:
        raise broker_fault(error, passing=error.retriable) from error


def note_outage(error: BaseException) -> None:
    log.warning("waiting out an outage: %s", driver_error(error) or error)


def pauses_seconds() -> Iterator[float]:
    """How long to wait before each new try, for ever."""
    pause = FIRST_PAUSE_SECONDS
    while True:
        yield pause
        pause = min(2 * pause, LONGEST_PAUSE_SECONDS)
