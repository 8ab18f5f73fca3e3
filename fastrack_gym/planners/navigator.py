"""The one way to fly a planner: a position and obstacles in, a wanted velocity out."""

import logging
import math
from collections import deque
from typing import Any

import numpy as np

from fastrack_gym.planners.avoidance import Avoider, Overpass
from fastrack_gym.planners.boxes import SIDES
from fastrack_gym.planners.follower import Follower
from fastrack_gym.planners.memory import BoxMemory
from fastrack_gym.planners.motion import accelerates, motion_of
from fastrack_gym.planners.mpc import Mpc
from fastrack_gym.planners.named import NAMES, built_in, path_planner
from fastrack_gym.planners.point_follower import PointFollower
from fastrack_gym.planners.problem import NO_MARGIN, Planner
from fastrack_gym.planners.room import back_away
from fastrack_gym.planners.surroundings import BadValue, Surroundings, read_surroundings
from fastrack_gym.vehicle.interface import STEP_SECONDS
from fastrack_gym.worlds.world import GOAL_TOLERANCE
from shields import Filter
from shields.arrays import Array, finite, frozen
from shields.files import PathLike, suggest
from shields.geometry import is_free
from shields.movers import HIGHEST

WAITING = 120.0  # s: where a standstill is no reason to give up, so long with no progress is.
TURN_RATE = 1.5  # rad/s: of `yaw`.
MAX_LATENCIES = 10_000
OPEN_AIR = 100.0  # m: an infinite wall is taken to lie this far beyond the start and the goal.
_NO_WALLS = SIDES * np.full(3, np.inf)


