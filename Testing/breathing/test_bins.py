import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from TR4DMRILib.breathing.bins import amplitude_bins, equal_count_bins


@given(st.lists(st.integers(-5, 5), min_size=8, max_size=60), st.integers(1, 8))
def test_equal_count_bins_are_full_even_and_ordered_despite_ties(values, count):
    signal = np.array(values)
    bins = equal_count_bins(signal, count)
    sizes = np.bincount(bins, minlength=count)
    assert len(sizes) == count
    assert sizes.min() >= max(1, sizes.max() - 1)
    assert all(signal[bins == n].max() <= signal[bins == n + 1].min() for n in range(count - 1))


def test_spare_samples_favour_neither_end():
    assert np.bincount(equal_count_bins(np.arange(10), 8)).tolist() == [1, 1, 2, 1, 1, 1, 2, 1]


def test_one_sigh_does_not_widen_the_amplitude_bins():
    bins = amplitude_bins(np.append(np.linspace(0, 1, 400), 50), 4)
    assert np.abs(np.bincount(bins) - 100).max() <= 6
    assert bins[-1] == 3


@pytest.mark.parametrize("signal", [[1, 2], [1, 2, np.nan, 4], [], [[1, 2, 3]]])
def test_a_signal_that_cannot_fill_the_bins_is_refused(signal):
    with pytest.raises(ValueError, match=r"cannot fill|finite numbers"):
        equal_count_bins(signal, 3)
