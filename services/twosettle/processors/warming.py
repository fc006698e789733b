"""Loads the mechanisms and compiles their kernels before the first gate, by clearing small books."""

import logging
import os
import shutil
import subprocess
import sys
import threading
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from sqlalchemy import select
from sqlalchemy.exc import SQLAlchemyError

from twosettle import mechanisms
from twosettle.errors import Refusal
from twosettle.mechanisms.compiled import Kernel
from twosettle.mechanisms.setting_aside import clear_sealed
from twosettle.registry.tables import markets
from twosettle.runtime.store import Store

log = logging.getLogger(__name__)
SHIPPED = Path(sys.prefix, "share", "twosettle", "numba")
"""What the image's build compiled."""
_FORECAST = {"kind": "discrete", "mwh": [1, 10, 20], "probability": [0.25, 0.25, 0.5]}
_BUYERS = [
    {"participant": f"buyer-{n}", "blocks": [{"mwh": 1, "value": 30 + n, "shortfall_cost": 20 + 2 * n}]}
    for n in range(30)
]
_BOOKS: dict[str, tuple[dict[str, Any], list[dict[str, Any]]]] = {
    "random-power-vcg": ({"generator": "farm", "lot_mwh": 1, "forecast": _FORECAST}, _BUYERS),
    "random-power-exchange": (
        {"pricing": "vcg"},
        [{"participant": "farm", "capacity_mwh": 20, "forecast": _FORECAST}, *_BUYERS[:3]],
    ),
}


def lay_out_cache() -> None:
    """Numba reads its cache only from a folder that it can also write, which an image's own are not."""
    if SHIPPED.is_dir() and (folder := os.environ.get("NUMBA_CACHE_DIR")):
        with suppress(OSError):
            shutil.copytree(SHIPPED, folder, dirs_exist_ok=True, copy_function=shutil.copyfile)


def warm_up(names: Iterable[str] | None = None) -> None:
    Kernel.plain_steps_left = 0
    for name in names or mechanisms.names():
        try:
            mechanism = mechanisms.find(name)
        except Refusal as refusal:
            log.warning("%s", refusal)
            continue
        if name in _BOOKS:
            clear_sealed(mechanism, "warm-up", *_BOOKS[name])


def _in_use(store: Store) -> set[str]:
    with suppress(SQLAlchemyError), store.read() as tx:
        return {row.mechanism for row in tx.rows(select(markets.c.mechanism).distinct())}
    return set()


def fill_cache(store: Store, stop: threading.Event) -> None:
    """For an embedded server, once it has a market that needs it.

    Another process compiles, since that could neither be stopped here nor leave requests their speed.
    """
    wanted = set(_BOOKS)
    while not stop.wait(2):
        if names := wanted & _in_use(store):
            wanted -= names
            with subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, *names],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            ) as child:
                while child.poll() is None and not stop.wait(0.2):
                    pass
                child.kill()


if __name__ == "__main__":
    os.nice(10)
    warm_up(sys.argv[1:])
