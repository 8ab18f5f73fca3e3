"""The one question that a plan asks about obstacles: is this swept box known to be free?

The box has the half-widths `margin`, and its centre goes straight from `start` to `start + step`.
What answers depends on what the sensors gave: an array of boxes here, or a map of free cells in
`shields.sensing`. numba picks the answer by type, so a plan never sees which it is.

A plan that already has something within its margin asks with `leaving`. That thing then blocks only
a step that goes nearer to it. Everything else keeps its full margin.
"""

from typing import Any, NamedTuple

import numpy as np

from shields.arrays import Array
from shields.compiled import generic, inlined, kernel
from shields.geometry import box_contact, stays_within

SKIN = 1e-9  # m: a plan stops this far from a face, so that rounding cannot put it inside.


class Space(NamedTuple):
    """What is known about the space around a vehicle in one period.

    Attributes:
        obstacles: Anything for which `first_contact` is registered.
        walls: (2, axes): the box to stay in.
        sensed: (2, axes): the part of that box within the sensing range. Beyond it, the lack of
            an obstacle means nothing.
    """

    obstacles: Any
    walls: Array
    sensed: Array


@generic
def first_contact(
    obstacles: Any, start: Array, step: Array, margin: Array, earliest: bool, leaving: bool
) -> Any:
    """The fraction of the step at which the swept box meets an obstacle, and across which axis.

    The fraction is infinite if it meets none, and negative if it starts on one. With `earliest`,
    it is the first contact, and of equal ones that on the lowest axis. Otherwise any will do.
    """


@first_contact.register(np.ndarray)
@inlined
def _first_box(
    obstacles: Array, start: Array, step: Array, margin: Array, earliest: bool, leaving: bool
) -> tuple[float, int]:
    soonest, across = np.inf, -1
    for box in range(len(obstacles)):
        time, axis = box_contact(start, step, obstacles[box, 0], obstacles[box, 1], margin, leaving)
        if time < soonest or (time == soonest and axis < across):
            soonest, across = time, axis
            if not earliest:
                break
    return soonest, across


@kernel
def _is_free(
    obstacles: Any, limits: Array, start: Array, step: Array, margin: Array, leaving: bool
) -> bool:
    if not stays_within(start, step, limits, margin, leaving):
        return False
    return first_contact(obstacles, start, step, margin, False, leaving)[0] == np.inf


@inlined
def is_clear(space: Space, start: Array, step: Array, margin: Array, leaving: bool) -> bool:
    """Whether the swept box is known to be free."""
    return _is_free(space.obstacles, space.sensed, start, step, margin, leaving)


@inlined
def is_still_clear(space: Space, start: Array, step: Array, margin: Array) -> bool:
    """Whether a swept box that was once known to be free still is. It may now be out of range."""
    return _is_free(space.obstacles, space.walls, start, step, margin, False)


@kernel
def slide(space: Space, start: Array, step: Array, margin: Array, leaving: bool) -> bool:
    """Shorten `step` across each face that it meets, until the swept box is known to be free.

    Returns False, with a zero step, if the start has no room and the plan is not `leaving`. The
    result does not depend on the order of the obstacles.
    """
    for axis in range(len(start)):
        back = space.sensed[0, axis] + margin[axis] - start[axis]
        ahead = space.sensed[1, axis] - margin[axis] - start[axis]
        if (back > SKIN or ahead < -SKIN) and not leaving:
            step[:] = 0.0
            return False
        step[axis] = min(max(step[axis], min(back + SKIN, 0.0)), max(ahead - SKIN, 0.0))
    soonest = np.inf
    for _ in range(2 * len(start) + 1):
        soonest, across = first_contact(space.obstacles, start, step, margin, True, leaving)
        if soonest == np.inf:
            return True
        if soonest < 0.0:
            break
        length = soonest * abs(step[across]) - SKIN
        step[across] = np.copysign(length, step[across]) if length > SKIN else 0.0
    step[:] = 0.0
    return soonest >= 0.0
