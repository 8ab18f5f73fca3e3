"""Our shortcuts in numba's compiler, against numpy and plain Python."""

from typing import NamedTuple

import numpy as np
import pytest

from shields.compiled import Specialised, kernel
from shields.references import by_reference


@kernel
def shuffle(block, i, j, k, out):
    row = block[i, j]
    out[0], out[1], out[2], out[-1] = block[i, j, k], block[i][j][k], row[k], len(row)
    out[3] = block[i].size + 100 * block[i].shape[0] + block[i][:, k][j]
    row[k] = 7.9
    block[0, -1, k] += 1


@pytest.mark.parametrize("dtype", [np.float64, np.int16])
def test_indexing_agrees_with_numpy(dtype):
    rng = np.random.default_rng(0)
    for _ in range(100):
        block = rng.integers(99, size=(3, 4, 5)).astype(dtype)
        twin, outs = block.copy(), np.zeros((2, 5))
        index = np.int32(rng.integers(-3, 3)), int(rng.integers(-4, 4)), np.uint8(rng.integers(5))
        shuffle(block, *index, outs[0])
        shuffle.py_func(twin, *index, outs[1])
        assert (block == twin).all() and (outs[0] == outs[1]).all()


@by_reference
class Inner(NamedTuple):
    flag: bool
    values: np.ndarray


@by_reference
class Outer(NamedTuple):
    scale: float
    inner: Inner
    pair: tuple


@kernel
def double(inner):
    inner.values[inner.flag + 0] *= 2


@kernel
def total(outer):
    double(outer.inner)
    return outer.scale * (outer.inner.values[0] + outer.inner.values[1]) + outer.pair[1]


def test_a_tuple_passed_by_reference_is_read_anew_at_each_call():
    for call in (total, Specialised(total)):
        assert call(Outer(2.0, Inner(False, np.array([1.0, 10])), (5, 6))) == 30
        assert call(Outer(3.0, Inner(True, values := np.array([1.0, 10])), (5, 7))) == 70
        assert values.tolist() == [1, 20]


@kernel
def cut(block, start, stop, out):
    for at, part in enumerate((block[start:stop], block[start:], block[:stop], block[:])):
        out[at, 0], out[at, 1], out[at, 2] = len(part), part.size, part[-1, 1] if len(part) else -1


def test_slicing_agrees_with_numpy_wherever_the_ends_lie():
    block = np.arange(12.0).reshape(4, 3)
    for start, stop in np.ndindex(13, 13):
        outs = np.zeros((2, 4, 3))
        cut(block, start - 6, stop - 6, outs[0])
        cut.py_func(block, start - 6, stop - 6, outs[1])
        assert (outs[0] == outs[1]).all()


@kernel
def extremes(a, b, whole):
    return min(a, b), max(a, b), max(whole, a, 2), min(whole, 3), max((a, b))


@pytest.mark.parametrize("pair", [(1.5, -2.0), (-2.0, 7.0), (np.nan, 1.0), (1.0, np.nan)])
def test_min_and_max_agree_with_pythons(pair):
    np.testing.assert_equal(extremes(*pair, 5), extremes.py_func(*pair, 5))
