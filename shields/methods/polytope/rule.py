"""The online rules of a polytope set. Each facet bounds the control from one side.

A packed set is a flat array: a header, then two matrices with one column per facet. The first
says which errors are inside the set, the second which controls keep them there.
Single-precision copies of both follow. Most steps are so far from every facet that these settle
the matter, rounding included, in a fraction of the time.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from shields import interface
from shields.arrays import Array
from shields.compiled import as_rows, greater, inlined, kernel, lesser, multiply_add, view
from shields.games.linear import sampled
from shields.games.subsystem import Subsystem
from shields.methods import safe_sets
from shields.methods.polytope.stored import PolytopeSet
from shields.references import by_reference

FACETS, PERIOD, LOW, HIGH, HEADER = range(5)
TOLERANCE = 1e-10  # For rounding, in a state that the last control put exactly on a facet.
_FAR = 1e30
_COARSE = 7  # Rows of a single-precision copy: the slack at zero, five states, and the control.
_ROUNDING = 1e-5  # Over ten times what single precision can lose, as a share of the terms' sum.


@by_reference
class Polytopes(NamedTuple):
    """Packed sets, end to end. They need no `scratch` space."""

    packed: Array
    scratch: int = 0


def pack(subsystem: Subsystem, safe: PolytopeSet, period: float, speed: float) -> Polytopes:
    """The set in the vehicle's own states, as the flat array that the kernels read."""
    game = sampled(subsystem, safe.model, safe.residual, period)
    inside = safe.offsets - np.abs(safe.normals[:, 0]) * speed * period
    landing = inside - np.abs(safe.normals) @ game.slop - safe.normals @ game.c
    rows, effect = safe.normals @ game.a @ subsystem.basis, safe.normals @ game.b[:, 0]
    # The rows are: slack at zero error, its slope by state, and for the second matrix the
    # control's effect, then the reciprocals of that effect and of the position's.
    matrices = np.vstack(
        [
            *(inside, (safe.normals @ subsystem.basis).T),
            *(landing, rows.T, effect, _reciprocal(effect), _reciprocal(rows[:, 0])),
        ]
    )
    matrices = np.pad(matrices, [(0, 0), (0, -len(inside) % 16)], mode="edge")  # Whole vectors.
    header, size = (matrices.shape[1], period, *subsystem.limits[:, 0]), rows.shape[1]
    coarse = np.zeros((2, _COARSE, matrices.shape[1]))
    coarse[:, : size + 1] = matrices[: 2 * size + 2].reshape(2, size + 1, -1)
    coarse[1, -1] = matrices[2 * size + 2]
    coarse /= np.abs(coarse).max(axis=1, keepdims=True).clip(1e-300)  # So that no entry passes 1.
    return Polytopes(np.hstack([header, matrices.ravel(), coarse.astype("f4").view("f8").ravel()]))


make_rule = partial(safe_sets.make_rule, pack)


def _reciprocal(values: Array) -> Array:
    return np.divide(1, values, out=np.zeros_like(values), where=np.abs(values) > 1e-12)


@view
def _row(packed: Array, index: int) -> Array:
    count = int(packed[FACETS])
    return packed[HEADER + index * count : HEADER + (index + 1) * count]


@view
def _matrix(packed: Array, first: int, error: Array, shift: float) -> tuple[Any, Any]:
    """The rows from `first` on, and the error less `shift` in position, padded to five states.

    With a fixed number of terms the loops over facets vectorise. Padding has a weight of zero.
    """
    last = len(error) - 1
    third, fourth, fifth = min(2, last), min(3, last), min(4, last)
    rows = (
        *(_row(packed, first), _row(packed, first + 1), _row(packed, first + 2)),
        *(_row(packed, first + 1 + third), _row(packed, first + 1 + fourth)),
        _row(packed, first + 1 + fifth),
    )
    later = (error[third] * (last > 1), error[fourth] * (last > 2), error[fifth] * (last > 3))
    return rows, (error[0] - shift, error[1], *later)


@view
def _slack(rows: Any, error: Any, facet: int) -> float:
    slack = multiply_add(rows[1][facet], -error[0], rows[0][facet])
    slack = multiply_add(rows[2][facet], -error[1], slack)
    slack = multiply_add(rows[3][facet], -error[2], slack)
    slack = multiply_add(rows[4][facet], -error[3], slack)
    return multiply_add(rows[5][facet], -error[4], slack)


