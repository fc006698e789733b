"""Follows a participant's live instructions.

The event stream only says when to look. The list is then read anew, so a slow follower gets no backlog.
"""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from datetime import UTC, datetime
from functools import partial
from typing import Any

from twosettle.core.remote import Remote
from twosettle.errors import Refusal

Json = dict[str, Any]
LONGEST_STREAM_SECONDS = 60
RETRY_SECONDS = 1
POLL_SECONDS = 0.5
_OUTAGES = ("unreachable", "unavailable")


def _seconds_left(instruction: Json) -> float:
    return (datetime.fromisoformat(instruction["until"]) - datetime.now(UTC)).total_seconds()


def _seconds_until_one_ends(instructions: Sequence[Json]) -> float:
    return max(min([LONGEST_STREAM_SECONDS, *map(_seconds_left, instructions)]), POLL_SECONDS)


def _while_one_stream_lasts(api: Remote, known: Sequence[Json]) -> Iterator[list[Json]]:
    """Yield the list once the stream is open, and at each instruction. It ends with the first period."""
    seconds = _seconds_until_one_ends(known)
    ends_at = time.monotonic() + seconds
    with closing(api.event_lines(seconds)) as lines:
        for line in lines:
            # A stream opens with `retry`.
            if line.startswith("retry:") or line == "event: instruction":
                yield (current := api.get("/instructions"))
                if time.monotonic() + _seconds_until_one_ends(current) < ends_at - POLL_SECONDS:
                    return


def _changes(known: list[Json], look: Callable[[list[Json]], Iterable[list[Json]]]) -> Iterator[list[Json]]:
    """Yield the first list, and each that differs. In an outage, an instruction stands until it ends."""
    yield known
    while True:
        try:
            for current in look(known):
                if current != known:
                    yield (known := current)
        except Refusal as refusal:
            if refusal.code not in _OUTAGES:
                raise
            time.sleep(RETRY_SECONDS)
            if (current := [each for each in known if _seconds_left(each) > 0]) != known:
                yield (known := current)


def follow(api: Remote) -> Iterator[list[Json]]:
    """Yield the caller's current instructions at once, and again whenever one changes or ends."""
    return _changes(api.get("/instructions"), partial(_while_one_stream_lasts, api))


def follow_by_polling(api: Remote, participant: str | None) -> Iterator[list[Json]]:
    """Do as `follow` does, with no event stream: staff get none of others' events, and a folder has none."""
    read = partial(api.get, "/instructions", participant=participant)

    def look(_: list[Json]) -> list[list[Json]]:
        time.sleep(POLL_SECONDS)
        return [read()]

    return _changes(read(), look)
