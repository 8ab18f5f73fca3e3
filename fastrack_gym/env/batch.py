"""The state of many quadrotors, as the kernels take it: arrays with a row for each member."""

from typing import Any, NamedTuple

import numba
import numpy as np
from numba.core.cgutils import raw_memcpy
from numba.extending import intrinsic

from fastrack_gym.env.sensing import Growth, make_growth
from fastrack_gym.env.settings import EnvSettings
from fastrack_gym.streams import STREAMS
from fastrack_gym.vehicle.contact import relative_space
from fastrack_gym.vehicle.interface import STATES, path_space
from fastrack_gym.vehicle.wind import Wind
from fastrack_gym.worlds.clutter import Clutter
from fastrack_gym.worlds.movers import Sight, make_sight
from shields.arrays import Array
from shields.interface import Parameters
from shields.references import by_reference
from shields.step import States, make_states

MEMBER = np.dtype(
    [
        ("estimate", float, STATES),  # The paper's ten numbers, as last measured.
        ("wind", float, 3),  # m/s, through this step.
        ("action", float, 3),  # This step's. It is zero after a reset.
        ("control", float, 3),  # This period's, in the game's units.
        ("plan", float, 3),  # Where the plan is, after the last period.
        ("bound", float, 3),
        ("offset", np.float32, 3),  # From the plan, in units of the largest bound.
        ("yaw", float),  # Radians from x toward y that the agent asks for, or NaN.
        ("bearing", float),  # The yaw to turn to in this step.
        ("heading", float),  # The yaw that the vehicle is sent in this period.
        ("goal_distance", float),  # Metres, when this step began.
        ("steps", np.int64),  # Since the reset.
        ("tick", np.int64),  # Periods since the reset.
        ("flown", np.int64),  # Periods of this step.
        ("contact", np.int64),  # The substep in which this period's flight crashes, or 0.
        ("ended", bool),  # The episode has terminated or been truncated.
        ("arrived", bool),  # It has had the episode's reward for arriving.
        ("start_outcome", np.int8),  # What the shield's `start` returned.
        ("tile_count", np.int32),  # How many tiles are within the sensing range,
        ("tiles", np.int32, 15),  # and which, if there is room for them all.
        ("sensings", np.int32),  # How often they have been logged in `first_sensed`.
        ("known_count", np.int32),  # How many tiles are in that log.
        ("error", float, 3),  # If traced: this step's largest on each axis, at any substep.
        ("traced_points", np.int64),  # If traced: how much of `tracks` this step has filled.
    ],
    align=True,
)

# What a step tells the agent beside its observation. docs/environment.md describes the info.
_INFO: list[Any] = [
    ("state", float, STATES),
    *((name, float, 3) for name in ("plan", "bound", "control")),
    *((name, float) for name in ("correction", "cost")),
    *((name, bool) for name in ("collision", "is_success", "guaranteed", "intervened")),
    *((name, bool) for name in ("overridden", "at_fault")),
]
INFO_KEYS = tuple(field[0] for field in _INFO)
OUTCOME = np.dtype(
    [*_INFO, ("terminated", bool), ("truncated", bool), ("reward", float)], align=True
)

# A drone's share of the space in a swarm. `shields.cells` describes claims and cells.
AIRSPACE = np.dtype(
    [
        ("claim", float, (2, 3)),
        ("aloft", bool),  # It has not crashed.
        ("cell", float, (2, 3)),
        ("sweep", float, (2, 3)),  # A box about the body's path in this period.
    ],
    align=True,
)


@by_reference
class Batch(NamedTuple):
    """The constants, and then arrays with a row for each member.

    Attributes:
        max_steps: Steps after which an episode is truncated.
        told_wind: How much of the wind the shield is told: all 3 numbers, or none.
        faces_motion: Unless it is given a yaw, a vehicle turns to where it wants to go.
        states: The shield's.
        members: Of MEMBER.
        streams: The random numbers' states.
        bodies: The true states, as the vehicle lays them out.
        measured: What the shield is told: the state as last measured, in the game's order.
        maps: With a lidar or camera, a `CellMap` with a row for each; otherwise `NoMaps`.
        airspace: Of AIRSPACE. It has no rows unless the members are a swarm.
        first_sensed: (members, tiles): at which of its `sensings` a member first sensed each tile,
            or 0. It has no rows unless that is logged.
        tracks: (members, 2, points, 3): the body's and the plan's positions at the last step's
            start and after each substep. It has no rows unless they are traced.
    """

    vehicle: Any
    shield: Parameters
    wind: Wind
    periods_per_step: int
    max_steps: int
    told_wind: int
    growth: Growth | None
    faces_motion: bool
    states: States
    members: Array
    streams: Array
    bodies: Array
    measured: Array
    maps: Any
    airspace: Array
    first_sensed: Array
    tracks: Array


