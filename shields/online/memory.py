"""What the shield remembers about one vehicle between kernels and between steps."""

from typing import NamedTuple

import numpy as np

from shields.arrays import Array
from shields.online.rules import Rules

RUNG = 0  # The rung whose bound is in force.
TARGET = 1  # The slower rung that the vehicle is being steered to, or else RUNG.
SAFE = 2  # The state is in the rung's set, and the last wind was within its bound.
GUARANTEED = 3  # The bound was vouched for throughout the last step.
DIVERTED = 4  # The plan's last step was not the one asked for.
OVERRIDDEN = 5  # The last control was not the one asked for.
FLAGS = 6


class Memory(NamedTuple):
    """`plan` and `flags` last from step to step; the rest only within one.

    Attributes:
        plan: (axes,): the planner's position.
        flags: (FLAGS,): integers, by the indices above.
        error: (states,): the state less the plan.
        wish: (axes,): the velocity asked of the plan.
        velocity: (axes,): the velocity it is given.
        control: (controls,): as asked for, then as applied.
        trial: (controls,): a control under consideration.
        work: Scratch space for the sets.
    """

    plan: Array
    flags: Array
    error: Array
    wish: Array
    velocity: Array
    control: Array
    trial: Array
    work: Array


def make_memory(rules: Rules) -> Memory:
    """Zeroed memory that fits the rules."""
    states, controls, axes = rules.blocks[-1]
    sizes = (states, axes, axes, controls, controls, rules.scratch)
    return Memory(np.zeros(axes), np.zeros(FLAGS, np.int64), *(np.zeros(n) for n in sizes))
