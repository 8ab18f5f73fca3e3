"""Vehicle files, and the pairing of a vehicle with a table."""

import math
import os
import tomllib
from pathlib import Path
from typing import Any

import numpy as np

from fastrack_gym.shipped import NAMES as TABLES
from fastrack_gym.shipped import load_table
from fastrack_gym.vehicle.attitude import require_multirotor
from fastrack_gym.vehicle.ball import RADIUS, near_hover
from fastrack_gym.vehicle.interface import GRAVITY
from fastrack_gym.vehicle.plan_only import PlanOnly
from fastrack_gym.vehicle.rotorcraft import COMMAND, COMMANDS, Rotorcraft, VelocityLoop
from fastrack_gym.vehicle.velocity import takes_velocities
from shields import Table
from shields.files import PathLike, check_keys, check_version, read_text
from shields.games.expressions import number

NAMES = ("paper", "crazyflie")
VERSION = 1
MAX_BYTES = 1_000_000
MAX_DELAY = 1.0  # s
PHYSICS_PERIOD = 0.002  # s, at most.
_POSITIVE = ("mass", "inertia", "arm", "radius", "thrust_coefficient", "torque_coefficient")
_POSITIVE += ("max_rotor_speed", "motor_lag", "attitude_gain", "rate_gain")  # type: ignore[assignment]
_ZERO_UNLESS_GIVEN = (
    "payload",
    "rotor_drag",
    "delay",
    "position_noise",
    "velocity_noise",
    "tilt_noise",
    "rate_noise",
)
# The velocity loop, on x and y and then on z. The proportional gains are those of Bitcraze's
# firmware. Its integral on x and y is slower than this, and it tilts by at most 20°.
_VELOCITY_LOOP: dict[str, Any] = {
    "velocity_gain": [4.3, 6],
    "velocity_integral_gain": [1, 3.6],
    "max_tilt": 30,
}
_LENGTHS = {"inertia": 3, "rotor_drag": 2, "velocity_gain": 2, "velocity_integral_gain": 2}


def locate_vehicle(source: PathLike) -> Path:
    """The file of a vehicle with rotors, from its shipped name or its path."""
    if source == "crazyflie":
        return Path(__file__).with_name("crazyflie.toml")
    if not isinstance(source, str | os.PathLike) or not Path(source).exists():
        raise FileNotFoundError(f"no vehicle '{source}': give a file or one of {', '.join(NAMES)}")
    return Path(source)


def default_table(source: PathLike) -> PathLike:
    """The name or the path of the table that a vehicle flies with unless it is given another."""
    if source == "paper":
        return "certified"
    if (table := read_vehicle(file := locate_vehicle(source)).get("table")) is None:
        raise ValueError(f"{file} names no table: add the key `table`, or give one")
    return table if table in TABLES else file.parent / table


def read_vehicle(path: Path) -> dict[str, Any]:
    """The checked numbers of a TOML file of at most 1 MB."""
    text = read_text(path, MAX_BYTES)
    try:
        data = tomllib.loads(text)
        if "subsystems" in data:
            raise ValueError("a game, not a vehicle; solve it, and give the result as the table")
        check_version(data.get("version", VERSION), VERSION, "vehicle")
        optional = ["table", "name", *_ZERO_UNLESS_GIVEN, *_VELOCITY_LOOP]
        check_keys(data, "the vehicle", ["version", *_POSITIVE], optional)
        data = {**_VELOCITY_LOOP, **data}
        if not isinstance(data.get("table", ""), str):
            raise ValueError(f"table must be a name or a path, not {data['table']!r:.60}")
        for key in (*_POSITIVE, *_ZERO_UNLESS_GIVEN, *_VELOCITY_LOOP):
            data[key] = _checked(key, data.get(key, [0] * _LENGTHS[key] if key in _LENGTHS else 0))
        if data["delay"] > MAX_DELAY:
            raise ValueError(
                f"delay is in seconds, and at most {MAX_DELAY:g}, not {data['delay']:g}"
            )
        if not 1 <= data["max_tilt"] <= 60:
            raise ValueError(f"max_tilt is in degrees, from 1 to 60, not {data['max_tilt']:g}")
        lift = 4 * data["thrust_coefficient"] * data["max_rotor_speed"] ** 2
        if lift <= (weight := data["mass"] * GRAVITY):
            raise ValueError(f"its rotors lift {lift:.3g} N, but it weighs {weight:.3g} N")
        if data["rate_gain"] * PHYSICS_PERIOD > 1:
            raise ValueError(f"rate_gain passes the limit of {1 / PHYSICS_PERIOD:g} per second")
    except (ValueError, RecursionError, OverflowError) as error:
        raise ValueError(f"{path}: {error}") from None
    return data


