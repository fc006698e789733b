import math

import numpy as np
import pytest
from scipy import fft

from twosettle.mechanisms.compiled import Kernel
from twosettle.mechanisms.exchange import spectra


def as_stored_awards_were_made(masses, weights, size):
    total = 0
    for node, weight in enumerate(weights):
        own = fft.rfft([np.pad(each[node], (0, size - each.shape[1])) for each in masses])
        one = np.ones_like(own[:1])
        before = np.concatenate([one, own.cumprod(axis=0)])
        after = np.concatenate([own[:0:-1].cumprod(axis=0)[::-1], one, one])
        total = total + weight * before * after
    return total


@pytest.mark.parametrize("plain_steps", [0, math.inf], ids=["compiled", "plain"])
@pytest.mark.parametrize(
    ("plants", "points"), [(2, 1), (2, 2), (2, 50), (3, 7), (4, 1), (4, 2), (5, 900), (20, 205)]
)
def test_the_spectra_keep_every_bit_and_are_those_of_the_convolutions(
    monkeypatch, plain_steps, plants, points
):
    monkeypatch.setattr(Kernel, "plain_steps_left", plain_steps)
    chance = np.random.default_rng(plants)
    masses, weights = list(chance.dirichlet(np.ones(points), (plants, 5))), chance.dirichlet(np.ones(5))
    size = fft.next_fast_len(length := plants * (points - 1) + 1, real=True)
    found = spectra.pooled_spectra(masses, weights, size)
    assert (found == as_stored_awards_were_made(masses, weights, size)).all()
    for absent in (0, plants - 1, plants):
        expected = np.zeros(length)
        for node, weight in enumerate(weights):
            total = [weight]
            for plant in set(range(plants)) - {absent}:
                total = np.convolve(total, masses[plant][node])
            expected[: len(total)] += total
        assert fft.irfft(found[absent], size)[:length] == pytest.approx(expected, abs=1e-14)


def test_a_loop_that_rounds_otherwise_than_numpy_is_not_used():
    def last_bit_off(own, before, after):
        spectra._products_by_numpy(own, before, after)
        after[0, 5] *= 1 + 2**-52

    assert not spectra._rounds_as_numpy(last_bit_off, 8)