@kernel
def _interval(
    packed: Array, error: Array, shift: float, control: float, reciprocal: Array
) -> tuple[float, float]:
    """The range of x for which each facet's slack under the control is at least x / reciprocal."""
    rows, padded = _matrix(packed, len(error) + 1, error, shift)
    low, high, effect = -_FAR, _FAR, _row(packed, 2 * len(error) + 2)
    for facet in range(len(reciprocal)):
        edge = (
            multiply_add(effect[facet], -control, _slack(rows, padded, facet)) * reciprocal[facet]
        )
        low = greater(low, edge if reciprocal[facet] < 0 else -_FAR)
        high = lesser(high, edge if reciprocal[facet] > 0 else _FAR)
    return low, high


@kernel
def _least_slack(packed: Array, error: Array) -> float:
    rows, padded = _matrix(packed, 0, error, 0.0)
    least = _FAR
    for facet in range(len(rows[0])):
        least = lesser(least, _slack(rows, padded, facet))
    return least


@kernel
def _clear_by(packed: Array, copy: int, error: Array, shift: float, control: float) -> float:
    """A lower limit on every facet's scaled slack, from a single-precision copy."""
    count, last = int(packed[FACETS]), len(error) - 1
    first = HEADER + (2 * len(error) + 5) * count + copy * _COARSE * count // 2
    flat = packed[first : first + _COARSE * count // 2].view(np.float32)
    rows = as_rows(flat, _COARSE, count)
    a, b, c = (
        shift - error[0],
        -error[1],
        -error[min(2, last)],
    )  # A row past the last state is zero.
    d, e = -error[min(3, last)], -error[min(4, last)]
    total = 1.0 + abs(a) + abs(b) + abs(c) + abs(d) + abs(e) + abs(control)
    if not total < 1e6:
        return -_FAR
    least = np.float32(_FAR)
    for facet in range(count):
        slack = multiply_add(rows[1, facet], np.float32(a), rows[0, facet])
        slack = multiply_add(rows[2, facet], np.float32(b), slack)
        slack = multiply_add(rows[3, facet], np.float32(c), slack)
        slack = multiply_add(rows[4, facet], np.float32(d), slack)
        slack = multiply_add(rows[5, facet], np.float32(e), slack)
        least = lesser(least, multiply_add(rows[6, facet], np.float32(-control), slack))
    return least - _ROUNDING * total


@interface.excess.register(Polytopes)
@inlined
def _excess(sets: Polytopes, at: int, error: Array, work: Array) -> float:
    """The set has room for whichever step the plan takes next."""
    clear = _clear_by(sets.packed[at:], 0, error, 0.0, 0.0)
    return -clear if clear > 0.0 else -_least_slack(sets.packed[at:], error) - TOLERANCE


@interface.restrict.register(Polytopes)
@inlined
def _restrict(
    sets: Polytopes,
    at: int,
    error: Array,
    velocity: Array,
    control: Array,
    always: bool,
    rounding: float,
    work: Array,
) -> bool:
    """Clip the control to the safe interval. With `always`, take its middle."""
    packed = sets.packed[at:]
    shift, room = velocity[0] * packed[PERIOD], rounding * max(-packed[LOW], packed[HIGH])
    usual = not always and packed[LOW] <= control[0] <= packed[HIGH]
    if usual and _clear_by(packed, 1, error, shift, control[0]) > room:
        return True
    least, most = _interval(packed, error, shift, 0.0, _row(packed, 2 * len(error) + 3))
    low, high = max(least, packed[LOW]), min(most, packed[HIGH])
    if low > high:
        return False
    middle = (low + high) / 2
    low, high = max(low, min(least + room, middle)), min(high, max(most - room, middle))
    control[0] = middle if always else min(max(control[0], low), high)
    return True


@interface.roomiest.register(Polytopes)
@inlined
def _roomiest(
    sets: Polytopes, at: int, error: Array, control: Array, velocity: Array, work: Array
) -> None:
    packed = sets.packed[at:]
    low, high = _interval(packed, error, 0.0, control[0], _row(packed, 2 * len(error) + 4))
    velocity[0] = -(low + high) / 2 / packed[PERIOD]
