"""Loads the mechanisms and compiles their kernels before the first gate, by clearing small books."""

import logging
import os
import shutil
import sys
import threading
from collections.abc import Iterable
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules

from sqlalchemy import select
from sqlalchemy.exc import SQLAlchemyError

from twosettle import mechanisms
from twosettle.errors import Refusal
from twosettle.mechanisms.compiled import Kernel
from twosettle.mechanisms.setting_aside import clear_sealed
from twosettle.registry.tables import markets
from twosettle.runtime.embedded import EmbeddedRunner
from twosettle.runtime.store import Store

log = logging.getLogger(__name__)
SHIPPED = Path(sys.prefix, "share", "twosettle", "numba")
"""What the image's build compiled."""
STARTING = threading.Event()
"""Set until an embedded server has warmed up for the markets that it began with."""


def lay_out_cache() -> None:
    """Copy the image's compiled kernels to a writable folder, since Numba reads its cache from no other."""
    if SHIPPED.is_dir() and (folder := os.environ.get("NUMBA_CACHE_DIR")):
        with suppress(OSError):
            shutil.copytree(SHIPPED, folder, dirs_exist_ok=True, copy_function=shutil.copyfile)


def _import_family(mechanism: object) -> None:
    """Import the solvers that a built-in mechanism would otherwise load at its first gate."""
    family = type(mechanism).__module__.rpartition(".")[0]
    if family.startswith(f"{mechanisms.__name__}."):
        for package in (family, f"{mechanisms.__name__}.forecast"):
            for module in iter_modules(import_module(package).__path__):
                import_module(f"{package}.{module.name}")


def warm_up(names: Iterable[str] | None = None) -> None:
    """Load these mechanisms, or all, into this process."""
    lay_out_cache()
    for name in names or mechanisms.names():
        try:
            mechanism = mechanisms.find(name)
        except Refusal as refusal:
            log.warning("%s", refusal)
            continue
        _import_family(mechanism)
        if case := mechanism.warm_up_case:
            Kernel.plain_steps_left = 0
            try:
                clear_sealed(mechanism, "warm-up", case["auction"], case["bids"])
            except Exception:
                log.exception("the warm-up case of %s did not clear", name)


def _in_use(store: Store) -> set[str]:
    with suppress(SQLAlchemyError), store.read() as tx:
        return {row.mechanism for row in tx.rows(select(markets.c.mechanism).distinct())}
    return set()


def fill_cache(runner: EmbeddedRunner, stop: threading.Event) -> None:
    """Warm an embedded server up for the markets that it starts with, and then for each new one."""
    STARTING.set()
    warm: set[str] = set()
    while not stop.is_set():
        names = _in_use(runner.store) - warm
        if names:
            # The child compiles, where that can be stopped and slows no request. This process then loads it.
            runner.prepare_jobs(warm_up, names)
        if names and not stop.is_set():
            warm_up(names)
        warm |= names
        STARTING.clear()
        stop.wait(1)


if __name__ == "__main__":
    warm_up(sys.argv[1:])
