"""The arguments that the single env, the batch and the swarm share, checked once."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from inspect import signature
from typing import Any, cast

import gymnasium as gym
import numpy as np

from fastrack_gym.env.depth import Camera
from fastrack_gym.env.fan import FAN_SIZE, fan_space
from fastrack_gym.env.sensing import VECTOR, observation_limits
from fastrack_gym.env.sensors import Sensor, find_sensor
from fastrack_gym.shipped import load_table
from fastrack_gym.vehicle.ball import Ball
from fastrack_gym.vehicle.files import make_plan_only, make_vehicle
from fastrack_gym.vehicle.interface import STEP_SECONDS
from fastrack_gym.vehicle.near_hover import is_near_hover
from fastrack_gym.vehicle.plan_only import ExactTracking
from fastrack_gym.vehicle.wind import GIVEN, KINDS, Wind, WindFunction, make_wind
from fastrack_gym.worlds.clutter import Clutter
from fastrack_gym.worlds.movers import make_tracks
from fastrack_gym.worlds.named import DRAWN
from fastrack_gym.worlds.sources import Source, draw_world, find_source
from fastrack_gym.worlds.world import World
from shields import Table
from shields.arrays import Array, finite
from shields.files import PathLike, suggest
from shields.geometry import has_room
from shields.interface import Parameters
from shields.parameters import check_sight, check_start, make_parameters
from shields.step import NO_ROOM
from shields.wrapper import shielded_spaces

PHYSICS = "pybullet", "numba", "plan"
SENSING_RANGE = 2.0  # m, unless another is given, or a sensor with a range of its own.
MAX_SENSING_RANGE = 1e5  # m
MAX_PIXELS = 200_000_000  # Over all the members of a batch.
NO_LIMIT = 2**62  # Steps.
MAX_GALE = 40.0  # m/s
RADII = 0.01, 10.0  # m


@dataclass(frozen=True)
class EnvSettings:
    """Checked arguments.

    Attributes:
        vehicle: As the kernels take it.
        periods: How many control periods make an env step.
        shield: The parameters of a `Filter` with these arguments.
    """

    physics: str
    worlds: Source
    vehicle: Any
    periods: int
    table: Table
    shield: Parameters
    wind: Wind
    wind_function: WindFunction | None
    observation: str
    camera: Camera | None
    sensor: Sensor | None

    @property
    def dt(self) -> float:
        """Seconds per env step."""
        return float(self.periods * self.vehicle.period)

    @property
    def exact(self) -> bool:
        """Whether the shield is told the true state and the wind, as with the paper's vehicle."""
        return isinstance(self.vehicle, Ball)

    @property
    def flown_shield(self) -> Parameters:
        """The shield as the kernels run it. With no vehicle, it has nothing to track."""
        if self.physics != "plan":
            return self.shield
        return self.shield._replace(method=ExactTracking(self.shield.method.memory))

    @property
    def margin(self) -> Array:
        """(3,): the room that a start needs. The plan begins at the measured position."""
        return self.shield.margins[0] + self.vehicle.position_noise

    @property
    def start_margin(self) -> Array:
        """(3,): the same, with the cell and the errors by which a map may thicken an obstacle."""
        if not (sensor := self.sensor):
            return self.margin
        tilt = math.radians(sensor.angle_error) * (self.margin.max() + 1.0)
        return self.margin + sensor.resolution + sensor.noise + sensor.position_error + tilt

    @property
    def drawn_by_python(self) -> bool:
        """Whether each episode's world must come from `next_world`, and not from the kernel."""
        return callable(self.worlds) or self.sensor is not None

    def spaces(self) -> tuple[gym.Space, gym.Space]:
        """One vehicle's action space and observation space."""
        actions, vector = shielded_spaces(self.shield, gym.spaces.Box(*observation_limits()))
        if self.observation == "fan":
            return actions, fan_space()
        return actions, self.camera.space(vector) if self.camera else vector

    def observation_size(self, count: int) -> int:
        """The length of a flat observation, if there is room for those of so many vehicles."""
        pixels = self.camera.width * self.camera.height if self.camera else 0
        if pixels * count > MAX_PIXELS:
            raise ValueError(f"{count:,} × the camera's pixels passes the limit of {MAX_PIXELS:,}")
        if self.observation == "fan" and FAN_SIZE * count > MAX_PIXELS:
            raise ValueError(f"a batch with the fan has at most {MAX_PIXELS // FAN_SIZE:,} members")
        return FAN_SIZE if self.observation == "fan" else VECTOR + pixels

    def unflatten(self, rows: Array) -> Any:
        """Flat observations, or one of them, in the form of the observation space."""
        if not self.camera:
            return rows
        vector, image = rows[..., :VECTOR], rows[..., VECTOR:]
        shape = *image.shape[:-1], 1, self.camera.height, self.camera.width
        return {"depth": image.reshape(shape), "vector": vector}

    def call_wind(self, step: int, state: Array) -> Array:
        """The user's wind for the step."""
        assert self.wind_function is not None
        wind = self.wind_function(step * self.dt, state.copy())
        wind = finite(wind, (3,), "the wind function's output")
        if np.abs(wind).max() > MAX_GALE:
            raise ValueError(f"the wind {wind.tolist()} passes the limit of {MAX_GALE:g} m/s")
        return wind

    def next_world(self, streams: Array, options: dict[str, Any]) -> World:
        """An episode's world, from its streams and the options that `read_options` gave."""
        clutter = isinstance(options.get("world", self.worlds), Clutter)
        world = draw_world(
            self.worlds, streams, self.start_margin if clutter else self.margin, options
        )
        if options or self.drawn_by_python:
            self.check(world)
        return world

    def check(self, source: Source) -> None:
        """Refuse a start with no room for the bound, and name a table that would serve."""
        if isinstance(source, Clutter):
            source.corridor(self.start_margin)
        if self.sensor and source is DRAWN["crowd"]:
            raise ValueError("a lidar or camera maps only what stands still: 'crowd' has movers")
        if self.sensor and isinstance(source, World):
            self.sensor.check(source)
        if not isinstance(source, World) or not self.shield.enabled:
            return
        if source.movers:
            check_sight(self.shield, make_tracks(source.movers).limits)
        world = source.start.copy(), source.boxes.copy(), source.bounds.copy()
        if has_room(*world, self.start_margin):
            return
        least = load_table("adaptive").bounds[0] + self.vehicle.radius
        serves = self.exact and not self.sensor and has_room(*world, least)
        advice = "; the table 'adaptive' needs less, and would serve" if serves else ""
        advice += "; that includes a cell of the sensor's map" if self.sensor else ""
        check_start(self.start_margin, NO_ROOM, source.start, advice)


