"""Rounds many amounts at once, each exactly as `core.money.to_micros` does."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from twosettle.core.money import MICRO, micros_text, to_micros
from twosettle.mechanisms.stages import Amount

FLOAT_KEEPS_MICROS_BELOW = 10**15


def all_micros(amounts: Sequence[Amount]) -> NDArray[np.int64]:
    """Round amounts to millionths. Those near a half, or too large for a float, are rounded exactly.

    >>> all_micros([2.5e-6, 3.5e-6, -1.25]).tolist()
    [2, 4, -1250000]
    """
    with np.errstate(invalid="ignore", over="ignore"):
        scaled = np.fromiter(amounts, float, len(amounts)) * MICRO
        nearest = np.rint(scaled)
        sure = (abs(scaled) < 1e13) & (abs(scaled - nearest) < 0.49)
    micros = np.where(sure, nearest, 0).astype(np.int64)
    micros[~sure] = [to_micros(amounts[place]) for place in np.flatnonzero(~sure).tolist()]
    return micros


def micros_texts(micros: NDArray[np.int64]) -> list[str]:
    """Write each amount as `micros_text` does.

    >>> micros_texts(np.array([0, -1, 10**17 + 1, 0]))
    ['0.000000', '-0.000001', '100000000000.000001', '0.000000']
    """
    distinct, places = np.unique(micros, return_inverse=True)
    if abs(distinct).max(initial=0) < FLOAT_KEEPS_MICROS_BELOW:
        texts = ("%.6f " * len(distinct) % tuple((distinct / MICRO).tolist())).split()
    else:
        texts = list(map(micros_text, distinct.tolist()))
    listed: list[str] = np.array(texts, object)[places].tolist()
    return listed
