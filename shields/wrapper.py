"""The shield as a Gymnasium wrapper."""

import math
import warnings
from typing import Any, SupportsFloat, cast

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from shields.arrays import Array, numbers
from shields.attributes import fixed
from shields.files import PathLike
from shields.filter import NO_WIND, Controller, Decision, Filter
from shields.interface import HIGH, LOW, Parameters
from shields.readings import Readings
from shields.step import OFFSET_LIMIT
from shields.tables.table import Table
from shields.vehicle import Vehicle

# Wrappers with a `step` of their own that are known to pass on actions and observations unchanged.
_HARMLESS = {"OrderEnforcing", "PassiveEnvChecker", "TimeLimit", "Monitor", "NormalizeReward"}
_HARMLESS |= {"RecordEpisodeStatistics", "RecordVideo", "RenderCollection", "HumanRendering"}
_HARMLESS |= {"RewardWrapper", "Wrapper"}


def _of_vehicle(name: str) -> Any:
    """A property that reads and assigns the wrapped env's own attribute."""
    return property(
        lambda self: getattr(self.unwrapped, name),
        lambda self, value: setattr(self.unwrapped, name, value),
    )


class Shield(gym.Wrapper, gym.utils.RecordConstructorArgs):
    """A `Filter` around an env whose `unwrapped` follows the `Vehicle` protocol.

    Actions are float32 in [-1, 1]; larger ones are clipped. The observation is the env's own,
    flattened, then the vehicle's offset from the plan in units of the bound. `info` gains the
    fields of a `Decision`, with the plan as it is at the end of the step.

    The arguments after `env` are those of `Filter`.
    """

    def __init__(
        self,
        env: gym.Env,
        table: Table | PathLike,
        action: str = "velocity",
        controller: Controller | str | None = None,
        enabled: bool = True,
    ) -> None:
        gym.utils.RecordConstructorArgs.__init__(
            self, table=table, action=action, controller=controller, enabled=enabled
        )
        gym.Wrapper.__init__(self, env)
        self._vehicle = vehicle = cast(Vehicle, env.unwrapped)
        self._require("period", "body_radius", "sensing_range")
        if not isinstance(controls := env.action_space, spaces.Box):
            raise TypeError(f"the env's action space must be a Box of controls, not {controls}")
        dtype = controls.dtype if np.issubdtype(controls.dtype, np.floating) else np.float64
        sizes = vehicle.body_radius, vehicle.sensing_range
        self.filter = Filter(table, *sizes, action, controller, enabled, dtype)
        self._fit()
        self._started = self._overridden = False
        self._flat = spaces.flatten_space(env.observation_space) == env.observation_space
        both = shielded_spaces(self.filter.parameters, env.observation_space)
        self.action_space, self.observation_space = both
        _warn_of_wrappers(env)

    table = fixed(lambda self: self.filter.table, "table")
    controller = fixed(lambda self: self.filter.controller, "controller")
    enabled = fixed(lambda self: self.filter.enabled, "enabled")
    action = fixed(lambda self: self.filter.action, "action")
    period, body_radius, sensing_range = map(
        _of_vehicle, ("period", "body_radius", "sensing_range")
    )

    @property
    def speeds(self) -> Array:
        """The planner's speed limit on each rung that the sensing range allows, slowest first."""
        return self.filter.parameters.speeds.max(axis=1)

    @property
    def overridden(self) -> bool:
        """Whether the last step's control was changed; `intervened` also counts the plan's step."""
        return self._overridden

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Reset the env and put the plan on the vehicle, or refuse a start that is not safe."""
        self._started = False
        observation, info = self.env.reset(seed=seed, options=options)
        self._require("state", "obstacles", "walls")
        self.filter.stop()
        self._fit()
        *still, movers = self._read()
        decision = self.filter.reset(*still, *movers or ())
        self._started = True
        return self._extend(observation, info, decision)

    def step(self, action: Any) -> tuple[Array, SupportsFloat, bool, bool, dict[str, Any]]:
        """Filter the plan's step and the control, then step the env."""
        observation, reward, terminated, truncated, info = self._fly(action, self.env.step)
        observation, info = self._extend(observation, info, self.filter.decision())
        return observation, reward, terminated, truncated, info

    def _fly(self, action: Any, apply: Any) -> Any:
        """One period, in which `apply` is given the control. Returns what that returns."""
        if not self._started:
            raise gym.error.ResetNeeded("call reset before step")
        before = self.filter.snapshot()
        control = self.filter.decide(self._read(), action)
        if self._limits is not None:
            control = control.clip(*self._limits)
        try:
            result = apply(control)
        except BaseException:
            self.filter.restore(before)
            raise
        self.filter.review(self._read(), self._wind())
        return result

    def _wind(self) -> Array:
        wind = getattr(self._vehicle, "wind", None)
        return (
            NO_WIND if wind is None else numbers(wind, self.filter.parameters.winds.shape, "wind")
        )

    def _require(self, *names: str) -> None:
        if missing := [name for name in names if not hasattr(self._vehicle, name)]:
            raise TypeError(f"the env lacks {', '.join(missing)}; see shields.Vehicle")

    def _fit(self) -> None:
        """Refuse an env without the table's period and control limits, and take on its sizes."""
        vehicle, shield, space = self._vehicle, self.filter, cast(spaces.Box, self.env.action_space)
        facts = vehicle.period, vehicle.body_radius, vehicle.sensing_range, space
        if facts == getattr(self, "_facts", None):
            return
        if not math.isclose(vehicle.period, shield.period, rel_tol=1e-9):
            raise ValueError(
                f"the table was solved for a period of {shield.period:g} s; "
                f"the env's is {vehicle.period:g} s"
            )
        solved, actual = shield.parameters.controls[[LOW, HIGH]], np.array([space.low, space.high])
        if solved.shape != actual.shape or not np.allclose(solved, actual, rtol=1e-6, atol=0):
            raise ValueError(
                f"the table was solved for other control limits, {solved.T.round(4).tolist()}; "
                f"the env's are {actual.T.astype(float).round(4).tolist()}"
            )
        shield.configure(vehicle.body_radius, vehicle.sensing_range)
        self._limits = None if (solved == actual).all() else actual
        self._facts = *map(float, facts[:3]), space

    def _read(self) -> Readings:
        self._fit()
        vehicle = self._vehicle
        self.filter.expect(getattr(vehicle, "mover_limits", None))
        movers = getattr(vehicle, "movers", ()), getattr(vehicle, "mover_kinds", None)
        return self.filter.read(vehicle.state, vehicle.obstacles, vehicle.walls, *movers)

    def _extend(
        self, observation: Any, info: dict[str, Any], decision: Decision
    ) -> tuple[Array, dict[str, Any]]:
        info, self._overridden = info.copy(), decision.overridden
        info.update(zip(Decision._fields, decision))  # noqa: B905 (a keyword doubles the cost)
        if not self._flat:
            observation = spaces.flatten(self.env.observation_space, observation)
        return np.concatenate([observation, self.filter.offset], dtype=np.float32), info


def _warn_of_wrappers(env: gym.Env) -> None:
    while isinstance(env, gym.Wrapper):
        stepping = next(kind for kind in type(env).__mro__ if "step" in vars(kind))
        if stepping.__name__ not in _HARMLESS or {*Vehicle.__annotations__} & {*dir(env)}:
            warnings.warn(
                f"the wrapper {type(env).__name__} is under the shield, which reads env.unwrapped "
                "and so sees nothing that a wrapper adds, such as noise. If it changes, delays or "
                "repeats the control, the guarantee is void. Wrap the shield instead",
                stacklevel=3,
            )
        env = env.env


def shielded_spaces(shield: Parameters, observations: gym.Space) -> tuple[spaces.Box, spaces.Box]:
    """The action and observation spaces under the shield, from the env's own observations."""
    controls, axes = shield.controls.shape[1], len(shield.positions)
    own, limit = cast(spaces.Box, spaces.flatten_space(observations)), np.full(axes, OFFSET_LIMIT)
    ends = np.array([[*own.low, *-limit], [*own.high, *limit]], np.float32)
    return spaces.Box(-1, 1, (controls if shield.control_actions else axes,)), spaces.Box(
        ends[0], ends[1]
    )
