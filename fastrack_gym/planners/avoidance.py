"""Getting past movers and other drones, which the shield alone would only stop for.

Nothing here is trusted. It guesses that the others keep their velocities, and the shield does not.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fastrack_gym.planners.boxes import SIDES, touching
from fastrack_gym.planners.problem import Planner, Problem, checked_path
from shields import Filter
from shields.arrays import Array
from shields.compiled import kernel
from shields.geometry import is_free

STAGE, STAGES = 0.25, 14  # A velocity is tried for this many stages of so many seconds.
WARY = 1.0  # s: it keeps this much of a mover's travel at its speed limit away, if it can.
SPACING = np.array([0.5, 0.5, 0.3])  # m: and this far from another drone's claim.
DODGE = 1.5  # m/s: it may step aside at this speed, however slowly it wants to go on.
CLOSENESS = 6.0  # The cost of touching for a whole trial, beside that of standing still.
LEFT, CHANGE = 0.1, 0.1  # The costs of passing on the left, and of changing its mind.
PATIENCE = 3.0  # s: about how often it looks whether it is getting anywhere.
ABOVE = 0.15  # m: a path over the movers' region keeps this much more room than it needs.
_TURNS = np.radians([0, 15, -15, 35, -35, 60, -60, 90, -90, 120, -120, 150, -150, 180])
_TRIALS = np.array(
    [
        (pace * math.cos(turn) * flat, pace * math.sin(turn) * flat, pace * rise)
        for pace in (1.0, 0.5)
        for flat, rise in ((1.0, 0.0), (0.9, 0.4), (0.9, -0.4))
        for turn in _TURNS
    ]
    + [(0.0, 0.0, 0.7), (0.0, 0.0, -0.7), (0.0, 0.0, 0.0)]
)  # Ahead, to the left and up.


class Others(NamedTuple):
    """What is to be avoided, with a row for each.

    Attributes:
        boxes: (count, 2, 3): inflated by the bound and the body.
        velocities: (count, 3): as estimated.
        comforts: (count, 3): the gap on each axis at which it no longer matters.
        movers: The first so many are movers, which the shield slows down for.
    """

    boxes: Array
    velocities: Array
    comforts: Array
    movers: int


class Avoider:
    """Bends a wanted velocity around what moves. In a head-on meeting, both keep to the right.

    Args:
        shield: The `filter` of the env or the `Autopilot` that flies the velocities.
        seed: For breaking a deadlock.
        dt: Seconds from one `steer` to the next.
    """

    def __init__(self, shield: Filter, goal: Array, seed: int, dt: float) -> None:
        parameters, self._shield, self._dt = shield.parameters, shield, dt
        self._margin = parameters.margins[0]
        self._speeds, self._lag = parameters.speeds[-1], (parameters.plan.lead + 2) * shield.period
        changes = getattr(parameters.plan, "changes", 2 * self._speeds)
        self._accelerations = changes / shield.period
        self._centres, self._chosen = [np.zeros((0, 3))] * 2, np.zeros(3)
        self._goal, self._work = np.array(goal, float), np.empty((3, 3))
        self._rng, self._place, self._held_up = np.random.default_rng(seed), self._goal, 0.0
        self._whims = np.zeros(len(_TRIALS))

    def steer(
        self, wanted: Array, known: Array, walls: Array, movers: Array, speeds: Array, claims: Array
    ) -> Array:
        """(3,): the velocity to ask for.

        Args:
            wanted: (3,): the one that a planner would ask for if nothing moved.
            known: (count, 2, 3): the fixed boxes sensed so far.
            walls: (2, 3): the space to stay in.
            movers: (count, 2, 3): the sensed movers.
            speeds: (count, 3): their speed limits.
            claims: (count, 2, 3): the neighbouring drones'.
        """
        head = self._shield.head
        inside = walls - SIDES * self._margin
        if (astray := head[0].clip(*inside) - head[0]).any():  # Only without the shield.
            return np.sign(astray) * 0.3
        velocities = np.vstack([self._track(0, movers), self._track(1, claims)])
        comforts = np.vstack([WARY * speeds + 0.05, np.tile(SPACING, (len(claims), 1))])
        boxes = np.concatenate([movers, claims]) + SIDES * self._margin
        pace = max(float(np.linalg.norm(wanted)), min(DODGE, self._speeds[:2].min()))
        reach = comforts + (pace + np.abs(velocities)) * STAGE * STAGES
        near = (np.maximum(boxes[:, 0] - head[0], head[0] - boxes[:, 1]) < reach).all(axis=1)
        others = Others(
            boxes[near], velocities[near], comforts[near], int(near[: len(movers)].sum())
        )
        yaw = math.atan2(wanted[1], wanted[0])
        turn = [[math.cos(yaw), math.sin(yaw), 0], [-math.sin(yaw), math.cos(yaw), 0], [0, 0, 1]]
        trials = np.vstack([wanted, pace * _TRIALS @ turn]).clip(-self._speeds, self._speeds)
        rooms = SIDES * (inside - head[0])
        trials[1:] = trials[1:].clip(*SIDES * np.sqrt(rooms * self._accelerations))
        costs = np.append(0.0, LEFT * _TRIALS[:, 1].clip(0) - self._jostle(head[0], len(claims)))
        costs += CHANGE * np.linalg.norm(trials - self._chosen, axis=1).clip(max=pace) / pace
        costs[0] = 0.0
        fixed = touching(known, head[0] + SIDES * (self._margin + pace * STAGE * STAGES))
        world = fixed, walls, self._margin - 1e-6
        limits = self._accelerations, self._lag, pace, math.dist(head[0], self._goal)
        self._chosen = trials[_best(head, trials, costs, others, *limits, *world, self._work)]
        return self._chosen

    def _jostle(self, point: Array, drones: int) -> Array:
        """Rewards for the trials: random ones for a while, each time that drones hold it up."""
        self._held_up += self._dt
        if self._held_up > PATIENCE:
            stuck = drones > 0 and math.dist(point, self._place) < 0.3
            self._whims = stuck * self._rng.uniform(0.0, 2.0, len(_TRIALS))
            self._place, self._held_up = point, self._rng.uniform(0.0, PATIENCE / 2)
        return self._whims

    def _track(self, group: int, boxes: Array) -> Array:
        """Each box's velocity, from the nearest of those at the last call."""
        before, now = self._centres[group], boxes.mean(axis=1)
        self._centres[group] = now
        if not (len(before) and len(now)):
            return np.zeros_like(now)
        shifts = now[:, None] - before
        shifts = shifts[np.arange(len(now)), (shifts**2).sum(axis=2).argmin(axis=1)]
        return shifts / self._dt * (np.abs(shifts).max(axis=1, keepdims=True) < 8 * self._dt)


