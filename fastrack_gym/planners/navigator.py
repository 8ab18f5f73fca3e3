"""The one way to fly a planner: a position and obstacles in, a wanted velocity out."""

import logging
import math
import os
import time
from collections import deque
from pathlib import Path
from typing import Any, cast

import numpy as np

from fastrack_gym.planners import learned
from fastrack_gym.planners.boxes import SIDES
from fastrack_gym.planners.hopeful_map import crowding
from fastrack_gym.planners.memory import BoxMemory
from fastrack_gym.planners.motion import accelerates, motion_of
from fastrack_gym.planners.named import NAMES, built_in, path_planner
from fastrack_gym.planners.path_steering import PathSteering, load_kernels
from fastrack_gym.planners.problem import NO_MARGIN, Planner
from fastrack_gym.planners.replanner import PATIENCE
from fastrack_gym.planners.room import back_away
from fastrack_gym.planners.scan_watch import ScanWatch
from fastrack_gym.planners.surroundings import Surroundings, read_surroundings
from fastrack_gym.vehicle.interface import STEP_SECONDS
from fastrack_gym.worlds.world import GOAL_TOLERANCE
from shields import Filter
from shields.arrays import Array, BadValue, finite, frozen
from shields.files import PathLike, suggest
from shields.geometry import is_free

WAITING = 120.0  # s: where a standstill is no reason to give up, so long with no progress is.
TURN_RATE = 1.5  # rad/s: of `yaw`.
MAX_LATENCIES = 10_000
OPEN_AIR = 100.0  # m: an infinite wall is taken to lie this far beyond the start and the goal.
_NO_WALLS = SIDES * np.full(3, np.inf)


