"""Writes the columns of a series as text, without a loop over its rows.

>>> time_texts(np.array([86_461])).tolist(), amount_texts(np.array([-25 * 10**13], object)).tolist()
([b'1970-01-02T00:01:01Z'], [b'-0.25'])
"""

from contextlib import suppress

import numpy as np

from twosettle.formats.numbers import ONE
from twosettle.formats.sheets.cells import Array
from twosettle.formats.times import DAY

_MINUTES = np.array([b"T%02d:%02d" % divmod(minute, 60) for minute in range(1440)])
_CLOCK = np.strings.add(_MINUTES[:, None], [b":%02dZ" % second for second in range(60)]).ravel()
_HUNDRED = np.array([b"%02d" % number for number in range(100)])
_FOUR_DIGITS = np.strings.add(_HUNDRED[:, None], _HUNDRED).ravel()


def side_by_side(*parts: bytes | Array) -> Array:
    """Joins texts row by row. One that is shorter than the longest of its column leaves zero bytes."""
    joined = np.rec.fromarrays(np.broadcast_arrays(*parts))
    return np.asarray(joined).view(f"S{joined.itemsize}")


def time_texts(instants: Array) -> Array:
    days, places = np.unique(instants // DAY, return_inverse=True)
    return side_by_side(days.astype("M8[D]").astype("S10")[places], _CLOCK[instants % DAY])


def amount_texts(amounts: Array) -> Array:
    with suppress(OverflowError):
        amounts = amounts.astype(np.int64)
    sizes = np.abs(amounts)
    wholes, parts = (sizes // ONE).astype(np.int64), (sizes % ONE).astype(np.int64) * 10
    before = (_FOUR_DIGITS[wholes // 10**place % 10_000] for place in (8, 4, 0))
    after = (_FOUR_DIGITS[parts // 10**place % 10_000] for place in (12, 8, 4, 0))
    digits = np.strings.rstrip(np.strings.strip(side_by_side(*before, b".", *after), b"0"), b".")
    return np.strings.add(np.array([b"", b"0", b"-", b"-0"])[2 * (amounts < 0) + (wholes == 0)], digits)
