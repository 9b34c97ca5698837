"""Steps for every set at once, against a loop, for the quick path of short sets and the others."""

import numpy as np
import pytest

from pandas_attrib.segments import Segments


@pytest.mark.parametrize("sizes", [[9], [1, 2, 7, 3, 40, 2], [2] * 1200, [5] * 1200])
def test_each_step_equals_a_loop(sizes):
    sets, rng = Segments(np.array(sizes)), np.random.default_rng(0)
    values = rng.normal(size=sets.n_people)
    parts = np.split(values, sets.starts[1:])
    assert sets.sum(values) == pytest.approx([part.sum() for part in parts])
    assert sets.cumsum(values) == pytest.approx(np.concatenate([part.cumsum() for part in parts]))
    assert (sets.argmax(values) - sets.starts).tolist() == [part.argmax() for part in parts]
    rising, flags = sets.sort(values, values > 0)
    assert rising.tolist() == np.concatenate([np.sort(part) for part in parts]).tolist()
    assert (flags == (rising > 0)).all()
    cubes = [(np.subtract.outer(part, part) ** 3).sum(axis=1) for part in parts]
    assert sets.signed_sums(sets.differences(values) ** 3) == pytest.approx(np.concatenate(cubes))
