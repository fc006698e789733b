"""Shows a terminal how long work is going, on standard error. A pipe or a file is shown nothing."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress

QUIET_SECONDS = 1.0
"""`working` shows nothing of work that is shorter than this."""
_terminal = threading.Lock()
"""Is held by the outermost display, since two would draw over each other."""


@contextmanager
def _claim_terminal() -> Iterator[bool]:
    is_ours = sys.stderr.isatty() and _terminal.acquire(blocking=False)
    try:
        yield is_ours
    finally:
        if is_ours:
            _terminal.release()


def _display(*, is_counted: bool, is_shown: bool = True, stays: bool = False) -> "Progress":
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    counts = [MofNCompleteColumn()] if is_counted else []
    return Progress(
        *(TextColumn("{task.description}", markup=False), BarColumn(), *counts, TimeElapsedColumn()),
        console=Console(stderr=True, quiet=not is_shown),
        get_time=time.monotonic,
        transient=not stays,
        redirect_stdout=False,
        disable=not is_shown,
    )


@contextmanager
def progress_bar(*, stays: bool = True) -> Iterator["Progress"]:
    """Yields a display for work that can be counted. It has a line for each task that is added."""
    with _claim_terminal() as is_shown, _display(is_counted=True, is_shown=is_shown, stays=stays) as progress:
        yield progress


@contextmanager
def working(description: str) -> Iterator[None]:
    """Shows a moving bar and the time so far, during work whose length is not known."""
    started = time.monotonic()
    with _claim_terminal() as is_shown, ExitStack() as displays:
        if not is_shown:
            yield
            return

        def show() -> None:
            progress = _display(is_counted=False)
            progress.add_task(description, total=None)
            progress.tasks[0].start_time = started
            displays.enter_context(progress)

        (timer := threading.Timer(QUIET_SECONDS, show)).start()
        try:
            yield
        finally:
            timer.cancel()
            timer.join()
