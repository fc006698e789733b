"""The one place where Python's own settings are changed for speed. Each of our processes calls it first."""

import atexit
import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager


def tune_interpreter() -> None:
    # A batch or a book keeps its objects alive until it is done. At the default of 700 new objects, Python
    # would search them for cycles again and again. The benchmarks `intake` and `random_power` show the cost.
    gc.set_threshold(50_000, 10, 10)
    # A handler gives up the interpreter at every SQL statement, and by default waits 5 ms to get it back from
    # a busy thread. The benchmarks `busy_server` and `ten_times` show the cost.
    sys.setswitchinterval(0.001)
    # The benchmark `start` shows the cost of the rest. At exit, Python would search every module for cycles.
    atexit.register(gc.freeze)
    # An idle thread of NumPy's BLAS spins for 2 to the power of this many cycles, by default for 0.1 s.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "20")
    # httpx loads its own command line, with Rich, Click and Pygments, unless that import fails.
    sys.modules.setdefault("httpx._main", None)  # type: ignore[arg-type]


@contextmanager
def without_collecting() -> Iterator[None]:
    """Pauses the search for cycles while modules load, and leaves what they made out of later searches."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