class Navigator:
    """Steers a shielded vehicle to a goal. It is not trusted: the shield keeps the vehicle safe.

    Args:
        pilot: What flies the velocities: an `Autopilot`, a `shields.Filter` or an env.
        planner: "rrt", "mpc", "rrtstar", "bitstar", "prm" or a `Planner`.
        goal: (3,): in metres.
        seed: For the planner's random numbers.
    """

    def __init__(self, pilot: Any, planner: Planner | PathLike, goal: Any, seed: int = 0) -> None:
        self._shield = shield = _find_filter(pilot)
        vehicle = getattr(pilot, "unwrapped", None)
        self._vehicle: Any = vehicle if hasattr(vehicle, "known") else None
        self._periods = max(round(getattr(self._vehicle, "dt", STEP_SECONDS) / shield.period), 1)
        self._dt = self._periods * shield.period
        if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
            raise ValueError(f"seed must be a whole number, at least 0, not {seed!r}")
        self._seed, self._mpc = int(seed), False
        if callable(planner):
            self._planner: Planner = planner() if isinstance(planner, type) else planner
        elif isinstance(planner, str) and (name := built_in(planner)):
            self._planner, self._mpc = path_planner(name), name == "mpc"
        else:
            raise ValueError(f"unknown planner {planner!r}; {suggest(str(planner), NAMES)}")
        if self._mpc:
            motion_of(shield, self._dt)  # Refuses a plan that does not accelerate.
        self._latencies, self._failures = deque[float](maxlen=MAX_LATENCIES), 0
        self._memory, self._reason = BoxMemory(), ""
        self._yaw = self._bearing = 0.0
        self.goal = goal

    def __setattr__(self, name: str, value: Any) -> None:
        if name != "goal" and not name.startswith("_"):
            raise AttributeError(f"only a Navigator's goal can be assigned, not {name}")
        super().__setattr__(name, value)

    @property
    def goal(self) -> Array:
        """(3,): in metres. Assign another at any time."""
        return self._goal

    @goal.setter
    def goal(self, goal: Any) -> None:
        self._goal = frozen(finite(goal, (3,), "goal"))
        self._arrived, self._nearest, self._waited, self._forgot = False, math.inf, 0.0, False
        self._open_air: Array | None = None
        self._start_afresh()

    @property
    def speeds(self) -> Array:
        """(3,): the top speeds, in m/s. Divide by them for an env's or a `Filter`'s action."""
        return self._shield.parameters.speeds[-1].copy()

    @property
    def yaw(self) -> float:
        """The heading to hold, in radians from x toward y. It turns gently to face the way."""
        return math.remainder(self._yaw, math.tau)

    @property
    def path(self) -> Array | None:
        """(n, 3): the waypoints ahead, if there are any."""
        return self._follower and self._follower.path

    @property
    def arrived(self) -> bool:
        """Whether the vehicle is within 0.5 m of the goal, and in sight of it."""
        return self._arrived

    @property
    def gave_up(self) -> str | None:
        """Either "no path" or "stuck", after too long with no progress. It still goes on trying."""
        cause = self._follower and self._follower.gave_up
        if cause == "stuck" and self._avoider:  # Others may be in the way, and may move on.
            cause = None
        return None if self._arrived else cause or ("stuck" if self._waited > WAITING else None)

    @property
    def reason(self) -> str:
        """The bad value or the planner's error for which `steer` last asked for a stop, or ""."""
        return self._reason

    @property
    def latencies(self) -> deque[float]:
        """The seconds that each of the latest replans took; for MPC, each of its steps."""
        return self._latencies

    @property
    def failures(self) -> int:
        """How many of MPC's programs were not solved, so that the plan braked."""
        return self._failures

    def steer(
        self,
        position: Any,
        obstacles: Any,
        walls: Any,
        movers: Any = (),
        kinds: Any = None,
        claims: Any = None,
    ) -> Array:
        """(3,): the velocity to ask for, in m/s. Call it before each of the pilot's steps.

        It decides every 0.1 s of flight, and holds the velocity between. A bad value, or an error
        in the planner, asks for a stop and sets `reason`. Only a wrong shape or type raises.

        Args:
            position: (3,): the vehicle's, as measured.
            obstacles: (count, 2, 3): the boxes in sensing range, and any others, in any order.
                Those that pass out of range are remembered.
            walls: (2, 3): low and high corners of the space to stay in.
            movers: (count, 2, 3): the sensed boxes that move.
            kinds: (count,): each mover's index among the pilot's `mover_limits`, if it has several.
            claims: (count, 2, 3): in a swarm, the neighbours' claims.
        """
        self._held += self._periods if self._vehicle else 1
        try:
            limits = len(self._mover_limits())
            around = read_surroundings(position, obstacles, walls, movers, kinds, claims, limits)
        except BadValue as error:
            return self._stop(str(error))
        if self._held >= self._periods:
            try:
                self._wanted = self._decide(self._remember(around))
            except Exception as error:  # The loop that called must go on commanding the vehicle.
                reason = f"the planner failed ({type(error).__name__}: {error!s:.200})"
                if reason != self._reason:
                    logging.getLogger(__name__).exception("the planner failed; asking for a stop")
                self._start_afresh()
                return self._stop(reason)
            self._held, self._reason = 0, ""
        self._turn(self._dt if self._vehicle else self._shield.period)
        return self._wanted.copy()

    def act(self, observation: Any = None) -> Array:
        """The action for the next step of an env, from what its vehicle has sensed.

        The observation is not needed. An error in the planner is raised.
        """
        if (vehicle := self._vehicle) is None:
            raise TypeError("act is for a Navigator of FaSTrackQuad-v0; call steer")
        position = vehicle.state[self._shield.parameters.positions]
        others = vehicle.movers, vehicle.mover_kinds, getattr(vehicle, "claims", None)
        wanted = self._decide(Surroundings(position, vehicle.known, vehicle.walls, *others))
        self._turn(self._dt)
        return wanted / np.maximum(self._shield.parameters.speeds[-1], 1e-12)

    def _start_afresh(self) -> None:
        """Drop the path, and decide at the next call."""
        self._follower: Any = None
        self._avoider: Avoider | None = None
        self._held, self._wanted = self._periods, np.zeros(3)

    def _stop(self, reason: str) -> Array:
        self._held, self._reason = self._periods, reason
        return np.zeros(3)

    def _mover_limits(self) -> list[Any]:
        return getattr(self._vehicle or self._shield, "mover_limits", [])

    def _remember(self, around: Surroundings) -> Surroundings:
        """The surroundings with the boxes that have passed out of range, and nothing infinite."""
        if self._open_air is None:
            self._open_air = np.sort([around.position, self._goal], axis=0) + SIDES * OPEN_AIR
        walls = np.where(np.isinf(around.walls), self._open_air, around.walls)
        boxes = np.where(np.isinf(around.obstacles), walls + SIDES, around.obstacles)
        boxes = boxes[(boxes[:, 0] <= boxes[:, 1]).all(axis=1)]
        if self._follower and self._follower.path is None and not self._forgot:
            self._forgot = self._memory.forget()  # A way may have opened since it was seen shut.
        parameters = self._shield.parameters
        slack = 2 * float(np.max(parameters.plan.noise)) + 1e-6
        boxes = self._memory.update(boxes, around.position, parameters.sensing_range, slack)
        return around._replace(obstacles=boxes, walls=walls)

    def _decide(self, around: Surroundings) -> Array:
        """The velocity for the next 0.1 s."""
        position, boxes, walls = around[:3]
        parameters, point = self._shield.parameters, self._shield.head[0]
        self._arrived = math.dist(position, self._goal) < GOAL_TOLERANCE and is_free(
            position, self._goal - position, boxes, _NO_WALLS, NO_MARGIN
        )
        away = back_away(point, boxes, walls, parameters.margins[0]) if parameters.enabled else None
        if away is not None:
            self._start_afresh()
            self._note_progress(point)
            return away
        if self._follower is None or parameters is not self._parameters:
            self._follower, self._parameters = self._make_follower(walls), parameters
            self._avoider = None
        follower = self._follower
        follower.move_walls(walls)
        wanted = follower.steer(position, boxes)
        self._latencies.extend(follower.latencies)
        self._failures += follower.failures
        follower.latencies, follower.failures = [], 0
        if math.hypot(*wanted[:2]) > 0.1 * parameters.speeds[0, 0] and not self._arrived:
            self._bearing = math.atan2(wanted[1], wanted[0])
        if (limits := self._mover_limits()) or around.claims is not None:
            self._note_progress(point)
            task = self._shield, self._goal, self._seed, self._dt
            self._avoider = self._avoider or Avoider(*task)
            speeds = np.reshape([kind.speed for kind in limits], (-1, 3))[around.kinds]
            claims = boxes[:0] if around.claims is None else around.claims
            return self._avoider.steer(wanted, boxes, walls, around.movers, speeds, claims)
        self._waited = 0.0
        return wanted

    def _make_follower(self, walls: Array) -> Follower | PointFollower:
        planner, task = self._planner, (self._shield, walls, self._goal, self._seed, self._dt)
        if limits := self._mover_limits():
            top = max(kind.rows(3)[HIGHEST, 2] for kind in limits)
            planner = Overpass(planner, walls[1, 2], top)
        if self._mpc:
            return Mpc(*task, guide=planner)
        return (Follower if accelerates(self._shield) else PointFollower)(planner, *task)

    def _note_progress(self, point: Array) -> None:
        self._waited += self._dt
        if (distance := math.dist(point, self._goal)) < self._nearest - 0.1:
            self._nearest, self._waited = distance, 0.0

    def _turn(self, seconds: float) -> None:
        most = TURN_RATE * seconds
        self._yaw += min(max(math.remainder(self._bearing - self._yaw, math.tau), -most), most)


def _find_filter(pilot: Any) -> Filter:
    """The pilot's shield, if it takes velocities in space."""
    shield = getattr(pilot, "filter", pilot)
    if hasattr(pilot, "has_wrapper_attr") and pilot.has_wrapper_attr("filter"):
        shield = pilot.get_wrapper_attr("filter")
    if not isinstance(shield, Filter):
        kind = type(pilot).__name__
        raise TypeError(f"pilot must be an Autopilot, a Filter or a single env, not a {kind}")
    if shield.parameters.control_actions:
        raise ValueError("a Navigator asks for velocities: make its pilot with action='velocity'")
    if (axes := len(shield.parameters.positions)) != 3:
        raise ValueError(f"a Navigator plans on three axes, and this table has {axes}")
    return shield