@by_reference
class Workspace(NamedTuple):
    """What one thread needs to itself.

    Attributes:
        found, sensed: Room for a `Scene`'s searches.
        cell, nearby, flat: For `sensing.narrow`.
        corridor: Room for drawing clutter, as `Clutter.corridor` makes it.
        paths: Room for a period's path: one for each member if Python reads them, or else one.
        observer: What makes the observation; see `observation.observe`.
        movers, earlier_movers: Room for those sensed now, and all of a period ago.
        others: Room for all the movers and all the other drones' claims.
        noise: (3,): the largest error that the shield allows for in a measured position.
        relative: Room for a path as a mover sees it.
    """

    found: Array
    sensed: Array
    cell: Array
    nearby: Array
    flat: Array
    corridor: Array
    paths: Array
    observer: Any
    movers: Sight
    earlier_movers: Sight
    others: Sight
    noise: Array
    relative: Array


@by_reference
class Results(NamedTuple):
    """What a step or a reset gives: flat observations, and an OUTCOME, for each member."""

    observations: Array
    outcomes: Array


def _copy_record(_: Any, source: Any, target: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        raw_memcpy(
            builder, operands[1], operands[0], context.get_constant(numba.intp, 1), source.size
        )
        return context.get_dummy_value()

    return numba.none(source, source), emit


# In a kernel: `copy_record(source, target)`. An assignment would be compiled byte by byte.
copy_record: Any = intrinsic(_copy_record)


def list_infos(outcomes: Array, rows: Any) -> list[dict[str, Any]]:
    """An info for each of these members, as the single env gives it."""
    fields = (outcomes[key][rows] for key in INFO_KEYS)
    columns = (values.tolist() if values.ndim == 1 else values for values in fields)
    return [dict(zip(INFO_KEYS, row, strict=False)) for row in zip(*columns, strict=True)]


def make_batch(settings: EnvSettings, count: int, max_steps: int, maps: Any) -> Batch:
    """Allocate the members."""
    members = np.zeros(count, MEMBER)
    members["yaw"] = np.nan
    return Batch(
        vehicle=settings.vehicle,
        shield=settings.flown_shield,
        wind=settings.wind,
        periods_per_step=settings.periods,
        max_steps=max_steps,
        told_wind=3 * settings.exact,
        growth=make_growth(settings.shield),
        faces_motion=settings.sensor is not None,
        states=make_states(settings.shield, count),
        members=members,
        streams=np.zeros((count, STREAMS), np.uint64),
        bodies=np.zeros((count, settings.vehicle.body_size)),
        measured=np.zeros((count, settings.shield.states)),
        maps=maps,
        airspace=np.zeros(0, AIRSPACE),
        first_sensed=np.zeros((0, 0), np.int32),
        tracks=np.zeros((0, 2, 0, 3)),
    )


def make_workspace(
    settings: EnvSettings, observer: Any, tiles: int, movers: int, drones: int, paths: int
) -> Workspace:
    """For worlds of up to so many tiles, movers and other drones."""
    worlds, vehicle = settings.worlds, settings.vehicle
    corridor = worlds.corridor(settings.margin) if isinstance(worlds, Clutter) else np.zeros((1, 3))
    return Workspace(
        found=np.zeros(tiles, np.int64),
        sensed=np.zeros((tiles, 2, 3)),
        cell=np.zeros((2, 3)),
        nearby=np.zeros((tiles, 2, 3)),
        flat=np.arange(1, tiles + 1),
        corridor=corridor,
        paths=np.repeat(path_space(vehicle)[None], paths, axis=0),
        observer=observer,
        movers=make_sight(movers),
        earlier_movers=make_sight(movers),
        others=make_sight(movers + drones),
        noise=np.zeros(3) + settings.shield.plan.noise,
        relative=relative_space(vehicle),
    )
