"""Fly a planner's paths with a plan that can stop at once, on the quickest rungs of its ladder."""

import time
from typing import Any

import numpy as np

from fastrack_gym.planners.problem import Planner
from fastrack_gym.planners.replanner import Replanner
from fastrack_gym.planners.room import flight_time
from shields import Filter
from shields.arrays import Array
from shields.geometry import is_free

SLOWDOWN = 1.05  # New boxes that make the path this much slower call for a new one.


class PointFollower(Replanner):
    """Turns a `Planner` into wanted velocities, straight from each waypoint to the next.

    The arguments are those of a `Follower`.
    """

    def __init__(
        self, planner: Planner, shield: Filter, walls: Array, goal: Array, seed: int, dt: float
    ) -> None:
        super().__init__(planner, walls, goal, seed, dt)
        self._shield, self._work = shield, np.empty((2, 3))
        self._speeds = shield.parameters.speeds.max(axis=1)
        self._margins = shield.parameters.margins

    def steer(self, position: Any, known: Array, cells: Any = None) -> Array:
        """(3,): the velocity to ask for, in m/s, as for a `Follower`."""
        plan = self._shield.head[0]
        self._stalled = self._stalled + 1 if np.abs(plan - self._last).max() < 1e-6 else 0
        self._last, before, self._known = plan, self._known, known
        added = self._added(known)
        if self.path is not None and (added is None or len(added)):
            now = self._seconds(plan, self.path, known)
            self._due |= now == np.inf or now > SLOWDOWN * self._seconds(plan, self.path, before)
        if self._time_to_replan():
            started = time.perf_counter()
            self._replan(plan)
            self.latencies.append(time.perf_counter() - started)
        # As a share of the top speed it is a float32, like an env's action.
        self.intended = self._follow(plan).astype(np.float32).astype(float) * self._speeds[-1]
        return self.intended

    def _follow(self, plan: Array) -> Array:
        """The next step, as a share of the top speed."""
        if self.path is None:
            return np.zeros(3)
        while (distance := np.abs(self.path[0] - plan).max()) < 1e-6 and len(self.path) > 1:
            self.path = self.path[1:]
        for rung in range(len(self._speeds) - 1, -1, -1):  # A blocked path is left to the shield.
            stride = self._speeds[rung] * self._dt
            step = (self.path[0] - plan) * (stride / distance if distance > stride else 1.0)
            if is_free(plan, step, self._known, self._walls, self._margins[rung]):
                break
        return step / max(self._speeds[-1] * self._dt, 1e-12)

    def _seconds(self, plan: Array, path: Array, known: Array) -> float:
        whole = np.concatenate([plan[None], path])
        return flight_time(whole, known, self._walls, self._margins, self._speeds, self._work)

    def _replan(self, plan: Array) -> None:
        """Plan with each rung's margin in turn, and keep the quickest path."""
        paths: list[Array] = []
        for margin in self._margins:
            path = self._plan(plan, margin, paths[0][-1] if paths else None)
            if path is None:
                break
            paths.append(path)
        if self.path is not None and self._seconds(plan, self.path, self._known) < np.inf:
            paths += [] if self._stalled else [self.path]
        if len(paths) > 1:
            paths.sort(key=lambda path: self._seconds(plan, path, self._known))
        self.path = paths[0] if paths else None
