"""The online rules of a polytope set. Each facet bounds the control from one side.

A packed set is a flat array: a header, then two matrices with one column per facet. The first
says which errors are inside the set, the second which controls keep them there.
"""

import numpy as np

from shields.arrays import Array
from shields.compiled import kernel, vectorised, view
from shields.games.linear import sampled
from shields.games.subsystem import Subsystem
from shields.tables.polytope import PolytopeSet

FACETS, PERIOD, LOW, HIGH, HEADER = range(5)
TOLERANCE = 1e-10  # For rounding, in a state that the last control put exactly on a facet.
_FAR = 1e30


def pack(subsystem: Subsystem, safe: PolytopeSet, period: float, speed: float) -> Array:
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
    return np.hstack([matrices.shape[1], period, subsystem.limits[:, 0], matrices.ravel()])


def scratch_size(subsystem: Subsystem, safe: PolytopeSet) -> int:
    """How many floats of `work` the kernels need."""
    return len(safe.offsets) + 16


def _reciprocal(values: Array) -> Array:
    return np.divide(1, values, out=np.zeros_like(values), where=np.abs(values) > 1e-12)


@view
def _row(packed: Array, index: int) -> Array:
    count = int(packed[FACETS])
    return packed[HEADER + index * count : HEADER + (index + 1) * count]


@vectorised
def _slack(packed: Array, first: int, error: Array, shift: float, work: Array) -> None:
    """Fill `work` with each facet's slack at the error, its position less `shift`."""
    level, slope, second = _row(packed, first), _row(packed, first + 1), _row(packed, first + 2)
    position, value = error[0] - shift, error[1]
    for facet in range(len(level)):
        work[facet] = level[facet] - slope[facet] * position - second[facet] * value
    for state in range(2, len(error)):
        _subtract(_row(packed, first + 1 + state), error[state], work)


@vectorised
def _subtract(slope: Array, value: float, work: Array) -> None:
    for facet in range(len(slope)):
        work[facet] -= slope[facet] * value


@vectorised
def _interval(slack: Array, reciprocal: Array) -> tuple[float, float]:
    """The range of x for which every slack is at least x / reciprocal."""
    low, high = -_FAR, _FAR
    for facet in range(len(reciprocal)):
        edge = slack[facet] * reciprocal[facet]
        floor = edge if reciprocal[facet] < 0 else -_FAR
        ceiling = edge if reciprocal[facet] > 0 else _FAR
        low = floor if floor > low else low
        high = ceiling if ceiling < high else high
    return low, high


@kernel
def holds(packed: Array, error: Array, work: Array) -> bool:
    """Whether the error at a sample is in the set, whichever step the plan takes next."""
    _slack(packed, 0, error, 0.0, work)
    broken = 0
    for facet in range(int(packed[FACETS])):
        broken += work[facet] < -TOLERANCE
    return broken == 0


@kernel
def restrict(
    packed: Array, error: Array, velocity: Array, control: Array, always: bool, work: Array
) -> bool:
    """Clip the control to those that keep the error in the set; False if there is none.

    With `always`, take the middle of the safe controls whatever was asked for.
    """
    size = len(error)
    _slack(packed, size + 1, error, velocity[0] * packed[PERIOD], work)
    low, high = _interval(work, _row(packed, 2 * size + 3))
    low, high = max(low, packed[LOW]), min(high, packed[HIGH])
    if low > high:
        return False
    control[0] = (low + high) / 2 if always else min(max(control[0], low), high)
    return True


@kernel
def roomiest(packed: Array, error: Array, control: Array, velocity: Array, work: Array) -> None:
    """Set the plan's velocity, unlimited, to the one that leaves the control the most slack."""
    size = len(error)
    _slack(packed, size + 1, error, 0.0, work)
    _subtract(_row(packed, 2 * size + 2), control[0], work)
    low, high = _interval(work, _row(packed, 2 * size + 4))
    velocity[0] = -(low + high) / 2 / packed[PERIOD]
