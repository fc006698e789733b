"""In an outage the Kafka libraries log the same lines many times a second. This lets few of them through."""

import logging
import time

_LIBRARIES = ("aiokafka", "faust", "kafka", "mode")
_QUIET_SECONDS = 10
_said_at: dict[tuple[str, int], float] = {}


def is_news(record: logging.LogRecord) -> bool:
    place, now = (record.pathname, record.lineno), time.monotonic()
    if place in _said_at and now < _said_at[place] + _QUIET_SECONDS:
        return False
    _said_at[place] = now
    return True


def limit_repeats() -> None:
    """For the libraries that are imported by now."""
    for name in list(logging.root.manager.loggerDict):
        if name.partition(".")[0] in _LIBRARIES:
            logging.getLogger(name).addFilter(is_news)
