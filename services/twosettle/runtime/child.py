"""A child process that runs one call at a time, and ends with its parent."""

import logging
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable
from typing import Any

from twosettle.core.logs import configure_logging
from twosettle.core.tuning import tune_interpreter

log = logging.getLogger(__name__)


class ChildFailed(Exception):
    """A child process raised an error, or ended without an answer, as when the system ran out of memory."""


def _answer_calls(pipe: Any) -> None:
    """The main function of a child."""

    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
        os._exit(1)

    # Ctrl-C reaches the whole process group, and the parent decides what follows from it.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()
    tune_interpreter()
    configure_logging()
    try:
        while True:
            function, arguments = pipe.recv()
            pipe.send(function(*arguments))
    except (EOFError, ConnectionError):
        pass
    except Exception:
        log.exception("a job failed")


class Child:
    """It is spawned and not forked, so it shares no lock, thread or connection with a server."""

    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        self._process = context.Process(target=_answer_calls, args=[theirs])
        self._process.start()
        theirs.close()
        self.is_busy = False
        self.since = time.monotonic()
        """When it last became busy or idle."""

    def set_busy(self, is_busy: bool) -> None:
        self.since, self.is_busy = time.monotonic(), is_busy

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            self._pipe.send((function, arguments))
            return self._pipe.recv()
        except (EOFError, OSError):
            self.kill()
            raise ChildFailed(f"its process ended with the status {self._process.exitcode}") from None

    def is_alive(self) -> bool:
        return self._process.is_alive()

    def kill(self) -> None:
        self._process.kill()
        self._process.join()
