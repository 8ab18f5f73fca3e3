"""All that lies between a planner of paths and a wanted velocity."""

import math
from functools import partial
from typing import Any

import numpy as np

from fastrack_gym.planners.astar import astar_path
from fastrack_gym.planners.avoidance import Avoider, Overpass
from fastrack_gym.planners.boxes import SIDES
from fastrack_gym.planners.cell_decomposition import through_cells
from fastrack_gym.planners.follower import CRAWL, Follower
from fastrack_gym.planners.hopeful_map import HopefulMap
from fastrack_gym.planners.motion import accelerates
from fastrack_gym.planners.mpc import Mpc
from fastrack_gym.planners.point_follower import PointFollower
from fastrack_gym.planners.problem import Planner, Problem
from fastrack_gym.planners.room import distances_along, points_along
from fastrack_gym.planners.rrt import rrt_connect
from fastrack_gym.planners.surroundings import Surroundings
from shields import Filter
from shields.arrays import Array
from shields.movers import HIGHEST
from shields.sensing.cell_map import CellMap

GAZE = 1.5, 1.0  # It looks along the path by so many metres, or seconds of flight if that is more.
SLIGHT = 0.02  # m/s: a velocity that the shield would change by more is held back.
MAP_NODES = 600_000  # Of MPC's guide in a map, whose cells make every gap narrower.


class PathSteering:
    """Flies a planner's paths to one goal, with the follower that suits the shield's plan.

    Among movers or other drones it plans above the movers, and bends its velocity around them all.

    Args:
        mpc: Whether the planner's paths only guide MPC.
        around: As at the first `steer`.
        dt: Seconds from one `steer` to the next.

    Attributes:
        follower: Holds the path.
        gaze: (3,): the direction in which a camera should look, if any.
    """

    def __init__(
        self,
        planner: Planner,
        mpc: bool,
        shield: Filter,
        around: Surroundings,
        goal: Array,
        seed: int,
        dt: float,
    ) -> None:
        walls, self._map = around.walls, HopefulMap(shield.parameters.margins[0])
        if planner is astar_path and around.cells is not None:
            planner = partial(astar_path, size=MAP_NODES, shade=self._map.shade)
        if limits := shield.mover_limits:
            top = max(kind.rows(3)[HIGHEST, 2] for kind in limits)
            planner = Overpass(planner, walls[1, 2], top)
        task = shield, walls, goal, seed, dt
        kind: Any = Follower if accelerates(shield) else PointFollower
        self.follower = Mpc(*task, guide=planner) if mpc else kind(planner, *task)
        self.gaze = np.zeros(3)
        self._shield, self._avoider = shield, Avoider(shield, goal, seed, dt)
        self._mover_speeds = np.reshape([kind.speed for kind in limits], (-1, 3))

    def steer(self, around: Surroundings) -> Array:
        """(3,): the velocity to ask for, in m/s."""
        follower, boxes, walls, cells = self.follower, around.boxes, around.walls, around.cells
        if cells is not None:
            boxes, walls = self._map.boxes(cells, walls, self._shield.head[0])
        follower.move_walls(walls)
        wanted = follower.steer(around.position, boxes, cells)
        self.gaze = self._look(cells, wanted)
        if not len(self._mover_speeds) and around.claims is None:
            return wanted
        claims = boxes[:0] if around.claims is None else around.claims
        speeds = self._mover_speeds[around.kinds]
        return self._avoider.steer(wanted, boxes, walls, around.movers, speeds, claims)

    def _look(self, cells: CellMap | None, wanted: Array) -> Array:
        """Toward unseen cells that hold the plan back, or else along the path."""
        head, path = self._shield.head, self.follower.path
        if path is None:
            self._map.hope_again()
            return np.zeros(3)
        intended = self.follower.intended
        held_back = math.dist(wanted, intended) > SLIGHT or math.hypot(*head[1]) < CRAWL
        unseen = self._map.look(cells, head, intended) if cells is not None and held_back else None
        if unseen is not None:
            return unseen
        path, ahead = np.vstack([head[0], path]), max(GAZE[0], GAZE[1] * math.hypot(*head[1]))
        return points_along(path, distances_along(path), np.array([ahead]))[0] - head[0]


def load_kernels(planner: Planner, mpc: bool, shield: Filter, dt: float) -> None:
    """Steer round a box that is not there, so that nothing is left to compile in flight."""
    start = shield.head[0]
    goal, box = start + 8 * (1 + shield.parameters.margins[-1]), np.zeros((1, 2, 3))
    box += (start + goal) / 2 + SIDES
    walls = np.array([2 * start - goal, 2 * goal - start])
    if planner in (rrt_connect, astar_path):
        for search in (rrt_connect, through_cells):
            search(Problem(start, goal, walls, box, 1))
    else:  # A user's planner is asked only real questions.
        planner = lambda problem: [problem.goal]  # noqa: E731
    around = Surroundings(start, box, None, walls, box[:0], np.zeros(0, int), None)
    steering = PathSteering(planner, mpc, shield, around, goal, 0, dt)
    for boxes in (box[:0], box):
        steering.steer(around._replace(boxes=boxes))
