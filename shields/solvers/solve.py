"""Solve a game with the solver that it names."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from shields.files import PathLike
from shields.games.game import Game
from shields.games.subsystem import Subsystem
from shields.solvers import polytope
from shields.solvers.grid import solver as grid
from shields.tables.table import SafeSet, Table


def solve(game: Game, *, progress: bool = False, checkpoint: PathLike | None = None) -> Table:
    """Solve every subsystem at every planner speed.

    Args:
        game: The game; `game.solver` picks the solver.
        progress: Show progress on standard error.
        checkpoint: Grid solver: a folder for its progress, from which a later call resumes.

    Raises:
        ValueError: The game does not suit the solver, or the tracker cannot win it.
        MemoryError: A grid would not fit in memory.
    """
    on_grid = game.solver == "grid"
    for subsystem in game.subsystems:
        (grid.check if on_grid else polytope.check)(subsystem)

    def solve_one(subsystem: Subsystem, speed: float) -> SafeSet:
        if on_grid:
            return grid.solve(game, subsystem, speed, progress, checkpoint)
        return polytope.solve(subsystem, game.period, speed, progress)

    rungs = [[solve_one(part, speed) for part in game.subsystems] for speed in game.speeds]
    # The shield relies on a faster rung never needing less room than a slower one.
    for slower, faster in pairwise(rungs):
        for index, safe in enumerate(faster):
            faster[index] = replace(safe, bound=np.maximum(safe.bound, slower[index].bound))
    return Table(game, tuple(tuple(rung) for rung in rungs))
