"""The bare quadrotor: the env that the shield wraps."""

import math
from types import SimpleNamespace
from typing import Any, cast

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from fastrack_gym.env.attributes import Guarded
from fastrack_gym.env.batch import INFO_KEYS
from fastrack_gym.env.drone import Drone
from fastrack_gym.env.fleet import BARE_STEP, Controller, Fleet
from fastrack_gym.env.period import SENSE, STEP
from fastrack_gym.env.sensing import observation_limits
from fastrack_gym.env.settings import EnvSettings, check_sensing_range, choose
from fastrack_gym.streams import next_episode, seed_streams
from fastrack_gym.vehicle.interface import STEP_SECONDS
from fastrack_gym.worlds.clutter import Clutter
from fastrack_gym.worlds.sources import find_source, read_options
from fastrack_gym.worlds.world import World
from shields.arrays import Array, finite
from shields.interface import HIGH, LOW, Parameters

METADATA = {"render_modes": ["rgb_array", "human"], "render_fps": round(1 / STEP_SECONDS)}
Step = tuple[Array, float, bool, bool, dict[str, Any]]
_BARE_KEYS = "state", "cost", "collision", "is_success"


class Quadrotor(Guarded, Drone, gym.Env):
    """A quadrotor in a world, as a `shields.Vehicle`. Its action is the control of its game.

    It is a fleet of one. `begin_episode` and `fly` are its reset and its step with the shield.
    """

    metadata = METADATA
    assignable = "spec", "metadata", "route"

    def __init__(self, settings: EnvSettings, render_mode: str | None) -> None:
        clutter = settings.worlds if isinstance(settings.worlds, Clutter) else None
        Drone.__init__(self, Fleet(settings, 1, own=clutter), 0)
        self.metadata = METADATA | {"render_fps": max(round(1 / settings.dt), 1)}
        self.render_mode, self._limits = render_mode, settings.shield.controls[[LOW, HIGH]]
        self.action_space = spaces.Box(*self._limits, dtype=np.float64)
        # The fan is made from the shield's plan, which stands still while the shield is not run.
        fan = settings.observation == "fan"
        self.observation_space = settings.spaces()[1] if fan else spaces.Box(*observation_limits())
        self._started, self._reseed, self._assigned = False, True, dict[str, Any]()
        self._window: Any = None
        self._sensed_at = [b""]  # The body's state when it last sensed.
        if isinstance(settings.worlds, World):
            self.fleet.world = settings.worlds
            self.fleet.assign({0: settings.worlds})
            self.begin()
        self.seal(["claims"])

    @property
    def world(self) -> World:
        """This episode's world. One that is assigned is flown from the next reset on."""
        return self.fleet.world

    @world.setter
    def world(self, world: Any) -> None:
        self.settings.check(source := find_source(world))
        self._assigned = {"world": source}

    @property
    def sensing_range(self) -> float:
        """Metres on each axis. A new value holds at once."""
        return self.settings.shield.sensing_range

    @sensing_range.setter
    def sensing_range(self, metres: float) -> None:
        self.use_shield(self.settings.shield._replace(sensing_range=check_sensing_range(metres)))
        self._sensed_at[0] = b""

    @property
    def render_mode(self) -> str | None:
        """None, "rgb_array" or "human"."""
        return self._render_mode

    @render_mode.setter
    def render_mode(self, mode: str | None) -> None:
        choose("render_mode", mode, (None, "rgb_array", "human"))
        self._render_mode = mode

    @property
    def traced(self) -> bool:
        """Set it to have `track`, `plan_track` and `commanded_at` kept."""
        return self.fleet.timed

    @traced.setter
    def traced(self, traced: bool) -> None:
        self.fleet.timed = bool(traced)
        self.fleet.trace(bool(traced))

    @property
    def yaw(self) -> float | None:
        """The heading to turn to, in radians from x toward y, until another is assigned.

        With None, a vehicle with a sensor turns toward the wanted velocity.
        """
        return None if np.isnan(yaw := float(self._member["yaw"])) else yaw

    @yaw.setter
    def yaw(self, yaw: float | None) -> None:
        self._member["yaw"] = (
            np.nan if yaw is None else math.remainder(finite(yaw, (), "yaw"), math.tau)
        )

    @property
    def commanded_at(self) -> float:
        """`time.perf_counter` when the last step's first control had been decided."""
        return self.fleet.commanded_at

    @property
    def physics(self) -> Any:
        """Its `state` is the true one. With PyBullet, it also has the ids `client` and `body`."""
        return self.fleet.bullet or SimpleNamespace(state=self.fleet.batch.bodies[0])

    @gym.Env.np_random.setter  # type: ignore[attr-defined]
    def np_random(self, generator: np.random.Generator) -> None:
        self._np_random, self._np_random_seed, self._reseed = generator, -1, True

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Hover at the start. `options` may give this episode's `world`, `start` and `goal`."""
        observation, *_, info = self._without_shield(*self.begin_episode(seed, options))
        return observation, info

    def step(self, action: Any) -> Step:
        """Hold a control, clipped to its limits, for one period."""
        if self.settings.physics == "plan":
            raise ValueError("physics='plan' has no vehicle to control: step the shielded env")
        self.fleet.batch.members["control"] = finite(action, (3,), "action").clip(*self._limits)
        return self._without_shield(*self.fly(np.zeros(3), BARE_STEP))

    def begin_episode(self, seed: int | None, options: Any) -> Step:
        """Reset, with the shield's plan on the vehicle. An error in the options changes nothing."""
        options, fleet = self._assigned | read_options(options), self.fleet
        gym.Env.reset(self, seed=seed)
        fresh = seed is not None or self._reseed
        streams = seed_streams(self.np_random) if fresh else fleet.batch.streams[0].copy()
        world = None
        if options or self.settings.sensor or not isinstance(self.settings.worlds, Clutter):
            next_episode(streams)
            world = self.settings.next_world(streams, options)
        fleet.batch.streams[0], self._reseed = streams, False
        fleet.renew()
        fleet.start_in(world or fleet.draw_clutter(), logged=not self.settings.sensor)
        self.begin()
        self._started = True
        return self._results()

    def fly(self, action: Array, stages: int = STEP, controller: Controller | None = None) -> Step:
        """One step, from a finite action. The observation is flat."""
        if not self._started:
            raise gym.error.ResetNeeded("call reset before step")
        fleet = self.fleet
        fleet.renew()
        fleet.refresh()
        if fleet.batch.bodies.tobytes() != self._sensed_at[0]:  # Someone has moved the vehicle.
            fleet.run(SENSE, fleet.everyone)
            self._sensed_at[0] = fleet.batch.bodies.tobytes()
        fleet.step(action[None], fleet.everyone, stages, controller)
        return self._results()

    def use_shield(self, shield: Parameters) -> None:
        """Fly on with these parameters, and sense again if their range is another."""
        if shield.sensing_range != self.sensing_range:
            self._sensed_at[0] = b""
        self.fleet.use_shield(shield)

    def set_wrapper_attr(self, name: str, value: Any, *, force: bool = True) -> bool:
        """As Gymnasium's, but an argument's name is refused, and not left to an outer wrapper."""
        return super().set_wrapper_attr(name, value, force=force or name in self._fixed)

    def render(self) -> Any:
        """A chase view: returned for "rgb_array", shown in a window for "human"."""
        if self.render_mode != "human":
            return self.photograph() if self.render_mode else None
        from fastrack_gym.pictures.window import Window

        frame = self.photograph()
        self._window = self._window or Window((frame.shape[1], frame.shape[0]), self.dt)
        return self._window.show(frame)

    def photograph(self) -> Array:
        """The chase view, whatever the render mode."""
        if not self._started:
            raise gym.error.ResetNeeded("call reset before render")
        return super().photograph()

    def close(self) -> None:
        """Release the physics client and the window. Closing twice is harmless."""
        self.fleet.close()
        if self._window is not None:
            self._window.close()
            self._window = None

    def _results(self) -> Step:
        fleet = self.fleet
        self._sensed_at[0] = fleet.batch.bodies.tobytes()
        *values, terminated, truncated, reward = fleet.results.outcomes.item()
        info = dict(zip(INFO_KEYS, values))  # noqa: B905 (it is slow)
        return fleet.results.observations[0], reward, terminated, truncated, info

    def _without_shield(self, observation: Array, *results: Any) -> Step:
        reward, terminated, truncated, info = results
        size, info = (
            cast(Any, self.observation_space).shape[0],
            {key: info[key] for key in _BARE_KEYS},
        )
        return observation[:size], reward, terminated, truncated, info
