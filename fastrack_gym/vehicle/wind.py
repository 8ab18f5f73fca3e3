"""The built-in winds. Each is held for a control period and never passes MAX_WIND on any axis."""

from collections.abc import Callable
from typing import Any

from fastrack_gym.streams import WIND, uniform
from shields.arrays import Array
from shields.compiled import kernel

MAX_WIND = 0.1  # m/s
KINDS = ("none", "steady", "gusts")
NONE, STEADY, GUSTS = range(3)

WindFunction = Callable[[float, Array], Any]


@kernel
def blow(kind: int, step: int, streams: Array, wind: Array) -> None:
    """Update the wind for the episode's step number `step`.

    Both winds start from a uniform draw. Gusts then wander with a memory of about two seconds.
    """
    for axis in range(3):
        if kind == NONE:
            wind[axis] = 0.0
        elif step == 0:
            wind[axis] = uniform(streams, WIND, -MAX_WIND, MAX_WIND)
        elif kind == GUSTS:
            gust = 0.95 * wind[axis] + 0.4 * uniform(streams, WIND, -MAX_WIND, MAX_WIND)
            wind[axis] = min(max(gust, -MAX_WIND), MAX_WIND)
