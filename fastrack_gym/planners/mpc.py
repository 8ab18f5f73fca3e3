"""Model predictive control of an accelerating plan, in convex regions along a guide path."""

import time
from typing import Any

import numpy as np
import piqp

from fastrack_gym.planners.astar import astar_path
from fastrack_gym.planners.boxes import near_to
from fastrack_gym.planners.follower import LOOKAHEAD, ROOM, Follower
from fastrack_gym.planners.problem import Planner
from fastrack_gym.planners.regions import cut_off, free_share
from shields import Filter
from shields.arrays import Array

STAGES = np.array([0.2, 0.2, 0.3, 0.3, 0.4, 0.5, 0.5])  # s: those after the first, which is a step.
PLANES = 8  # At most, in a stage's region.
REACH = 2.0  # m: boxes and walls further from a stage's guess do not bound its region.
GROWTH = 0.1  # A stage may take longer to brake than its guess, by this share of its time ahead.
KEEP = 0.1  # m: kept from the regions' faces, where the guide has room for it.
EFFORT = 0.02  # The cost of a second at full acceleration, beside that of a metre still to go.
TERMINAL = 1.0  # s: the last stage counts as this much longer.
TRESPASS = 100.0  # The cost of a metre outside a region.
PULL = (
    2.0  # m: an aim short of the goal is moved out to this distance, or the plan would stop there.
)


