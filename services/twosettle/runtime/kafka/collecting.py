"""When a worker looks for cycles among its objects.

A large batch keeps its objects alive until its commit, and Python would sift them again and again. So a
worker sets Python's own threshold high. But every statement leaves cycles, and freeing that many at once
would hold up a receipt for 0.4 s.
"""

import asyncio
import gc
from collections.abc import Sequence
from time import monotonic

from twosettle.runtime.processor import Record

THRESHOLDS = (300_000, 5, 5)
_WORTH_A_LOOK_OBJECTS, _LARGE_BATCH_BYTES = 5_000, 2**19
_LOOK_SECONDS, _CALM_SECONDS = 0.1, 3.0
_MIDDLE_EVERY, _OLD_EVERY = 5, 50


class Collector:
    """Collects a little at a time, except while there is a backlog."""

    def __init__(self) -> None:
        self._calm_from = 0.0

    def note(self, batch: Sequence[Record]) -> None:
        if sum([len(record.value or b"") for record in batch]) > _LARGE_BATCH_BYTES:
            self._calm_from = monotonic() + _CALM_SECONDS

    def look(self) -> None:
        young, middle, old = gc.get_count()
        if young > _WORTH_A_LOOK_OBJECTS and monotonic() > self._calm_from:
            gc.collect(2 if old > _OLD_EVERY else 1 if middle > _MIDDLE_EVERY else 0)

    async def run(self) -> None:
        while True:
            await asyncio.sleep(_LOOK_SECONDS)
            self.look()
