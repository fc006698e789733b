"""How far this process has come with the statements that it is issuing."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace


@dataclass(eq=False)
class Progress:
    """Issuing first reads the period's auctions, and then draws up each account's statement."""

    auctions: int = 0
    auctions_read: int = 0
    accounts: int = 0
    accounts_done: int = 0


_running: list[Progress] = []


@contextmanager
def tracked() -> Iterator[Progress]:
    _running.append(progress := Progress())
    try:
        yield progress
    finally:
        _running.remove(progress)


def running() -> list[Progress]:
    return [replace(each) for each in list(_running)]