def choose(name: str, value: Any, choices: Collection[Any]) -> None:
    """Refuse a value that is not among the choices."""
    if not any(isinstance(value, type(choice)) and value == choice for choice in choices):
        raise ValueError(f"unknown {name} {value!r}; choose from {', '.join(map(repr, choices))}")


def whole_number(name: str, value: Any, least: int, most: float = np.inf) -> int:
    """Refuse a value that is not an integer in the range."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise ValueError(f"{name} must be a whole number, at least {least}, not {value!r}")
    if value > most:
        raise ValueError(f"{name} passes the limit of {most:,}")
    return int(value)


def episode_limit(steps: Any) -> int:
    """`max_episode_steps`, of which None and -1 are no limit."""
    return NO_LIMIT if steps in (None, -1) else whole_number("max_episode_steps", steps, 1)


def check_sensing_range(value: Any) -> float:
    """The range as a float, if rays can be scaled by it."""
    if (metres := float(finite(value, (), "sensing_range"))) > MAX_SENSING_RANGE:
        raise ValueError(f"sensing_range passes the limit of {MAX_SENSING_RANGE:,.0f} m")
    return metres


def make_settings(
    world: Any = "clutter",
    action: str = "velocity",
    wind: str | WindFunction = "gusts",
    table: Table | PathLike | None = None,
    shield: bool = True,
    sensing_range: float | None = None,
    controller: Any = None,
    vehicle: PathLike = "paper",
    body_radius: float | None = None,
    observation: str = "vector",
    camera: Camera | dict[str, Any] | None = None,
    physics: str = "numba",
    sensor: Any = None,
    **unknown: Any,
) -> EnvSettings:
    """Check the arguments and load what they name."""
    for name in unknown:
        raise TypeError(f"unknown argument {name!r}; {suggest(name, ARGUMENTS)}")
    choose("physics", physics, PHYSICS)
    choose("action", action, ("velocity", "attitude"))
    choose("shield", bool(shield) if isinstance(shield, np.bool_) else shield, (True, False))
    choose("observation", observation, ("vector", "depth", "fan"))
    if camera is not None and (observation != "depth" or not isinstance(camera, Camera | dict)):
        raise ValueError("camera must be a fastrack_gym.Camera, and goes with observation='depth'")
    if observation == "depth" and not isinstance(camera, Camera):
        camera = Camera(**camera or {})
    if not callable(wind):
        choose("wind", wind, KINDS)
    if body_radius is not None:
        body_radius = float(finite(body_radius, (), "body_radius"))
        if not RADII[0] <= body_radius <= RADII[1]:
            raise ValueError("body_radius must be from {:g} to {:g} m".format(*RADII))
    sensor = None if sensor is None else find_sensor(sensor)
    if sensor and observation == "depth":
        raise ValueError(
            "observation='depth' is an ideal image from a camera on a gimbal, which would show "
            "more than the sensor knows: with a sensor, choose 'vector' or 'fan'"
        )
    if sensing_range is None:
        sensing_range = sensor.device.range if sensor else SENSING_RANGE
    sensing_range, worlds = check_sensing_range(sensing_range), find_source(world)
    if physics == "plan":
        craft, loaded = make_plan_only(vehicle, table, body_radius)
        _check_plan_only(loaded, action, shield, controller, wind)
        wind = "none"  # A built-in wind keeps within the table's limits, so the plan is the same.
    else:
        craft, loaded = make_vehicle(vehicle, table, body_radius)
    mode = "control" if action == "attitude" else "velocity"
    parameters = make_parameters(loaded, craft.radius, sensing_range, mode, controller, shield)
    periods = 1 if is_near_hover(loaded) else max(round(STEP_SECONDS / craft.period), 1)
    kind = GIVEN if callable(wind) else KINDS.index(wind)
    blowing = make_wind(kind, loaded, periods * craft.period)
    function = wind if callable(wind) else None
    settings = EnvSettings(
        physics,
        worlds,
        craft,
        periods,
        loaded,
        parameters,
        blowing,
        function,
        observation,
        cast(Any, camera),
        sensor,
    )
    if sensor:
        sensor.periods(craft.period)
    settings.check(worlds)
    return settings


ARGUMENTS = (*[*signature(make_settings).parameters][:-1], "render_mode", "max_episode_steps")


def _check_plan_only(table: Table, action: str, shield: bool, controller: Any, wind: Any) -> None:
    """Refuse what means nothing without a vehicle."""
    for given, what, why in (
        (not shield, "shield=False", "it is the shield that moves the plan"),
        (controller is not None, "a controller", "there is no vehicle to control"),
        (callable(wind), "a wind function", "there is no vehicle for it to push"),
        (
            action == "attitude" and table.game.solver != "tube",
            f"action='attitude' with the table {table.game.name!r}",
            "there is no vehicle to tilt, and only a tube table's plan takes an acceleration",
        ),
    ):
        if given:
            raise ValueError(f"physics='plan' does not go with {what}: {why}")
