"""Keeps Python's search for cycles away from objects that are all still needed."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def uncollected() -> Iterator[None]:
    """For loading modules or a large book, where the search would take up to half of the time."""
    gc.disable()
    try:
        yield
    finally:
        # This makes them all old at once, with no scan.
        gc.freeze()
        gc.unfreeze()
        gc.enable()
