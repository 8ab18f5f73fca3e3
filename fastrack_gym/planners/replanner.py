"""What every follower of a planner's paths does: ask for a path, and notice when it is stuck."""

import math
import random

import numpy as np

from fastrack_gym.planners.boxes import SIDES
from fastrack_gym.planners.problem import Planner, Problem, checked_path
from fastrack_gym.planners.room import nearest_free
from fastrack_gym.worlds.world import GOAL_TOLERANCE
from shields.arrays import Array
from shields.geometry import is_free

PAD = 1e-3  # m: paths keep this far from the shield's margin, so that rounding cannot stop them.
RETRY = 2.0  # Seconds at a standstill before asking the planner again.
PATIENCE = 10.0  # Seconds at a standstill before giving up.
_STILL = np.zeros(3)


class Replanner:
    """Asks a `Planner` for paths among the known boxes, and counts the steps at a standstill.

    `dt` is the seconds for which each velocity is held.

    Attributes:
        path: The waypoints ahead; None while the planner finds no way, and the plan holds still.
        latencies: The seconds that each replan took.
        failures: How many of MPC's programs were not solved.
        intended: (3,): the last velocity, before it was cut to what the shield allows.
    """

    def __init__(self, planner: Planner, walls: Array, goal: Array, seed: int, dt: float) -> None:
        self.path: Array | None = None
        self.latencies: list[float] = []
        self.failures, self.intended = 0, np.zeros(3)
        self._planner, self._walls, self._goal = planner, np.array(walls), np.array(goal)
        self._seeds, self._dt = random.Random(seed), dt
        self._retry, self._patience = (max(round(wait / dt), 2) for wait in (RETRY, PATIENCE))
        self._known = self._given = np.zeros((0, 2, 3))
        self._last, self._stalled = np.full(3, np.inf), 0
        self._due, self._opened, self._age = True, False, 0

    @property
    def gave_up(self) -> str | None:
        """Why the plan has stood still for too long, if it has."""
        if self._stalled < self._patience:
            return None
        return "no path" if self.path is None else "stuck"

    def move_walls(self, walls: Array) -> None:
        """Keep to other walls from now on."""
        if not np.array_equal(walls, self._walls):
            self._walls, self._given, self._opened = walls, np.full((1, 2, 3), np.nan), True

    def _added(self, known: Array) -> Array | None:
        """The boxes that follow those of the last call. None if those, or the walls, changed."""
        before, self._given = self._given, known
        if np.array_equal(known[: len(before)], before):
            return known[len(before) :]
        self._opened = True
        return None

    def _time_to_replan(self) -> bool:
        """Call once a step. A standstill, or a box that has gone, earns a replan now and then."""
        self._age += 1
        waited = self._stalled % self._retry == self._retry - 1
        if due := self._due or waited or (self._opened and self._age >= self._retry):
            self._due, self._opened, self._age = False, False, 0
        return due

    def _plan(self, plan: Array, margin: Array, end: Array | None) -> Array | None:
        """A path with this margin, but for short legs out of a tight start and on to `end`."""
        growth = SIDES * (margin + PAD)
        obstacles, bounds = self._known + growth, self._walls - growth
        ends = []
        for point in (plan, self._goal if end is None else end):
            roomy = is_free(point, _STILL, obstacles, bounds, _STILL)
            ends.append(point.copy() if roomy else nearest_free(point, obstacles, bounds))
        start, goal = ends
        if start is None or goal is None:
            return None
        if end is None and math.dist(goal, self._goal) >= GOAL_TOLERANCE:
            return None
        seed = self._seeds.randrange(1, 2**31)
        path = checked_path(self._planner(Problem(start, goal, bounds, obstacles, seed)))
        return path if path is None or end is None else np.concatenate([path, end[None]])
