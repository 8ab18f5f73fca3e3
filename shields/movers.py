"""What the shield is told of obstacles that move: their limits once, and their boxes each step."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from shields.arrays import Array, BadValue, finite, numbers, present

SPEED, LOWEST, HIGHEST = range(3)  # Rows of a kind's limits.


@dataclass(frozen=True)
class MoverLimits:
    """What every mover of one kind keeps to, whether it is sensed or not.

    Attributes:
        speed: (axes,): how fast its box may move along each axis, in m/s.
        region: (2, axes): low and high corners of a box that its own never leaves. They may be
            infinite. None is anywhere.
    """

    speed: Any
    region: Any = None

    def rows(self, axes: int) -> Array:
        """(3, axes): the speed and the region's corners, checked."""
        speed = finite(self.speed, (axes,), "a mover's speed")
        region = np.outer([-np.inf, np.inf], np.ones(axes)) if self.region is None else self.region
        region = numbers(region, (2, axes), "a mover's region")
        if (speed < 0).any():
            raise ValueError(f"a mover's speed must not be negative: {speed.tolist()}")
        if not (region[0] <= region[1]).all():
            raise ValueError(f"a mover's region must be [low, high] corners: {region.tolist()}")
        return np.vstack([speed, region])


class Traffic(NamedTuple):
    """The movers about one vehicle, as the kernels take them. Among none, they are given None.

    Attributes:
        limits: (kinds, 3, axes).
        noise: (axes,): the largest error in the vehicle's measured position.
        boxes: (count, 2, axes): the movers that are sensed now.
        kinds: (count,): each one's index in `limits`.
        earlier, earlier_kinds: The same when the last step was decided.
    """

    limits: Array
    noise: Array
    boxes: Array
    kinds: Array
    earlier: Array
    earlier_kinds: Array


def stack_limits(limits: MoverLimits | Sequence[MoverLimits] | None, axes: int) -> Array:
    """(kinds, 3, axes)."""
    each = [limits] if isinstance(limits, MoverLimits) else () if limits is None else limits
    if not isinstance(each, Sequence) or not all(isinstance(kind, MoverLimits) for kind in each):
        raise ValueError(f"mover_limits must be a MoverLimits or a list of them: {limits!r:.60}")
    return np.reshape([kind.rows(axes) for kind in each], (-1, 3, axes))


def read_kinds(kinds: Any, count: int, known: int) -> Array:
    """(count,): each sensed mover's index among the `known` kinds."""
    if count and not known:
        raise BadValue("movers were given, but no mover_limits that say how they may move")
    if kinds is None and (known == 1 or not count):
        return np.zeros(count, np.int64)
    if (
        kinds is None
        or not np.isin(indices := present(kinds, (count,), "kinds"), range(known)).all()
    ):
        raise BadValue(f"kinds must be indices of the {known} mover_limits, not {kinds!r:.60}")
    return indices.astype(np.int64)
