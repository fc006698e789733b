"""Keeps HiGHS off standard output: some builds print a debug line that no option turns off."""

import ctypes
import os
import platform
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress


def _drop_c_output(undo: ExitStack) -> None:
    """glibc lets a program assign `stdout`. Python does not write through it, so no thread loses a line."""
    library = ctypes.CDLL(None)
    library.fopen.restype = ctypes.c_void_p
    if nowhere := library.fopen(os.devnull.encode(), b"w"):
        stream = ctypes.c_void_p.in_dll(library, "stdout")
        undo.callback(library.fclose, ctypes.c_void_p(nowhere))
        undo.callback(setattr, stream, "value", stream.value)
        stream.value = nowhere


def _send_output_to_error(undo: ExitStack) -> None:
    # A daemon may have neither.
    with suppress(OSError):
        kept = os.dup(1)
        undo.callback(os.close, kept)
        os.dup2(2, 1)
        undo.callback(os.dup2, kept, 1)
        undo.callback(ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).fflush, None)


class _Quiet:
    """Output belongs to the whole process: the first solve to start moves it, and the last moves it back."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._solves = 0
        self._undo = ExitStack()

    @contextmanager
    def during(self) -> Iterator[None]:
        with self._lock:
            self._solves += 1
            if self._solves == 1:
                self._undo.enter_context(warnings.catch_warnings())
                # SciPy warns of each HiGHS option that it passes on without knowing it.
                warnings.filterwarnings("ignore", "Unrecognized options")
                (_drop_c_output if platform.libc_ver()[0] == "glibc" else _send_output_to_error)(self._undo)
        try:
            yield
        finally:
            with self._lock:
                self._solves -= 1
                if not self._solves:
                    self._undo.close()


quiet = _Quiet().during
