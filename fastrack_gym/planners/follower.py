"""Fly a planner's paths with a plan that accelerates: round the corners, and slow down for them."""

import math
import time
from typing import Any, NamedTuple

import numpy as np

from fastrack_gym.planners.boxes import SIDES, merged, near_to, touching
from fastrack_gym.planners.motion import SLACK, allowed_share, motion_of, nearest_allowed
from fastrack_gym.planners.problem import Planner
from fastrack_gym.planners.replanner import PAD, Replanner
from fastrack_gym.planners.room import (
    clearances,
    distances_along,
    last_in_sight,
    nearest_free,
    points_along,
)
from fastrack_gym.worlds.world import GOAL_TOLERANCE
from shields import Filter
from shields.arrays import Array, finite, numbers
from shields.geometry import is_free

ROOM = 0.2  # m: paths keep this far from the shield's margin, unless that costs a detour.
MAP_ROOM = 0.12  # m: the same in a map, whose cells have already grown each obstacle.
DETOUR = 1.05  # A path with that room may be this many times as long, and a metre more.
TIGHT = 0.01  # m: the least that they keep.
SWING = 0.4  # m: a corner beyond the aim is taken at the speed that swings this wide of it.
CUT = 0.15  # m: the same for the path's own corners, which the plan has begun to cut by then.
CRAWL = 0.1  # m/s: any corner can be taken at this speed.
LOOKAHEAD = 2.0  # m: it aims at most this far beyond its braking distance.
SAMPLES = 48  # Points of the path that are tried as the aim.
RAMP = 0.5  # s: it asks for no more speed than it can gain in this time, so turning comes first.
STILL = 0.02  # m: a plan that stays within this distance stands still.
REFRESH = 2.0  # m: the tiles nearby are picked again after this distance.


class Stretch(NamedTuple):
    """Points on the next metres of a path.

    Attributes:
        rooms: How far each point is from the inflated tiles, up to ROOM.
        seen: The index of the last point in sight.
        onward: The whole path from that point on.
        whole: The points reach the path's end.
    """

    points: Array
    rooms: Array
    seen: int
    onward: Array
    whole: bool


