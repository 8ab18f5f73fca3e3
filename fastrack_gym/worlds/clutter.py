"""The `clutter` world: random boxes in a room, around a hidden corridor that stays open."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fastrack_gym.streams import WORLD, uniform
from fastrack_gym.worlds.limits import MAX_COORDINATE
from fastrack_gym.worlds.world import World
from shields.arrays import Array, finite, frozen
from shields.compiled import inlined, kernel
from shields.geometry import entry

MAX_BOXES = 10_000
LEGS = 3  # The corridor's straight pieces.
_SMALLEST, _LARGEST = (0.3, 1.2, 1.6), (1.6, 3.0, 3.0)  # No edge is longer than a tile.
_PATIENCE = 1000  # After so many tries, a box that finds no place is drawn half as large.


@dataclass(frozen=True)
class Clutter:
    """Random boxes in a room, drawn afresh for each episode, with a way left open to the goal.

    Attributes:
        boxes: How many, up to 10,000.
        size: The room's length, width and height in metres. Its floor is centred on the origin.
    """

    boxes: int = 30
    size: tuple[float, float, float] = (20.0, 12.0, 4.0)

    def __post_init__(self) -> None:
        whole = isinstance(self.boxes, int | np.integer) and not isinstance(self.boxes, bool)
        if not (whole and 0 <= self.boxes <= MAX_BOXES):
            raise ValueError(
                f"boxes must be a whole number up to {MAX_BOXES:,}, not {self.boxes!r}"
            )
        size = finite(self.size, (3,), "size")
        if not ((size > 0) & (size <= MAX_COORDINATE)).all():
            raise ValueError(
                f"size must be above 0 and at most {MAX_COORDINATE:,.0f} m: {self.size}"
            )
        object.__setattr__(self, "boxes", int(self.boxes))
        object.__setattr__(self, "size", tuple(size.tolist()))

    @property
    def room(self) -> Array:
        """(2, 3): the low and high corners of the walls. It is read-only: `size` sets it."""
        return frozen(np.array([[-0.5, -0.5, 0.0], [0.5, 0.5, 1.0]]) * self.size)

    def corridor(self, margin: Array) -> Array:
        """(2 + 2 LEGS, 3): work space for `scatter`, whose first row is the corridor's half-width.

        It is the same for all the shipped tables, so that they fly the same worlds.
        """
        corridor = np.zeros((2 + 2 * LEGS, 3))
        corridor[0] = np.maximum(margin + 0.05, (1.0, 1.0, 0.5))
        if (self.size < (least := 2 * corridor[0] + (2.0, 0.5, 0.2))).any():
            raise ValueError(
                f"clutter of size {self.size} is too small for the bound and the body: it needs at "
                f"least {least.round(2).tolist()} m"
            )
        return corridor

    def draw(self, streams: Array, margin: Array, start: Any = None, goal: Any = None) -> World:
        """A random world, with a corridor from its start to its goal.

        Args:
            streams: The state of the random generators, which this advances.
            margin: (3,): the room that the corridor leaves on each side of its middle, in metres.
            start: (3,), or None to draw it.
            goal: Likewise.
        """
        given = {"start": start, "goal": goal}
        ends = np.array(
            [[np.nan] * 3 if v is None else finite(v, (3,), k) for k, v in given.items()]
        )
        if (outside := ((ends < self.room[0]) | (ends > self.room[1])).any(axis=1)).any():
            raise ValueError(f"the {[*given][outside.argmax()]} is outside {self.room.tolist()}")
        boxes = np.empty((self.boxes, 2, 3))
        scatter(streams, self.room.copy(), self.corridor(margin), ends, boxes)
        return World(self.room, boxes, ends[0], ends[1])


@kernel
def scatter(streams: Array, room: Array, corridor: Array, ends: Array, boxes: Array) -> None:
    """Draw a corridor of LEGS straight legs, and fill `boxes` with boxes that lie outside it.

    Args:
        streams: The state of the random generators.
        room: (2, 3): the walls.
        corridor: From `Clutter.corridor`.
        ends: (2, 3): the start and the goal. One that is NaN is drawn, at an end of the room.
        boxes: (boxes, 2, 3): the output.
    """
    width, points, legs = corridor[0], corridor[1 : LEGS + 2], corridor[LEGS + 2 :]
    end = np.copysign(room[1, 0] - width[0] - 0.5, uniform(streams, WORLD, -1.0, 1.0))
    if not (np.isnan(ends[0, 0]) and np.isnan(ends[1, 0])):
        end = np.copysign(end, ends[1, 0] if np.isnan(ends[0, 0]) else -ends[0, 0])
    for index in range(LEGS + 1):
        points[index, 0] = end * (2 * index / LEGS - 1)
        # The ends lie in the middle half of the room's width and the bends outside it, so that
        # the corridor does not clear the straight way.
        aside = uniform(streams, WORLD, -0.5, 0.5)
        aside += np.copysign(0.5, aside) if 0 < index < LEGS else 0.0
        points[index, 1] = aside * (room[1, 1] - width[1] - 0.1)
        points[index, 2] = uniform(streams, WORLD, width[2] + 0.1, room[1, 2] - width[2] - 0.1)
    for axis in range(3):
        for side in range(2):
            if np.isnan(ends[side, axis]):
                ends[side, axis] = points[side * LEGS, axis]
            points[side * LEGS, axis] = ends[side, axis]
        for leg in range(LEGS):
            legs[leg, axis] = points[leg + 1, axis] - points[leg, axis]

    for box in range(len(boxes)):
        blocks, tries = True, 0
        while blocks:
            _draw_box(streams, room, 0.5 ** (tries // _PATIENCE), boxes[box])
            blocks, tries = False, tries + 1
            for leg in range(LEGS):
                blocks |= entry(points[leg], legs[leg], boxes, box, width)[0] < np.inf


@inlined
def _draw_box(streams: Array, room: Array, scale: float, box: Array) -> None:
    """Some boxes stand on the floor or hang from the ceiling, so that neither is a free way."""
    for axis in range(3):
        size = scale * uniform(streams, WORLD, _SMALLEST[axis], _LARGEST[axis])
        size = min(size, room[1, axis] - room[0, axis])
        low, high = room[0, axis], room[1, axis] - size
        overhang = 1.0 if axis == 2 else 0.0
        box[0, axis] = min(max(uniform(streams, WORLD, low - overhang, high + overhang), low), high)
        box[1, axis] = min(box[0, axis] + size, room[1, axis])