class Mpc(Follower):
    """A `Follower` whose velocities come from a quadratic program over the next 2.5 s.

    Each stage of the horizon, and the braking from it, keeps to a convex region that is built about
    the last solution. Each is drawn toward the farthest point of the guide path that it can see.

    Args:
        guide: Plans the path, and so finds the way out of dead ends. The rest are a `Follower`'s.

    Attributes:
        latencies: The seconds that each step took, with any replanning.
        failures: How many programs were not solved. After each, the plan brakes and replans.
    """

    def __init__(
        self,
        shield: Filter,
        walls: Any,
        goal: Any,
        seed: int = 0,
        dt: float = 0.1,
        guide: Planner = astar_path,
    ) -> None:
        super().__init__(guide, shield, walls, goal, seed, dt)
        self._pause, motion = 0, self._motion
        self._spans = spans = np.append(dt, STAGES)
        self._times, count = spans.cumsum(), len(spans)
        self._range += float(motion.cruise().max() * self._times[-1])
        # The unknowns are the velocities at the stages' ends. These give positions and changes.
        later = np.tril(np.ones((count, count)), -1)
        self._sums = (later + np.eye(count)) * spans / 2 + later * np.roll(spans, -1) / 2
        self._changes = np.eye(count) - np.eye(count, k=-1)
        self._solution: Array | None = None

    def steer(self, position: Any, known: Any, cells: Any = None) -> Array:
        """As for a `Follower`."""
        started, count = time.perf_counter(), len(self.latencies)
        wanted = super().steer(position, known, cells)
        self.latencies[count:] = [time.perf_counter() - started]
        return wanted

    def _follow(self, head: Array, sensed: Array) -> Array:
        motion, guess = self._motion, np.tile(head[1], (len(self._times), 1))
        if self._solution is not None:
            shifted = self._times + self._dt
            guess = np.column_stack([np.interp(shifted, self._times, v) for v in self._solution.T])
        self._solution = None
        # Where the program gets nowhere, plain following takes over for a while.
        self._pause = self._retry if self._stalled >= self._retry / 2 else self._pause - 1
        if self._pause > 0:
            return super()._follow(head, sensed)
        coasting = head[0] + head[1] * self._dt / 2
        points = coasting + self._sums @ guess
        braking = motion.braking_time(guess) + self._dt + GROWTH * (self._times - self._dt)
        braking = np.minimum(braking, motion.braking_time(head[1]) + self._times)
        braking = np.minimum(braking, motion.braking_time(motion.cruise()))
        stages = self._stages(head, points, guess * braking[:, None] / 2, sensed)
        if stages is None:
            self._due = not self._stalled
            return np.zeros(3)
        self._solution = self._solve(head[1], coasting, braking, *stages)
        if self._solution is None:
            self.failures, self._due = self.failures + 1, True
            return np.zeros(3)
        return self._permitted(head, self._solution[0], sensed)

    def _stages(
        self, head: Array, points: Array, ways_out: Array, sensed: Array
    ) -> tuple[Array, Array, list[Array]] | None:
        """Each stage's aim, its distance from that, and its planes. None if the guide is hidden."""
        point, margin = head[0], self._motion.margin
        ahead = np.linalg.norm(points[-1] - point) + np.linalg.norm(ways_out, axis=1).max()
        stretch = self._stretch(point, ahead + LOOKAHEAD)
        if stretch is None:
            return None
        guide, rooms, last = stretch.points, stretch.rooms, stretch.seen
        everything = np.vstack([guide, point, points, points + ways_out])
        boxes = near_to(self._near, everything, REACH + margin)
        in_sight = near_to(boxes, everything, margin + ROOM)
        work, planes = np.empty(len(boxes), int), np.empty((PLANES, 4))
        aims, distances, regions, normals = [], [], [], np.vstack([-np.eye(3), np.eye(3)])
        for stage, (guess, way_out) in enumerate(zip(points, ways_out, strict=True)):
            point = point + (guess - point) * free_share(point, guess - point, boxes, margin)
            last += max(self._last_in_sight(point, guide[last:], rooms[last:], in_sight), 0)
            distance = float(np.linalg.norm(toward := guide[last] - point))
            ending = last == len(guide) - 1 and stretch.whole
            pull = distance if ending else max(distance, PULL)
            aims.append(point + toward * pull / max(distance, 1e-9))
            distances.append(max(pull, 1.0))
            if stage and free_share(point, way_out, boxes, margin) < 1:  # Pass on the guide's side.
                way_out = toward * min(np.linalg.norm(way_out) / max(distance, 1e-9), 1.0)
            way_out = way_out * free_share(point, way_out, boxes, margin)
            count = cut_off(point, way_out, boxes, margin, REACH, work, planes)
            low, high = self._walls if stage else sensed
            offsets = np.append(-low - margin, high - margin)
            near = offsets - normals @ point - np.maximum(normals @ way_out, 0) < REACH
            region = np.vstack([planes[:count], np.column_stack([normals, offsets])[near]])
            region[:, 3] -= max(
                min(KEEP * self._times[stage] / self._times[-1], rooms[last] / 2), 0.003
            )
            regions.append(region)
        return np.array(aims), np.array(distances), regions

    def _solve(
        self,
        velocity: Array,
        coasting: Array,
        braking: Array,
        aims: Array,
        distances: Array,
        regions: list[Array],
    ) -> Array | None:
        """(stages, 3): the best velocities, or None if the solver fails.

        A stage's speed is limited so that it can stop within its `braking` seconds. Its way out
        then lies between two points that are linear in the unknowns, and its region holds both.
        """
        motion, spans, count = self._motion, self._spans, len(self._spans)
        size, axes = 3 * count, np.eye(3)
        weights = (spans + TERMINAL * (np.arange(count) == count - 1)) / distances
        changes, steps = np.kron(self._changes, axes), np.outer(spans, motion.accelerations).ravel()
        first, efforts = (
            np.append(velocity, np.zeros(size - 3)),
            EFFORT * spans.repeat(3) / steps**2,
        )
        # The unknowns end with each stage's distance outside its region.
        hessian, gradient = np.eye(size + count), np.full(size + count, TRESPASS)
        hessian[:size, :size] = np.kron(self._sums.T * weights @ self._sums, axes)
        hessian[:size, :size] += changes.T * efforts @ changes
        gradient[:size] = (self._sums.T * weights @ (coasting - aims)).ravel()
        gradient[:size] -= changes.T @ (efforts * first)

        planes, owners = np.vstack(regions), np.arange(count).repeat([*map(len, regions)])
        rows = [np.hstack([changes, np.zeros((size, count))])]
        for sums in (self._sums, self._sums + np.diag(braking / 2)):
            reaches = (sums[owners, :, None] * planes[:, None, :3]).reshape(-1, size)
            rows.append(np.hstack([reaches, -np.eye(count)[owners]]))
        room = np.tile(planes[:, 3] - planes[:, :3] @ coasting, 2)
        lower, upper = (
            np.append(first - steps, np.full(len(room), -np.inf)),
            np.append(first + steps, room),
        )
        speeds = np.minimum(np.outer(braking, motion.accelerations), motion.cruise())
        speeds = np.maximum(
            speeds, np.abs(velocity) - 0.9 * np.outer(self._times, motion.accelerations)
        ).ravel()
        least, most = np.append(-speeds, np.zeros(count)), np.append(speeds, np.full(count, np.inf))

        solver = piqp.DenseSolver()
        solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = 1e-4
        solver.settings.max_iter = 50
        limits = np.asfortranarray(np.vstack(rows)), lower, upper, least, most
        solver.setup(np.asfortranarray(hessian), gradient, None, None, *limits)
        if solver.solve() != piqp.PIQP_SOLVED:
            return None
        return solver.result.x[:size].reshape(count, 3).copy()
