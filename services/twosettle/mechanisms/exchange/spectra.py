"""Convolves the plants' outputs by their Fourier transforms, with all the plants and without each.

An audit compares stored awards to the last digit, so no change here may alter the rounding of any step.
"""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from twosettle.mechanisms.arrays import Floats
from twosettle.mechanisms.compiled import Kernel

Spectra = NDArray[np.complex128]
Multiply = Callable[[Spectra, Spectra, Spectra], None]
_PRODUCTS_IN_A_STEP = 80
"""NumPy takes about this many running products in the time of one turn of a Python loop."""


def _products_by_numpy(own: Spectra, before: Spectra, after: Spectra) -> None:
    """Fill in the product of the rows of `own` before each row, and after it. Empty products are left."""
    own.cumprod(axis=0, out=before[1:])
    own[:0:-1].cumprod(axis=0, out=after[-3::-1])


def _products_by_loop(own: Spectra, before: Spectra, after: Spectra) -> None:
    """Do the same a row at a time, which is several times quicker once it is compiled."""
    last = len(own) - 1
    for column in range(own.shape[1]):
        before[1, column], after[last - 1, column] = own[0, column], own[last, column]
    for row in range(1, last + 1):
        for column in range(own.shape[1]):
            before[row + 1, column] = before[row, column] * own[row, column]
    for row in range(last - 1, 0, -1):
        for column in range(own.shape[1]):
            after[row - 1, column] = after[row, column] * own[row, column]


_KERNEL = Kernel(_products_by_loop)


@cache
def _rounds_as_numpy(multiply: Multiply, plants: int) -> bool:
    """Say whether the loop gives NumPy's very bits.

    Whether NumPy fuses a multiplication with a sum depends on its build and on the number of rows.
    """
    own = np.exp(1j * np.arange(64.0 * plants)).reshape(plants, 64)
    ours, numpys = np.ones((2, 2, plants + 1, 64), complex)
    multiply(own, *ours)
    _products_by_numpy(own, *numpys)
    return bool((ours == numpys).all())


def pooled_spectra(masses: Sequence[Floats], weights: Floats, size: int) -> Spectra:
    """Return the transform of the total without each of two plants or more, and lastly with all.

    Each plant's `masses` have a row for each weight. The plants are independent within a row.
    """
    plants = len(masses)
    multiply = _KERNEL.if_worth_compiling(len(weights) * plants * size / _PRODUCTS_IN_A_STEP)
    if multiply is None or not _rounds_as_numpy(multiply, plants):
        multiply = _products_by_numpy
    padded = np.zeros((plants, size))
    before, after = np.ones((2, plants + 1, size // 2 + 1), complex)
    spectra, term = np.zeros_like(before), np.empty_like(before)
    for node, weight in enumerate(weights):
        for plant, each in enumerate(masses):
            padded[plant, : each.shape[1]] = each[node]
        multiply(fft.rfft(padded), before, after)
        np.multiply(weight, before, out=term)
        term *= after
        spectra += term
    return spectra
