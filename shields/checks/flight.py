"""One subsystem flown under the shield's own online rules, on its nonlinear dynamics."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from shields.arrays import Array
from shields.compiled import kernel
from shields.games import lattice
from shields.games.subsystem import Subsystem
from shields.online import program
from shields.online.grid import level, substeps
from shields.online.program import advance
from shields.online.sets import holds, pack, restrict
from shields.tables.grid import GridSet
from shields.tables.table import Table

SUBSTEPS = 8  # The error is checked at least this often in a period.


@dataclass(frozen=True)
class Period:
    """How a period went for each of many flights.

    Attributes:
        errors: (flights, axes): the largest position error in it.
        levels: (flights,): V at its end, or zero for a polytope.
        vouched: (flights,): whether the shield vouched for the bound throughout.
    """

    errors: Array
    levels: Array
    vouched: Array


class Flight:
    """A safe set, and the dynamics to fly it on.

    A move is what the adversary chooses for one period: the control that the performance
    controller asks for, the planner's input, then the wind.

    Attributes:
        moves: (2, inputs): the low and high ends of a move.
    """

    def __init__(self, subsystem: Subsystem, safe: Any, period: float, speed: float) -> None:
        self.subsystem, self.safe, self.period = subsystem, safe, period
        middle, half = lattice.input_box(subsystem, speed)
        self.moves = np.array([middle - half, middle + half])
        self.moves[:, : len(subsystem.controls)] = subsystem.limits
        self.on_grid = isinstance(safe, GridSet)
        self._packed, scratch = pack(subsystem, safe, period, speed)
        self._program = program.assemble(subsystem)
        self._work = np.zeros(max(scratch, program.scratch_size(self._program)))
        if self.on_grid:
            self._substeps = SUBSTEPS * substeps(subsystem, period, speed)
        else:  # A polytope leaves no room for integration error beyond the game's allowance.
            allowed = [subsystem.allowance.get(name, 0) / 4 + 1e-11 for name in subsystem.states]
            scale = np.diag(np.reciprocal(allowed))
            self._substeps = max(SUBSTEPS, program.steps_needed(subsystem, period, speed, scale))

    @classmethod
    def of(cls, table: Table, rung: int, index: int) -> "Flight":
        """The flight of one subsystem, on one rung of a table."""
        game = table.game
        return cls(game.subsystems[index], table.sets[rung][index], game.period, game.speeds[rung])

    def at_rest(self, state: Array) -> bool:
        """Whether the state is at rest on the plan, at any angle on a periodic axis."""
        moving = np.abs(self.subsystem.basis @ state) > 1e-12
        return not (moving & ~lattice.wraps(self.subsystem)).any()

    def holds(self, states: Array) -> Array:
        """(flights,): whether the shield vouches for the bound from each of (flights, states)."""
        inside = np.zeros(len(states), bool)
        _holds(self.on_grid, self._packed, np.ascontiguousarray(states), self._work, inside)
        return inside

    def step(self, states: Array, moves: Array) -> Period:
        """Fly one period, changing `states`, which is (flights, states), in place."""
        count, axes = len(states), len(self.subsystem.planner)
        outcome = Period(np.zeros((count, axes)), np.zeros(count), np.zeros(count, bool))
        _step(
            *(self.on_grid, self._packed, self._program, self.period, self._substeps),
            *(len(self.subsystem.controls), states, moves.copy(), self._work),
            *(outcome.errors, outcome.levels, outcome.vouched),
        )
        return outcome


@kernel
def _holds(on_grid: bool, packed: Array, states: Array, work: Array, inside: Array) -> None:
    for flight in range(len(states)):
        inside[flight] = holds(on_grid, packed, states[flight], work)


@kernel
def _step(
    on_grid: bool,
    packed: Array,
    code: Array,
    period: float,
    count: int,
    controls: int,
    states: Array,
    moves: Array,
    work: Array,
    errors: Array,
    levels: Array,
    vouched: Array,
) -> None:
    size, axes = states.shape[1], errors.shape[1]
    for flight in range(len(states)):
        state, move, error = states[flight], moves[flight], errors[flight]
        velocity = move[controls : controls + axes]
        inside = holds(on_grid, packed, state, work)
        for axis in range(axes):  # As in the shield, the plan waits for a vehicle outside the set.
            velocity[axis] *= inside
            error[axis] = abs(state[axis])
        inside &= restrict(on_grid, packed, state, velocity, move[:controls], False, work)
        for index in range(size + len(move)):
            work[index] = state[index] if index < size else move[index - size]
        for _ in range(count):
            advance(code, period / count, work)
            for axis in range(axes):
                error[axis] = max(error[axis], abs(work[axis]) if work[axis] < np.inf else np.inf)
        for index in range(size):
            state[index] = work[index]
        vouched[flight] = holds(on_grid, packed, state, work) and inside
        levels[flight] = level(packed, state, work) if on_grid else 0.0
