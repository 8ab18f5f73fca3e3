"""The three questions that the shield asks of a safe set, whichever solver made it.

Each takes one packed set, and one subsystem's part of the error (the vehicle's state less the
plan, at a sample), of the plan's velocity and of the control. `work` is scratch space.
"""

from typing import Any

from shields.arrays import Array
from shields.compiled import inlined
from shields.games.subsystem import Subsystem
from shields.online import grid, polytope
from shields.online.grid import holds as grid_holds
from shields.online.grid import restrict as grid_restrict
from shields.online.grid import roomiest as grid_roomiest
from shields.online.polytope import holds as polytope_holds
from shields.online.polytope import restrict as polytope_restrict
from shields.online.polytope import roomiest as polytope_roomiest
from shields.tables.grid import GridSet


def pack(subsystem: Subsystem, safe: Any, period: float, speed: float) -> tuple[Array, int]:
    """The set as a flat float64 array, and how many floats of `work` its kernels need."""
    if isinstance(safe, GridSet):
        return grid.pack(subsystem, safe, period, speed), grid.scratch_size(subsystem, safe)
    return polytope.pack(subsystem, safe, period, speed), 0


@inlined
def holds(on_grid: bool, packed: Array, error: Array, work: Array) -> bool:
    """Whether the shield can vouch for the bound from this error on."""
    return grid_holds(packed, error, work) if on_grid else polytope_holds(packed, error)


@inlined
def restrict(
    on_grid: bool,
    packed: Array,
    error: Array,
    velocity: Array,
    control: Array,
    always: bool,
    work: Array,
) -> bool:
    """Make the control safe, in place; a safe one is left exactly as it is unless `always`.

    Returns False if no control is known to be safe. The control is still finite and in limits.
    """
    if on_grid:
        return grid_restrict(packed, error, velocity, control, always, work)
    return polytope_restrict(packed, error, velocity, control, always)


@inlined
def roomiest(
    on_grid: bool, packed: Array, error: Array, control: Array, velocity: Array, work: Array
) -> None:
    """Set the plan's velocity to the one that suits the control best. The caller limits it."""
    if on_grid:
        grid_roomiest(packed, error, control, velocity, work)
    else:
        polytope_roomiest(packed, error, control, velocity)
