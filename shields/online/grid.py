"""The online rules of a grid set: its packing, and the questions put to the hybrid controller."""

import numpy as np

from shields.arrays import Array
from shields.compiled import view
from shields.games import lattice
from shields.games.subsystem import Subsystem
from shields.online import lookup, program
from shields.online.hybrid import ALWAYS, HEADER, LEVEL, RESTRICT, ROOMIEST, SAFE
from shields.online.linkage import ask, bind
from shields.tables.grid import GridSet


def pack(subsystem: Subsystem, safe: GridSet, period: float, speed: float) -> Array:
    """The set and the dynamics, as the flat array that the kernels read."""
    code, winds = program.assemble(subsystem), list(subsystem.wind.values())
    function = lookup.pack(subsystem, safe.values)
    start = HEADER + subsystem.limits.size + len(winds)
    header = [
        *(period, substeps(subsystem, period, speed), safe.switch_level, safe.safe_level),
        *(len(subsystem.states), len(subsystem.controls), len(subsystem.planner), len(winds)),
        *(program.scratch_size(code), scratch_size(subsystem, safe)),
        *np.cumsum([start, len(code), len(function)]),
    ]
    bind()
    return np.hstack([np.array([*header, *subsystem.limits.T.flat, *winds]), code, function])


def scratch_size(subsystem: Subsystem, safe: GridSet) -> int:
    """How many floats of `work` the kernels need."""
    registers = program.scratch_size(program.assemble(subsystem))
    return registers + lookup.scratch_size(subsystem)


def substeps(subsystem: Subsystem, period: float, speed: float) -> int:
    """How many Runge-Kutta steps predict a period to within a twentieth of a cell."""
    in_cells = subsystem.basis / lattice.cells(subsystem)[:, None]
    return program.steps_needed(subsystem, period, speed, 20 * in_cells)


@view
def level(packed: Array, error: Array, work: Array) -> float:
    """V at the error."""
    return ask(LEVEL, packed, error, work, work, work)


@view
def holds(packed: Array, error: Array, work: Array) -> bool:
    """Whether the error is on the grid, with V at most the safe level."""
    return level(packed, error, work) <= packed[SAFE]


@view
def restrict(
    packed: Array, error: Array, velocity: Array, control: Array, always: bool, work: Array
) -> bool:
    """Switch to the optimal control where needed; False if V may still pass the safe level."""
    return ask(ALWAYS if always else RESTRICT, packed, error, velocity, control, work) > 0


@view
def roomiest(packed: Array, error: Array, control: Array, velocity: Array, work: Array) -> None:
    """Set the plan's velocity, unlimited, to the one that leaves the control the most slack."""
    ask(ROOMIEST, packed, error, velocity, control, work)
