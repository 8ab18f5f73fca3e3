"""What a `Filter` is told in each period, checked and in the form that its kernels take."""

from typing import Any, NamedTuple

import numpy as np

from shields.arrays import Array, BadValue, present
from shields.compiled import Specialised
from shields.geometry import well_formed
from shields.movers import HIGHEST, LOWEST, SPEED, read_kinds

_well_formed = Specialised(well_formed)


class Sighting(NamedTuple):
    """The sensed movers: (count, 2, axes) boxes, and (count,) indices among the kinds."""

    boxes: Array
    kinds: Array

    def grown(self, limits: Array, seconds: float) -> "Sighting":
        """Everywhere that they can be within so many seconds, by their kinds' limits."""
        own, (low, high) = limits[self.kinds], self.boxes.swapaxes(0, 1)
        travel = own[:, SPEED] * max(seconds, 0.0)
        low = np.maximum(low - travel, np.minimum(own[:, LOWEST], low))
        high = np.minimum(high + travel, np.maximum(own[:, HIGHEST], high))
        return Sighting(np.stack([low, high], axis=1), self.kinds)


class Readings(NamedTuple):
    """The state, the obstacles in a form that `shields.space` knows, the walls, and any movers."""

    state: Array
    obstacles: Any
    walls: Array
    movers: Sighting | None


def read_surroundings(
    state: Array, obstacles: Any, walls: Any, movers: Any, kinds: Any, axes: int, known_kinds: int
) -> Readings:
    """A wrong shape or type is a ValueError. A wrong or missing value is its kind `BadValue`."""
    walls, sighting = read_walls(walls, axes), None
    if hasattr(obstacles, "snapshot"):
        if axes != 3:
            raise ValueError(f"a map of free space has 3 axes, and this table has {axes}")
        read_boxes((), walls, "obstacles")
        obstacles = obstacles.snapshot()
    else:
        obstacles = read_boxes(obstacles, walls, "obstacles")
    if known_kinds or not hasattr(movers, "__len__") or len(movers):
        movers = read_boxes(movers, walls, "movers")
        sighting = Sighting(movers, read_kinds(kinds, len(movers), known_kinds))
    return Readings(state, obstacles, walls, sighting)


def read_walls(walls: Any, axes: int) -> Array:
    """(2, axes). `read_boxes` checks its corners."""
    return present(walls, (2, axes), "walls")


def read_boxes(boxes: Any, walls: Array, name: str) -> Array:
    """(count, 2, axes), if these and the walls are boxes."""
    count = len(boxes) if hasattr(boxes, "__len__") else 1
    shape = count, *walls.shape
    boxes = present(boxes, shape, name) if count else np.zeros(shape)
    if not _well_formed(boxes, walls):
        raise BadValue(
            f"{name} and walls must be boxes, each with its low corner first, and not NaN"
        )
    return boxes


def read_values(values: Any, shape: tuple[int, ...], name: str) -> Array:
    """Numbers that may be missing. If any is None, all read as NaN."""
    try:
        return present(values, shape, name)
    except BadValue:
        return np.full(shape, np.nan)