@kernel
def _nearness(others: Others, point: Array, seconds: float) -> tuple[float, float]:
    """How much the others crowd a point at a time, and the least share of a mover's comfort."""
    crowding, least = 0.0, np.inf
    for other in range(len(others.boxes)):
        share = -np.inf
        for axis in range(3):
            place = point[axis] - others.velocities[other, axis] * seconds
            gap = max(others.boxes[other, 0, axis] - place, place - others.boxes[other, 1, axis])
            share = max(share, gap / others.comforts[other, axis])
        crowding += max(1.0 - share, 0.0) ** 2
        least = min(least, share) if other < others.movers else least
    return crowding, least


@kernel
def _best(
    head: Array,
    trials: Array,
    costs: Array,
    others: Others,
    accelerations: Array,
    lag: float,
    pace: float,
    distance: float,
    fixed: Array,
    walls: Array,
    margin: Array,
    work: Array,
) -> int:
    """The trial that does best when it is flown, slowing near movers as the shield would.

    The first is the wanted velocity. Its planner turns before the fixed boxes; the others stop.
    None goes further than the `distance` to the goal.
    """
    point, velocity, step, best, least = work[0], work[1], work[2], 0, np.inf
    for trial in range(len(trials)):
        cost, aim, room, left = costs[trial], trials[trial], np.inf, distance
        for axis in range(3):
            point[axis], velocity[axis] = head[0, axis], head[1, axis]
        for stage in range(STAGES):
            if cost >= least:
                break
            fastest = max(room * WARY - lag, 0.0) * accelerations[0] * 0.8
            scale, miss = min(fastest / max(abs(aim[0]), abs(aim[1]), 1e-9), 1.0), 0.0
            for axis in range(3):
                most = accelerations[axis] * STAGE
                change = min(max(scale * aim[axis] - velocity[axis], -most), most)
                step[axis] = (velocity[axis] + change / 2) * STAGE
                velocity[axis] += change
            if not is_free(point, step, fixed, walls, margin):
                step[:], velocity[:], scale = 0.0, 0.0, scale * (trial == 0)
            length = math.sqrt(step[0] ** 2 + step[1] ** 2 + step[2] ** 2)
            share, left = min(left / max(length, 1e-9), 1.0), max(left - length, 0.0)
            for axis in range(3):
                point[axis] += share * step[axis]
                miss += (scale * aim[axis] - trials[0, axis]) ** 2
            crowding, room = _nearness(others, point, (stage + 1) * STAGE)
            weight = 2 * (STAGES - stage) / (STAGES * (STAGES + 1))  # Guesses fade with time.
            cost += weight * (math.sqrt(miss) / pace + CLOSENESS * crowding)
        if cost < least:
            best, least = trial, cost
    return best


class Overpass:
    """A `Planner` that takes another's paths over the movers' region, where there is room.

    Args:
        ceiling: The room's.
        top: The region's.
    """

    def __init__(self, planner: Planner, ceiling: float, top: float) -> None:
        self._planner, self._ceiling, self._top = planner, ceiling, top

    def __call__(self, problem: Problem) -> Array | None:
        bounds, ends = problem.bounds.copy(), np.array([problem.start, problem.goal])
        bounds[0, 2] = max(self._top + self._ceiling - bounds[1, 2] + ABOVE, bounds[0, 2])
        lifted = np.maximum(ends, [-np.inf, -np.inf, bounds[0, 2] + 1e-6])
        far = math.dist(*ends[:, :2]) > (lifted - ends).sum()
        if far and bounds[0, 2] < bounds[1, 2] and all(map(problem.is_free, ends, lifted)):
            above = replace(problem, start=lifted[0], goal=lifted[1], bounds=bounds)
            if (path := checked_path(self._planner(above))) is not None:
                return np.vstack([ends[0], path, ends[1]])
        return checked_path(self._planner(problem))
