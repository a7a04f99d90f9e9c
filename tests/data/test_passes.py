"""Telling passes apart by their times."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from dfgp.data.passes import match_passes, number_passes

CLOCKS = st.lists(
    st.tuples(st.floats(0, 23.9) | st.just(np.nan), st.sampled_from([-1, 0, 1])), min_size=1
)


def test_granules_make_one_pass_and_orbits_another():
    hour, daylight = np.array([6.0, 6.1, 6.2, 7.8, 18.5, 18.6]), np.array([-1, -1, -1, -1, 1, 1])
    assert number_passes(hour, daylight).tolist() == [0, 0, 0, 1, 2, 2]
    known = hour, daylight, number_passes(hour, daylight)
    asked = np.array([6.3, 7.0, 18.4, 18.4]), np.array([-1, -1, 1, -1])
    assert match_passes(*asked, known).tolist() == [0, -1, 2, -1]


@given(CLOCKS)
def test_passes_are_few_unmixed_and_found_again(clocks):
    hour, daylight = map(np.array, zip(*clocks, strict=True))
    numbers = number_passes(hour, daylight)
    assert set(numbers) == set(range(numbers.max() + 1))
    assert numbers.max() < 9
    assert len(set(zip(numbers, daylight, strict=True))) == numbers.max() + 1
    assert (number_passes(hour[::-1], daylight[::-1]) == numbers[::-1]).all()
    assert (match_passes(hour, daylight, (hour, daylight, numbers)) == numbers).all()