class Navigator:
    """Steers a shielded vehicle to a goal. It is not trusted: the shield keeps the vehicle safe.

    Args:
        pilot: What flies the velocities: an `Autopilot`, a `shields.Filter` or an env.
        planner: "learned", "rrt", "mpc", "rrtstar", "bitstar" or "prm"; a `Planner`; or a policy
            that observes the fan, as the path of its `.onnx` file or its training run.
        goal: (3,): in metres.
        seed: For the planner's random numbers.
    """

    def __init__(self, pilot: Any, planner: Planner | PathLike, goal: Any, seed: int = 0) -> None:
        self._shield = shield = _find_filter(pilot)
        vehicle = getattr(pilot, "unwrapped", None)
        self._vehicle: Any = vehicle if hasattr(vehicle, "known") else None
        seconds = getattr(self._vehicle, "dt", STEP_SECONDS)
        self._dt = max(round(seconds / shield.period), 1) * shield.period
        if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
            raise ValueError(f"seed must be a whole number, at least 0, not {seed!r}")
        self._seed, self._mpc, self._goal = int(seed), False, frozen(finite(goal, (3,), "goal"))
        self._planner: Any = None
        self._policy: learned.LearnedPlanner | None = None
        if callable(planner):
            self._planner = cast(Any, planner)() if isinstance(planner, type) else planner
        elif not isinstance(planner, str | os.PathLike):
            raise TypeError(f"planner must be a name, a path or a Planner, not {planner!r:.60}")
        elif name := built_in(str(planner)):
            self._planner, self._mpc = path_planner(name), name == "mpc"
        elif learned.is_learned(planner):
            self._policy = learned.LearnedPlanner(planner, shield, self._dt)
        elif Path(planner).exists():
            raise ValueError(
                f"{planner} is not a policy that observes the fan; others need the env's own "
                "observation, and fastrack eval flies those"
            )
        else:
            advice = suggest(planner, ("learned", *NAMES))
            raise ValueError(f"no planner or file is named {str(planner)!r}; {advice}")
        if self._mpc:
            motion_of(shield, self._dt)  # Refuses a plan that does not accelerate.
        if self._planner is not None and not self._vehicle:
            load_kernels(self._planner, self._mpc, shield, self._dt)
        self._latencies, self._failures = deque[float](maxlen=MAX_LATENCIES), 0
        self._pilot, self._memory, self._reason, self._clock = pilot, BoxMemory(), "", math.inf
        self._held: float = 0.0  # Seconds since the last decision.
        self._yaw: float | None = None
        self._bearing: float | None = None
        self._scans = ScanWatch()
        self._set_out()

    def __setattr__(self, name: str, value: Any) -> None:
        if name != "goal" and not name.startswith("_"):
            raise AttributeError(f"only a Navigator's goal can be assigned, not {name}")
        super().__setattr__(name, value)

    @property
    def goal(self) -> Array:
        """(3,): in metres. Assign another at any time: that costs a replan."""
        return self._goal

    @goal.setter
    def goal(self, goal: Any) -> None:
        if not np.array_equal(goal := frozen(finite(goal, (3,), "goal")), self._goal):
            self._goal = goal
            self._set_out()

    @property
    def speeds(self) -> Array:
        """(3,): the top speeds, in m/s. Divide by them for an env's or a `Filter`'s action."""
        return self._shield.parameters.speeds[-1].copy()

    @property
    def yaw(self) -> float:
        """The heading to hold, in radians from x toward y. It turns gently to face the way."""
        return math.remainder(self._heading() if self._yaw is None else self._yaw, math.tau)

    @property
    def path(self) -> Array | None:
        """(n, 3): the waypoints ahead, if there are any."""
        return None if self._steering is None else self._steering.follower.path

    @property
    def arrived(self) -> bool:
        """Whether the vehicle is within 0.5 m of the goal, and in sight of it."""
        return self._arrived

    @property
    def gave_up(self) -> str | None:
        """Either "no path" or "stuck", after too long with no progress. It still goes on trying."""
        cause = None if self._steering is None else self._steering.follower.gave_up
        if self._standing > PATIENCE:
            cause = "stuck"
        if cause == "stuck" and self._in_traffic:  # Others may be in the way, and may move on.
            cause = None
        return None if self._arrived else cause or ("stuck" if self._waited > WAITING else None)

    @property
    def reason(self) -> str:
        """The bad value, error or dead sensor for which `steer` last asked for a stop, or ""."""
        return self._reason

    @property
    def latencies(self) -> deque[float]:
        """The seconds that each of the latest replans took; for MPC or a policy, each decision."""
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

        It decides every 0.1 s of flight, and holds the velocity between. A bad value, an error in
        the planner, or a `FreeSpace` whose scans have ceased for 2 s asks for a stop and sets
        `reason`. Only a wrong shape or type raises.

        Args:
            position: (3,): the vehicle's, as measured.
            obstacles: (count, 2, 3): the boxes in sensing range, and any others, in any order.
                Those that pass out of range are remembered. Or a `FreeSpace`.
            walls: (2, 3): low and high corners of the space to stay in.
            movers: (count, 2, 3): the sensed boxes that move.
            kinds: (count,): each mover's index among the pilot's `mover_limits`, if it has several.
            claims: (count, 2, 3): in a swarm, the neighbours' claims.
        """
        seconds = self._keep_time()
        try:
            limits = len(self._shield.mover_limits)
            around = read_surroundings(position, obstacles, walls, movers, kinds, claims, limits)
        except BadValue as error:
            return self._stop(str(error))
        if around.cells is not None and self._scans.is_silent(around.cells.version, self._clock):
            return self._stop("the sensor has stopped adding to the map")
        if self._held > self._dt - self._shield.period / 2:
            try:
                self._wanted = self._decide(self._remember(around))
            except Exception as error:  # The loop that called must go on commanding the vehicle.
                reason = f"the planner failed ({type(error).__name__}: {error!s:.200})"
                if reason != self._reason:
                    logging.getLogger(__name__).exception("the planner failed; asking for a stop")
                self._start_afresh()
                return self._stop(reason)
            self._held, self._reason = 0.0, ""
        self._turn(seconds)
        return self._wanted.copy()

    def act(self, observation: Any = None) -> Array:
        """The action for the next step of an env, from what its vehicle has sensed.

        The observation is not needed. An error in the planner is raised.
        """
        if (vehicle := self._vehicle) is None:
            raise TypeError("act is for a Navigator of FaSTrackQuad-v0; call steer")
        seconds, position = self._keep_time(), vehicle.state[self._shield.parameters.positions]
        cells = vehicle.free_space
        boxes = vehicle.known if self._needs_memory() or cells is not None else vehicle.obstacles
        others = vehicle.walls, vehicle.movers, vehicle.mover_kinds, vehicle.claims
        wanted = self._decide(Surroundings(position, boxes, cells, *others))
        self._turn(seconds)
        return wanted / np.maximum(self._shield.parameters.speeds[-1], 1e-12)

    def _keep_time(self) -> float:
        """The seconds flown since the last call. After the pilot's reset, all is forgotten."""
        seconds, self._clock = (now := self._shield.elapsed) - self._clock, now
        if seconds < 0:
            self._memory, self._yaw, self._bearing = BoxMemory(), None, None
            self._scans = ScanWatch()
            self._set_out()
        self._held += max(seconds, 0.0)
        return max(seconds, 0.0)

    def _set_out(self) -> None:
        """Begin the way to a goal."""
        self._arrived, self._forgot = False, False
        self._nearest, self._waited, self._standing = math.inf, 0.0, 0.0
        self._open_air: Array | None = None
        self._start_afresh()

    def _start_afresh(self) -> None:
        """Drop the path, and decide at the next call."""
        self._steering: PathSteering | None = None
        self._held, self._wanted, self._in_traffic = math.inf, np.zeros(3), False

    def _stop(self, reason: str) -> Array:
        self._held, self._reason = math.inf, reason
        return np.zeros(3)

    def _needs_memory(self) -> bool:
        """Whether the planner looks beyond the sensing range, as the fan of a point plan does."""
        return not (self._policy and accelerates(self._shield))

    def _remember(self, around: Surroundings) -> Surroundings:
        """The surroundings with the boxes that have passed out of range, and nothing infinite."""
        if not self._needs_memory():
            return around
        if self._open_air is None:
            self._open_air = np.sort([around.position, self._goal], axis=0) + SIDES * OPEN_AIR
        walls = np.where(np.isinf(around.walls), self._open_air, around.walls)
        boxes = np.where(np.isinf(around.boxes), walls + SIDES, around.boxes)
        boxes = boxes[(boxes[:, 0] <= boxes[:, 1]).all(axis=1)]
        if self._steering and self.path is None and not self._forgot:
            self._forgot = self._memory.forget()  # A way may have opened since it was seen shut.
        parameters = self._shield.parameters
        slack = 2 * float(np.max(parameters.plan.noise)) + 1e-6
        boxes = self._memory.update(boxes, around.position, parameters.sensing_range, slack)
        return around._replace(boxes=boxes, walls=walls)

    def _decide(self, around: Surroundings) -> Array:
        """The velocity for the next 0.1 s."""
        position, boxes, cells, walls = around[:4]
        parameters, (point, velocity) = self._shield.parameters, self._shield.head
        self._arrived = math.dist(position, self._goal) < GOAL_TOLERANCE and is_free(
            position, self._goal - position, boxes, _NO_WALLS, NO_MARGIN
        )
        margin, wanted = parameters.margins[0], None
        if parameters.enabled:
            near = boxes if cells is None else crowding(cells, point, margin)
            wanted = back_away(point, near, walls, margin)
        if wanted is not None:
            self._start_afresh()
            gaze = wanted
        elif self._policy:
            gaze = wanted = self._ask_policy(self._policy, around)
        else:
            wanted, gaze = self._follow_paths(around)
        if math.hypot(gaze[0], gaze[1]) > 0.05 and not self._arrived:
            self._bearing = math.atan2(gaze[1], gaze[0])

        self._in_traffic = bool(self._shield.mover_limits) or around.claims is not None
        still = self._steering is None and math.hypot(*velocity) < 1e-3
        self._standing = (self._standing + self._dt) * still
        # Paths among known, fixed boxes can lead away from the goal for any length of time.
        sure = self._steering is not None and cells is None and not self._in_traffic
        self._waited = 0.0 if sure or self._arrived else self._waited + self._dt
        if (distance := math.dist(point, self._goal)) < self._nearest - 0.1:
            self._nearest, self._waited = distance, 0.0
        return wanted

    def _ask_policy(self, policy: learned.LearnedPlanner, around: Surroundings) -> Array:
        started = time.perf_counter()
        position, boxes, cells, walls, movers, kinds, claims = around
        obstacles = boxes if cells is None else cells
        claims = boxes[:0] if claims is None else claims
        wanted = policy.steer(self._goal, position, obstacles, walls, movers, kinds, claims)
        self._latencies.append(time.perf_counter() - started)
        return finite(wanted, (3,), "the policy's velocity")

    def _follow_paths(self, around: Surroundings) -> tuple[Array, Array]:
        """The velocity, and the direction in which to look."""
        if self._steering is None or self._shield.parameters is not self._parameters:
            task = self._shield, around, self._goal, self._seed, self._dt
            self._steering = PathSteering(self._planner, self._mpc, *task)
            self._parameters: Any = self._shield.parameters
        wanted, follower = self._steering.steer(around), self._steering.follower
        self._latencies.extend(follower.latencies)
        self._failures += follower.failures
        follower.latencies, follower.failures = [], 0
        return wanted, self._steering.gaze

    def _heading(self) -> float:
        """The pilot's own yaw, from which to start turning."""
        return float(self._vehicle.heading if self._vehicle else getattr(self._pilot, "yaw", 0.0))

    def _turn(self, seconds: float) -> None:
        self._yaw, most = self.yaw, TURN_RATE * seconds
        if self._bearing is not None:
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
