import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from online.outputs.timing import Histogram


@given(st.integers(0, 2**16), st.integers(1, 3000), st.sampled_from([50, 95, 99]))
def test_percentiles_are_within_half_a_percent(seed, count, percent):
    values = np.random.default_rng(seed).lognormal(-7, 1.5, count)
    histogram = Histogram()
    for value in values:
        histogram.add(value)
    assert histogram.percentile(percent) == pytest.approx(
        np.percentile(values, percent), rel=0.0051
    )
    assert histogram.greatest == values.max()
