"""The learned planner: a policy that observes the fan, flown through ONNX Runtime."""

import math
import warnings
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from fastrack_gym.env.fan import FAN_MEMORY, FAN_SIZE, describe, make_fan, sharpen
from fastrack_gym.training.export import export
from fastrack_gym.training.exported import ExportedPolicy
from fastrack_gym.training.policies import has_fan_policy
from fastrack_gym.training.run import find_run
from fastrack_gym.worlds.world import GOAL_TOLERANCE
from shields import Filter
from shields.arrays import Array
from shields.compiled import Specialised
from shields.files import PathLike, existing
from shields.movers import Traffic, stack_limits

SHIPPED = Path(__file__).with_name("learned.onnx")
SETTLING = 0.2  # s: the last of the way to the goal is not asked for in less.
HOVER = 0.05  # m: this near to the goal, the plan stops.


def is_learned(source: PathLike) -> bool:
    """Whether it is the shipped policy, an .onnx file, or a run or model that sees the fan."""
    if (path := _locate(source)).suffix.lower() == ".onnx" and not path.is_dir():
        return True
    run = find_run(path)
    return run.recipe.observation == "fan" if run else has_fan_policy(path)


def files(source: PathLike) -> list[Path]:
    """What it is loaded from."""
    run = find_run(path := _locate(source))
    return [file for file in run.files if file.exists()] if run else [existing(path)]


def trained_on(source: PathLike) -> dict[str, Any]:
    """The env arguments of its training, as far as they are known."""
    run = find_run(_locate(source))
    return run.recipe.env_arguments() if run else dict(load(source).trained_on)


def load(source: PathLike) -> ExportedPolicy:
    """The policy, loaded once while its files stay the same. A run or a model needs torch."""
    stats = [file.stat() for file in files(source)]
    return _load(_locate(source).resolve(), tuple((s.st_mtime_ns, s.st_size) for s in stats))


@lru_cache(maxsize=8)
def _load(path: Path, _stamps: Any) -> ExportedPolicy:
    if path.suffix.lower() == ".onnx" and not path.is_dir():
        return ExportedPolicy.load(path)
    return ExportedPolicy(export(path), str(path))


def _locate(source: PathLike) -> Path:
    return SHIPPED if isinstance(source, str) and source.lower() == "learned" else Path(source)


class LearnedPlanner:
    """One vehicle's flight under a policy. No search or path lies behind it.

    Args:
        source: "learned", an .onnx file, a run's folder or a model's .zip.
        dt: Seconds from one call of `steer` to the next.
    """

    def __init__(self, source: PathLike, shield: Filter, dt: float) -> None:
        self._policy, self._shield, self._dt, self._name = load(source), shield, dt, str(source)
        self._memory, self._observation = np.zeros(FAN_MEMORY), np.zeros((1, FAN_SIZE), np.float32)
        self._wish, self._goal, self._step = np.zeros(3), np.full(3, np.inf), 0
        self._elapsed = 0.0
        self._kernels: dict[tuple[type, bool], Specialised] = {}
        self._adopt_shield()

    def steer(
        self,
        goal: Array,
        position: Array,
        obstacles: Any,
        walls: Array,
        movers: Array,
        kinds: Array,
        claims: Array,
    ) -> Array:
        """(3,): the velocity to ask for, in m/s. The arguments are a `Navigator`'s, checked."""
        if self._shield.parameters is not self._parameters:
            self._adopt_shield()
        fan, head, traffic = self._fan, self._shield.head, None
        distance, before = math.dist(head[0], goal), self._elapsed
        self._elapsed = self._shield.elapsed
        if self._elapsed < before:  # The pilot has begun another flight.
            self._wish, self._step = np.zeros(3), 0
        # The places that it remembers would drive it off a goal that is new, or has been reached.
        if distance < GOAL_TOLERANCE or math.dist(goal, self._goal) > fan.spread:
            self._goal, self._step = np.array(goal), 0
        if len(movers):
            limits = stack_limits(self._shield.mover_limits, 3)
            movers, kinds = _plain(movers), np.array(kinds, np.int64)
            traffic = Traffic(limits, np.zeros(3), movers, kinds, movers, kinds)
        obstacles = _plain(obstacles) if isinstance(obstacles, np.ndarray) else obstacles.snapshot()
        form = type(obstacles), traffic is None
        kernel = self._kernels.get(form) or self._kernels.setdefault(form, Specialised(describe))
        known = _plain(position), obstacles, _plain(walls), traffic, _plain(claims), self._memory
        kernel(fan, head, self._wish, self._step, _plain(goal), *known, self._observation[0])
        wish = self._policy.act(self._observation)[0] * fan.speeds
        speed, most = math.hypot(*wish), self._arriving_speed(distance)
        if not math.isfinite(speed):
            raise ValueError(f"{self._name} gave an action that is not finite")
        wish = wish * (most / speed) if speed > most else wish
        self._wish, self._step = sharpen(fan, head[1], wish), self._step + 1
        return self._wish.copy()

    def _arriving_speed(self, distance: float) -> float:
        """The most from which the plan stops at the goal. An episode would end on passing it."""
        root = math.sqrt(SETTLING**2 + 2 * self._inertia * distance)
        return 2 * distance / (SETTLING + root) if distance > HOVER else 0.0

    def _adopt_shield(self) -> None:
        self._parameters = self._shield.parameters
        self._fan, self._step = make_fan(self._parameters, self._dt), 0
        self._inertia = float(self._fan.inertia[0])
        if differences := self._policy.differences(self._fan):
            warnings.warn(
                f"{self._name} was trained for {'; '.join(differences)}. "
                "It stays safe, but may fly less well",
                stacklevel=4,
            )


def _plain(values: Array) -> Array:
    """As the one type of array for which the kernel is compiled."""
    flags = values.flags
    plain = flags.c_contiguous and flags.writeable and values.dtype == np.float64
    return values if plain else np.array(values, np.float64, order="C")
