import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from gui.history import MOST_BUCKETS, Pyramid


@given(st.integers(0, 10**6), st.lists(st.integers(0, 50_000), max_size=6))
def test_an_outline_is_short_and_keeps_the_peaks_however_it_was_fed(seed, cuts):
    values = np.random.default_rng(seed).normal(size=(50_000, 1)).astype(np.float32)
    values[seed % 49_000] = 99
    whole, pieces = Pyramid(1, 1024), Pyramid(1, 1024)
    whole.extend(values)
    for part in np.split(values, sorted(cuts)):
        pieces.extend(part)
    rows, outline = pieces.outline(0, 50_000)
    np.testing.assert_array_equal(outline, whole.outline(0, 50_000)[1])
    assert len(rows) <= 2 * MOST_BUCKETS
    assert abs(rows[outline.argmax()] - seed % 49_000) <= 128
    np.testing.assert_array_equal(pieces.outline(49_900, 50_000)[1], values[49_900:])