class Follower(Replanner):
    """Turns a `Planner` into wanted velocities, for a plan that accelerates.

    It aims at the farthest point in sight on the next stretch of the path, at a speed from which
    it can slow for each corner ahead. It asks only for what the shield will allow.

    Args:
        shield: The `filter` of the env or the `Autopilot` that flies the velocities.
        walls: (2, 3): the space to stay in.
        seed: For the planner.
        dt: Seconds from one `steer` to the next.
    """

    def __init__(
        self,
        planner: Planner,
        shield: Filter,
        walls: Any,
        goal: Any,
        seed: int = 0,
        dt: float = 0.1,
    ) -> None:
        self._shield, self._motion = shield, motion_of(shield, dt)
        super().__init__(
            planner, finite(walls, (2, 3), "walls"), finite(goal, (3,), "goal"), seed, dt
        )
        cruise = self._motion.cruise()
        self._range = float(cruise.max() * (self._motion.braking_time(cruise) / 2 + dt)) + LOOKAHEAD
        self._near, self._centre = self._known, np.full(3, np.inf)
        self._merging = self._known, self._known
        self._skips, self._wait, self._work = 0, 1, np.empty((6, 3))

    def steer(self, position: Any, known: Any, cells: Any = None) -> Array:
        """(3,): the velocity to ask for, in m/s.

        Args:
            position: (3,): the vehicle's, as measured.
            known: (count, 2, 3): all the boxes sensed so far. It is quickest with new ones last.
            cells: The `CellMap` that the shield is given, if it is not given those boxes.
        """
        head, self._cells, self.intended = self._shield.head, cells, np.zeros(3)
        self._learn(head[0], known)
        moved = np.abs(head[0] - self._last).max() > STILL
        self._last, self._stalled = (head[0], 0) if moved else (self._last, self._stalled + 1)
        needed = self._due or self._stalled > 0
        if self._time_to_replan():
            self._replan(head, needed)
        sensed = numbers(position, (3,), "position") + SIDES * self._motion.reach
        if self.path is None or not np.isfinite(sensed).all():
            return np.zeros(3)
        return self._follow(head, sensed.clip(*self._walls))

    def _learn(self, point: Array, known: Any) -> None:
        """Take in the boxes, and pick those near the point. A blocked path is due for a replan."""
        known = numbers(known, (len(known), 2, 3), "known") if len(known) else self._known[:0]
        if (fresh := self._added(known)) is None:
            fresh, self._known, self._centre = known, known[:0], np.full(3, np.inf)
            self._due |= self.path is not None and self._blocked(self.path, known[:0])
        if len(fresh):
            fresh = finite(fresh, fresh.shape, "known")
            self._known = np.concatenate([self._known, fresh])
            self._near = np.concatenate([self._near, fresh])
            self._due |= self.path is not None and self._blocked(self.path, fresh)
        if np.abs(point - self._centre).max() > REFRESH:
            reach = self._range + REFRESH + self._motion.margin + ROOM
            self._centre = point
            self._near = self._merged(touching(self._known, point + SIDES * reach))

    def _merged(self, boxes: Array) -> Array:
        """`merged`. In a small map, those near and those known are the same, and many."""
        if not np.array_equal(boxes, self._merging[0]):
            self._merging = boxes, merged(boxes)
        return self._merging[1]

    def _blocked(self, path: Array, boxes: Array) -> bool:
        margin = self._motion.margin - SLACK
        boxes = near_to(boxes, path, self._motion.margin)
        legs = zip(path, np.diff(path, axis=0), strict=False)
        return not all(is_free(*leg, boxes, self._walls, margin) for leg in legs)

    def _replan(self, head: Array, needed: bool) -> None:
        """Plan from where the plan could stop, so that any path can be flown.

        Unless a new path is `needed`, it must be clearly shorter than the one in hand.
        """
        started, self._known = time.perf_counter(), self._merged(self._known)
        if (path := self._choose(stop := self._motion.stop(head))) is not None:
            path = np.vstack([head[0], stop, path])
        if needed or self.path is None or DETOUR * _length(path) + 1.0 < _length(self.path):
            self.path = path
        self.latencies.append(time.perf_counter() - started)

    def _choose(self, start: Array) -> Array | None:
        """A path with ROOM if it is short enough, or else a tight one."""
        margin, roomy, in_map = self._motion.margin, None, self._cells is not None
        growth = SIDES * (margin + TIGHT + PAD)
        end = nearest_free(self._goal, self._known + growth, self._walls - growth)
        if end is None or math.dist(end, self._goal) >= GOAL_TOLERANCE:
            return self._plan(start, margin, None)
        self._skips -= 1
        if self._skips < 0 and not self._stalled:
            if (
                roomy := self._plan(start, margin + (MAP_ROOM if in_map else ROOM), end)
            ) is not None:
                roomy = np.vstack([start, roomy])
            if roomy is None or self._blocked(roomy, self._known):
                # A search that fails is slow, so each one doubles the wait for the next.
                roomy, self._skips, self._wait = None, self._wait, 2 * self._wait
            elif in_map:  # There it replans often, and failures would add up.
                self._wait = 1
        length = _length(roomy) - 1.0
        if length <= DETOUR * math.dist(start, end):
            return roomy
        tight = self._plan(start, margin + TIGHT, None)
        if (self._stalled or (in_map and roomy is None)) and (
            tight is None or self._blocked(np.vstack([start, tight]), self._known)
        ):
            return self._plan(start, margin, None)
        if tight is None:
            return roomy
        return roomy if length <= DETOUR * _length(tight) else tight

    def _stretch(self, point: Array, ahead: float) -> Stretch | None:
        """The next metres of the path, or None if they are out of sight. Drops what is behind."""
        assert self.path is not None
        distances = distances_along(self.path)
        marks = np.linspace(0, min(ahead, distances[-1]), SAMPLES)
        marks = np.union1d(marks, distances[distances < ahead][:SAMPLES])
        points, rooms = points_along(self.path, distances, marks), np.empty(len(marks))
        near = near_to(self._near, np.vstack([point, points]), self._motion.margin + ROOM + PAD)
        clearances(points, near, self._motion.margin, ROOM, rooms)
        if (seen := self._last_in_sight(point, points, rooms, near)) < 0:
            return None
        first = np.linalg.norm(points[: seen + 1] - point, axis=1).argmin()
        self.path, onward = (
            np.vstack([points[index], self.path[distances > marks[index] + 1e-9]])
            for index in (first, seen)
        )
        return Stretch(points, rooms, seen, onward, ahead >= distances[-1])

    def _last_in_sight(self, point: Array, points: Array, rooms: Array, boxes: Array) -> int:
        return last_in_sight(point, points, rooms, boxes, self._motion.margin, self._work)

    def _follow(self, head: Array, sensed: Array) -> Array:
        motion = self._motion
        stretch = self._stretch(head[0], np.linalg.norm(motion.stop(head) - head[0]) + LOOKAHEAD)
        if stretch is None:  # The plan has swung out of sight of the path.
            self._due = not self._stalled
            return np.zeros(3)
        if (distance := math.dist(head[0], stretch.onward[0])) < 1e-6:
            return np.zeros(3)
        heading = (stretch.onward[0] - head[0]) / distance
        rate = 1 / np.abs(heading / motion.accelerations).max()
        onward = np.vstack([head[0], stretch.onward])
        squared = min(
            _cornering(onward, heading, SWING * motion.accelerations.min(), rate),
            2 * rate * distances_along(onward)[-1],
        )
        # The aim slides round a corner before the plan gets there, so the path's own count too.
        if self.path is not None and (now := np.linalg.norm(head[1])) > CRAWL:
            squared = min(squared, _cornering(self.path, head[1] / now, CUT * rate, rate))
        braking = rate * self._dt
        speed = np.sqrt(squared + braking**2) - braking
        speed = min(speed, max(head[1] @ heading, 0) + rate * RAMP)
        speed = min(speed, 1 / np.abs(heading / motion.speeds).max())
        return self._permitted(head, speed * heading, sensed)

    def _permitted(self, head: Array, wanted: Array, sensed: Array) -> Array:
        """As much of the velocity as the shield allows. It always allows a stop."""
        self.intended, motion, work = wanted, self._motion, self._work
        if self._cells is None:
            return allowed_share(motion, head, wanted, self._near, sensed, work) * wanted
        # The boxes say nothing of unknown cells, which can bar one axis and leave the others free.
        nearest_allowed(motion, head, wanted, self._cells, sensed, work, nearest := np.empty(3))
        return nearest


def _length(path: Array | None) -> float:
    return np.inf if path is None else float(distances_along(path)[-1])


def _cornering(path: Array, heading: Array, swing: float, rate: float) -> float:
    """The squared speed from which braking at `rate` is in time for each of a path's corners.

    A corner's own speed depends on its turn from `heading`. `swing` is how wide of it the plan may
    go, times its acceleration across the path.
    """
    lengths = np.linalg.norm(legs := np.diff(path, axis=0), axis=1)
    legs, lengths = legs[lengths > 0], lengths[lengths > 0]
    cosines = legs[1:] @ heading / lengths[1:]
    corners = 2 * swing * (1 + cosines).clip(0) / (1.0001 - cosines)
    return float((corners + 2 * rate * lengths[:-1].cumsum()).min(initial=np.inf))
