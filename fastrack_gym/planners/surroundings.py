"""What a `Navigator` is told before each step, and the check of it."""

from typing import Any, NamedTuple

import numpy as np

from shields.arrays import Array, BadValue
from shields.geometry import well_formed
from shields.movers import read_kinds
from shields.readings import read_values
from shields.sensing.cell_map import CellMap


class Surroundings(NamedTuple):
    """The arguments of `Navigator.steer`, as arrays.

    The obstacles are `boxes`; or, if they were a `FreeSpace`, its `cells` and no boxes.
    """

    position: Array
    boxes: Array
    cells: CellMap | None
    walls: Array
    movers: Array
    kinds: Array
    claims: Array | None


def read_surroundings(
    position: Any, obstacles: Any, walls: Any, movers: Any, kinds: Any, claims: Any, limits: int
) -> Surroundings:
    """Check the arguments, for a shield with so many `mover_limits`.

    A wrong shape or type raises a plain ValueError, and a missing or impossible value a BadValue.
    """
    given = {"position": position, "obstacles": obstacles, "walls": walls, "movers": movers}
    for name, value in given.items():
        if value is None:
            raise BadValue(f"{name} is None")
    position, walls = read_values(position, (3,), "position"), read_values(walls, (2, 3), "walls")
    if not np.isfinite(position).all():
        raise BadValue("position is not finite")
    if not (walls[0] < walls[1]).all():
        raise BadValue("walls are not [low, high] corners")
    cells = obstacles.snapshot() if hasattr(obstacles, "snapshot") else None
    boxes = _boxes(obstacles if cells is None else (), walls, "obstacles")
    movers = _boxes(movers, walls, "movers")
    claims = None if claims is None else _boxes(claims, walls, "claims")
    if kinds is not None:
        read_values(kinds, (len(movers),), "kinds")
    kinds = read_kinds(kinds, len(movers), limits)
    return Surroundings(position, boxes, cells, walls, movers, kinds, claims)


def _boxes(boxes: Any, walls: Array, name: str) -> Array:
    count = len(boxes) if hasattr(boxes, "__len__") else 1
    boxes = read_values(boxes, (count, 2, 3), name) if count else np.zeros((0, 2, 3))
    if not well_formed(boxes, walls):
        raise BadValue(f"{name} are not [low, high] corners")
    if name != "obstacles" and not np.isfinite(boxes).all():
        raise BadValue(f"{name} are not finite")
    return boxes
