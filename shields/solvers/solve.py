"""Solve a game with the solver that it names."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from shields.files import PathLike
from shields.games.game import Game
from shields.solvers import polytope
from shields.tables.table import Table


def solve(game: Game, *, progress: bool = False, checkpoint: PathLike | None = None) -> Table:
    """Solve every subsystem at every planner speed.

    Args:
        game: The game; `game.solver` picks the solver.
        progress: Show progress on standard error.
        checkpoint: Grid solver: a folder for its progress, from which a later call resumes.

    Raises:
        ValueError: The game does not suit the solver, or the tracker cannot win it.
    """
    for subsystem in game.subsystems:
        polytope.check(subsystem)
    rungs = [
        [polytope.solve(part, game.period, speed, progress) for part in game.subsystems]
        for speed in game.speeds
    ]
    # The shield relies on a faster rung never needing less room than a slower one.
    for slower, faster in pairwise(rungs):
        for index, safe in enumerate(faster):
            faster[index] = replace(safe, bound=np.maximum(safe.bound, slower[index].bound))
    return Table(game, tuple(tuple(rung) for rung in rungs))
