"""The built-in winds. Each is held for an env step, and never passes its limits."""

from collections.abc import Callable
from typing import Any, NamedTuple

from fastrack_gym.streams import WIND, uniform
from fastrack_gym.vehicle.interface import STEP_SECONDS
from fastrack_gym.vehicle.velocity import takes_velocities
from shields import Table
from shields.arrays import Array
from shields.compiled import kernel

KINDS = ("none", "steady", "gusts")
NONE, STEADY, GUSTS, GIVEN = range(4)  # A given wind is set by the caller.
# m/s. A velocity table's own "wind" is the slip that its flight controller leaves, and says nothing
# of the air. So it flies in the winds of the table "crazyflie".
BREEZE = 2.0, 2.0, 1.0

WindFunction = Callable[[float, Array], Any]


class Wind(NamedTuple):
    """A kind of wind, its limit on each axis in m/s, and what a gust keeps and gains in a step."""

    kind: int
    limits: tuple[float, ...]
    kept: float
    gained: float


def make_wind(kind: int, table: Table, seconds: float) -> Wind:
    """The wind for a table, with steps of so many seconds."""
    parts = [part for part in table.game.subsystems for _ in range(part.copies)]
    limits, steps = [max(part.wind.values(), default=0.0) for part in parts], seconds / STEP_SECONDS
    return Wind(
        kind,
        BREEZE if takes_velocities(table.game) else tuple([*limits, 0.0, 0.0][:3]),
        0.95**steps,
        0.4 * steps**0.5,
    )


@kernel
def blow(source: Wind, step: int, streams: Array, wind: Array) -> None:
    """Update the wind for the episode's step number `step`.

    Both winds start from a uniform draw. Gusts then wander with a memory of about two seconds.
    """
    for axis in range(0 if source.kind == GIVEN else 3):
        limit = source.limits[axis]
        if source.kind == NONE:
            wind[axis] = 0.0
        elif step == 0:
            wind[axis] = uniform(streams, WIND, -limit, limit)
        elif source.kind == GUSTS:
            gust = source.kept * wind[axis] + source.gained * uniform(streams, WIND, -limit, limit)
            wind[axis] = min(max(gust, -limit), limit)
