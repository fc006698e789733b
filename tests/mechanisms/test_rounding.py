"""Rounding many amounts at once gives just what rounding each does."""

from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from twosettle import Refusal
from twosettle.core.money import rounded_text
from twosettle.core.quick_json import finite_json
from twosettle.mechanisms.rounding import all_micros, micros_texts

HALVES = st.integers(-(10**15), 10**15).map(lambda count: Fraction(2 * count + 1, 2 * 10**6))
AMOUNTS = st.floats(-1e3, 1e3) | st.floats(-9.9e11, 9.9e11) | HALVES | HALVES.map(float) | st.integers(-9, 9)


@given(st.lists(AMOUNTS, max_size=6))
def test_many_amounts_get_the_texts_that_each_would(amounts):
    assert micros_texts(all_micros(amounts)) == list(map(rounded_text, amounts))


@pytest.mark.parametrize("amount", [1e12, -1e305, float("inf"), float("nan")])
def test_an_amount_past_the_limit_is_refused(amount):
    with pytest.raises(Refusal, match="must be below"):
        all_micros([1.0, amount])


@pytest.mark.parametrize("number", [float("nan"), float("-inf")])
def test_a_plan_that_is_not_finite_is_not_written(number):
    with pytest.raises(ValueError, match="Out of range"):
        finite_json({"loss": [number]})
