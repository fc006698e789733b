"""Runs loops as plain Python while the work is small, and through Numba once it is not.

Loading Numba takes most of a second, and its first compilation several, so a small case does without.
Both ways do the same floating-point operations in the same order, and so give the same answer.
"""

import threading
from collections.abc import Callable
from typing import Any, ClassVar, Generic, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")


class Kernel(Generic[Arguments, Answer]):
    """Wraps a loop that may be compiled. `helpers` are the functions that `function` calls.

    Keep the helpers in the same file as `function`, since Numba's cache notices changes only there.
    """

    plain_steps_left: ClassVar[float] = 1.5e6
    """What the process may still run uncompiled: about as long as Numba takes to load."""
    _lock: ClassVar[threading.Lock] = threading.Lock()
    _known_helpers: ClassVar[set[Callable[..., Any]]] = set()

    def __init__(self, function: Callable[Arguments, Answer], *helpers: Callable[..., Any]) -> None:
        self._function = function
        self._helpers = helpers
        self._compiled: Callable[Arguments, Answer] | None = None

    def sized(self, steps: float) -> Callable[Arguments, Answer]:
        """Return the plain or the compiled function, for about `steps` turns of the inner loop."""
        return self.if_worth_compiling(steps) or self._function

    def if_worth_compiling(self, steps: float) -> Callable[Arguments, Answer] | None:
        """Return the compiled function, or None while the process's work is still small."""
        Kernel.plain_steps_left -= steps
        if Kernel.plain_steps_left > 0:
            return None
        with self._lock:
            if self._compiled is None:
                self._compiled = self._compile()
            return self._compiled

    def _compile(self) -> Callable[Arguments, Answer]:
        numba: Any = __import__("numba.extending")
        for helper in set(self._helpers) - self._known_helpers:
            numba.extending.register_jitable(forceinline=True)(helper)
            self._known_helpers.add(helper)
        njit: Callable[..., Callable[Arguments, Answer]] = numba.njit
        try:
            return njit(self._function, cache=True, nogil=True)
        except RuntimeError:
            # Neither the package's folder nor the user's cache can be written.
            return njit(self._function, nogil=True)
