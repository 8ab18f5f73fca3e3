"""The paper's hybrid controller on a value function, looking one period ahead.

A packed set is a flat array: a header, each control's limits, each wind's bound, the program of
the dynamics, then the value function. `work` holds the program's registers, then a lookup's.
"""

from typing import Any

import numpy as np
from numba import carray

from shields.arrays import Array
from shields.compiled import compile_with, kernel, view
from shields.online.lookup import BASIS, CELL, LOW, NODES, value
from shields.online.lookup import HEADER as FIRST_ROW
from shields.online.program import advance

PERIOD, SUBSTEPS, SWITCH, SAFE = range(4)
STATES, CONTROLS, AXES, WINDS, REGISTERS, SCRATCH = range(4, 10)  # How many of each.
PROGRAM, VALUES, END, HEADER = range(10, 14)  # Where each part starts.
LEVEL, RESTRICT, ALWAYS, ROOMIEST = range(4)  # The questions.
HALVINGS = 6  # The search for a held control ends within 1/128 of its range.


@view
def _level(packed: Array, state: Array, work: Array) -> float:
    return value(packed[int(packed[VALUES]) :], state, work[int(packed[REGISTERS]) :])


@kernel
def _ahead(
    packed: Array,
    error: Array,
    velocity: Array,
    control: Array,
    part: float,
    gale: float,
    work: Array,
) -> float:
    """The highest V that any steady wind at its bounds leaves after `part` of a period.

    With `gale` 0 and not 1 there is no wind, and the state reached is left in `work`.
    """
    code, winds = packed[int(packed[PROGRAM]) :], int(packed[WINDS])
    inputs, worst = len(error) + len(control), -np.inf
    for index in range(len(control)):
        work[len(error) + index] = control[index]
    for index in range(len(velocity)):
        work[inputs + index] = velocity[index]
    for corner in range(1 << winds if gale else 1):
        for index in range(len(error)):
            work[index] = error[index]
        for index in range(winds):
            bound = gale * packed[HEADER + 2 * len(control) + index]
            work[inputs + len(velocity) + index] = bound if corner >> index & 1 else -bound
        for _ in range(int(packed[SUBSTEPS])):
            advance(code, part * packed[PERIOD] / packed[SUBSTEPS], work)
        reached = _level(packed, work, work)
        worst = reached if reached > worst else worst
    return worst


@kernel
def _restrict(
    packed: Array, error: Array, velocity: Array, control: Array, always: bool, work: Array
) -> bool:
    """Leave a control that keeps V under the switch level for a period; else take the optimal one.

    That is the paper's: each control at the limit that goes down ∇V. Where holding those limits
    for a whole period would itself pass the level, it is the held control that ends lowest.
    """
    if not always and _ahead(packed, error, velocity, control, 1.0, 1.0, work) <= packed[SWITCH]:
        return True
    for index in range(len(control)):  # ∇V · f, as a difference over an instant.
        asked, low, high = (
            control[index],
            packed[HEADER + 2 * index],
            packed[HEADER + 2 * index + 1],
        )
        control[index] = high
        rise = _ahead(packed, error, velocity, control, 0.01, 0.0, work)
        control[index] = low
        rise -= _ahead(packed, error, velocity, control, 0.01, 0.0, work)
        control[index] = low if rise > 0 else high if rise < 0 else asked
    best = _ahead(packed, error, velocity, control, 1.0, 1.0, work)
    if best <= packed[SWITCH]:
        return True
    for halving in range(HALVINGS + 2):  # A pattern search, whose first step spans the range.
        for index in range(len(control)):
            low, high = packed[HEADER + 2 * index], packed[HEADER + 2 * index + 1]
            centre = chosen = control[index]
            for side in (-1.0, 1.0):
                control[index] = centre + side * (high - low) / (1 << halving)
                control[index] = min(max(control[index], low), high)
                if control[index] != centre:
                    reached = _ahead(packed, error, velocity, control, 1.0, 1.0, work)
                    if reached < best:
                        best, chosen = reached, control[index]
            control[index] = chosen
    return best <= packed[SAFE]


@kernel
def _roomiest(packed: Array, error: Array, control: Array, velocity: Array, work: Array) -> None:
    """Set the plan's velocity, unlimited, to the one that leaves the control the most slack.

    That puts the next position error in the middle of those under the switch level, or failing
    any, where V is lowest.
    """
    for axis in range(len(velocity)):
        velocity[axis] = 0.0
    _ahead(packed, error, velocity, control, 1.0, 0.0, work)
    for axis in range(len(velocity)):
        row = int(packed[VALUES]) + FIRST_ROW + axis * (BASIS + len(error))
        drifted = best = work[axis]
        lowest, moment, mass = np.inf, 0.0, 0.0
        for node in range(int(packed[row + NODES])):
            work[axis] = packed[row + LOW] + node * packed[row + CELL]
            reached = _level(packed, work, work)
            if reached < lowest:
                lowest, best = reached, work[axis]
            if reached < packed[SWITCH]:
                moment += (packed[SWITCH] - reached) * work[axis]
                mass += packed[SWITCH] - reached
        work[axis] = moment / mass if mass > 0 else best
        if abs(drifted - work[axis]) < np.inf:
            velocity[axis] = (drifted - work[axis]) / packed[PERIOD]


@compile_with
def answer(question: int, packed: Any, error: Any, velocity: Any, control: Any, work: Any) -> float:
    """Answer one of the questions. The other arguments are pointers to the arrays."""
    whole, scratch = carray(packed, int(packed[END])), carray(work, int(packed[SCRATCH]))
    state = carray(error, int(packed[STATES]))
    plan, asked = carray(velocity, int(packed[AXES])), carray(control, int(packed[CONTROLS]))
    if question == LEVEL:
        return _level(whole, state, scratch)
    if question == ROOMIEST:
        _roomiest(whole, state, asked, plan, scratch)
        return 0.0
    return 1.0 if _restrict(whole, state, plan, asked, question == ALWAYS, scratch) else 0.0
