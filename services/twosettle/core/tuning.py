"""The one place where Python's own settings are changed for speed. Each of our processes calls it first."""

import gc
import sys


def tune_interpreter() -> None:
    # A batch or a book keeps its objects alive until it is done. At the default of 700 new objects, Python
    # would search them for cycles again and again. The benchmarks `intake` and `random_power` show the cost.
    gc.set_threshold(50_000, 10, 10)
    # A handler gives up the interpreter at every SQL statement, and by default waits 5 ms to get it back from
    # a busy thread. The benchmarks `busy_server` and `ten_times` show the cost.
    sys.setswitchinterval(0.001)
