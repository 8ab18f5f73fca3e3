"""Where a subsystem's grid has its nodes, and where its inputs lie."""

import numpy as np

from shields.arrays import Array
from shields.games.subsystem import Subsystem


def wraps(subsystem: Subsystem) -> Array:
    """(states,): whether each axis is periodic."""
    return np.array([name in subsystem.periodic for name in subsystem.states])


def cells(subsystem: Subsystem) -> Array:
    """(states,): the distance between nodes. A periodic axis has no node at its high end."""
    return np.ptp(subsystem.ranges, axis=0) / (np.array(subsystem.nodes) - ~wraps(subsystem))


def axes(subsystem: Subsystem) -> list[Array]:
    """The nodes along each axis, in the solver's coordinates."""
    spacing = zip(subsystem.ranges[0], cells(subsystem), subsystem.nodes, strict=True)
    return [low + cell * np.arange(count) for low, cell, count in spacing]


def input_box(subsystem: Subsystem, speed: float) -> tuple[Array, Array]:
    """The middle and the half-width of each control, planner input and wind, in that order."""
    others = np.array([*[speed] * len(subsystem.planner), *subsystem.wind.values()])
    low, high = np.hstack([subsystem.limits, [-others, others]])
    return (low + high) / 2, (high - low) / 2