def _checked(key: str, value: Any) -> Any:
    if key in _LENGTHS and (not isinstance(value, list) or len(value) != _LENGTHS[key]):
        raise ValueError(f"{key} must be a list of {_LENGTHS[key]} numbers, not {value!r:.60}")
    values = tuple(number(each, key) for each in (value if key in _LENGTHS else [value]))
    if min(values) < 0 or (min(values) == 0 and key in _POSITIVE):
        raise ValueError(f"{key} must be {'above' if key in _POSITIVE else 'at least'} 0: {value}")
    return values if key in _LENGTHS else values[0]


def make_vehicle(
    source: PathLike, table: Table | PathLike | None, radius: float | None
) -> tuple[Any, Table]:
    """The vehicle as the kernels take it, with its table's period and limits, and that table."""
    loaded = load_table(default_table(source) if table is None else table)
    limits = np.hstack([part.limits for part in loaded.game.subsystems for _ in range(part.copies)])
    tilt_limits = tuple(np.abs(limits[:, :2]).max(axis=0).tolist())
    if source == "paper":
        return near_hover(loaded, tilt_limits, radius), loaded
    numbers, period = read_vehicle(locate_vehicle(source)), loaded.game.period
    loop = _velocity_loop(numbers, loaded) if takes_velocities(loaded.game) else None
    if loop:
        tilt_limits = loop.max_slope, loop.max_slope
    else:
        require_multirotor(loaded)
    substeps = math.ceil(period / PHYSICS_PERIOD - 1e-9)
    delay = round(numbers["delay"] / period * substeps)
    numbers |= {key: math.radians(numbers[key]) for key in ("tilt_noise", "rate_noise")}
    numbers |= {
        "period": period,
        "substeps": substeps,
        "radius": numbers["radius"] if radius is None else radius,
        "known_mass": numbers["mass"],
        "mass": numbers["mass"] + numbers["payload"],
        "delay": delay,
        "tilt_limits": tilt_limits,
        "velocity_loop": loop,
        "body_size": COMMANDS + COMMAND * (math.ceil(delay / substeps) + 1),
    }
    return Rotorcraft(**{k: v for k, v in numbers.items() if k in Rotorcraft._fields}), loaded


def make_plan_only(
    source: PathLike, table: Table | PathLike | None, radius: float | None
) -> tuple[PlanOnly, Table]:
    """The same for `physics="plan"`, where the vehicle gives only its size and default table."""
    loaded = load_table(default_table(source) if table is None else table)
    positions, parts = _positions(loaded), loaded.game.subsystems
    if not len(positions) == sum(len(part.controls) * part.copies for part in parts) == 3:
        raise ValueError(
            f"the table {loaded.game.name!r} was solved for another vehicle: the env needs three "
            "axes and three controls"
        )
    numbers = {"radius": RADIUS, "position_noise": 0.0}
    if source != "paper":
        numbers = read_vehicle(locate_vehicle(source))
    sizes = radius or numbers["radius"], numbers["position_noise"]
    return PlanOnly(loaded.game.period, *sizes, positions), loaded


def _velocity_loop(numbers: dict[str, Any], table: Table) -> VelocityLoop:
    (level, up), (level_trim, up_trim) = numbers["velocity_gain"], numbers["velocity_integral_gain"]
    slope = math.tan(math.radians(numbers["max_tilt"]))
    return VelocityLoop(
        (level, level, up), (level_trim, level_trim, up_trim), slope, _positions(table)
    )


def _positions(table: Table) -> tuple[int, ...]:
    """Where each axis's position lies in the state of a table's game."""
    parts = [part for part in table.game.subsystems for _ in range(part.copies)]
    firsts = np.cumsum([0, *(len(part.states) for part in parts)]).tolist()
    return tuple(firsts[i] + at for i, part in enumerate(parts) for at in range(len(part.planner)))
