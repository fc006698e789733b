"""Hands a burst's memory back to the system, once a worker has nothing to do."""

import ctypes
import gc
import sys


def release_memory() -> None:
    """Full collections are rare in a worker, and glibc keeps what is freed in the middle of its heap."""
    gc.collect()
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
