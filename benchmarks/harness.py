"""What every workload shares. A workload is a module here with `run() -> Iterator[Result]`."""

import resource
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

T = TypeVar("T")


@dataclass(frozen=True)
class Result:
    """One figure, most often a ratio to a peer in the same run. `detail` gives the raw measurements."""

    work: str
    peer: str
    detail: str
    figure: float
    unit: str
    at_least: float | None = None
    at_most: float | None = None

    @property
    def met(self) -> bool:
        high_enough = self.at_least is None or self.figure >= self.at_least
        return high_enough and (self.at_most is None or self.figure <= self.at_most)


def timed(work: Callable[[], T], repeats: int = 3) -> tuple[float, T]:
    """The least wall time of `repeats` runs, in seconds, and the last answer."""
    best = float("inf")
    for _ in range(repeats):
        started = time.perf_counter()
        answer = work()
        best = min(best, time.perf_counter() - started)
    return best, answer


def megabytes_of(usage: resource.struct_rusage) -> float:
    return usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def peak_megabytes() -> float:
    return megabytes_of(resource.getrusage(resource.RUSAGE_SELF))
