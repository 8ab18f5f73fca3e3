"""Flight logs in CSV: our own two layouts, and NanoBench's."""

import warnings
from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from fastrack_gym.delimited import Sheet, find_columns
from fastrack_gym.fitting.log import Log
from shields.arrays import Array

HEADERS = {
    "attitude": "time,x,y,z,vx,vy,vz,qx,qy,qz,qw,cmd_qx,cmd_qy,cmd_qz,cmd_qw,cmd_thrust",
    "velocity": "time,x,y,z,vx,vy,vz,cmd_vx,cmd_vy,cmd_vz",
}
COUNTS_PER_THRUST = 6000  # NanoBench's thrust has no unit. So many counts stand for 1 m/s².
# NanoBench logs no velocity setpoint, but the Crazyflie's position loop that made it is known.
POSITION_GAIN = 2.0  # 1/s
POSITION_LOOP_SPEED = 1.1  # m/s

_NANOBENCH = ["t", "px", "py", "pz", "vx", "vy", "vz", "qx", "qy", "qz", "qw"]
_LAYOUTS = {  # By whether it is NanoBench's, and its commands. Of equals, the first is read.
    (False, "attitude"): HEADERS["attitude"].split(","),
    (False, "velocity"): HEADERS["velocity"].split(","),
    (True, "attitude"): [
        *(*_NANOBENCH, "pid_controller_cmd_thrust", "roll", "pitch", "yaw"),
        *("pid_controller_roll", "pid_controller_pitch"),
    ],
    (True, "velocity"): [
        *(*_NANOBENCH, "pid_controller_cmd_thrust"),
        *(f"{name}_{axis}" for name in ("sp_ctrltarget", "est_stateestimate") for axis in "xyz"),
    ],
}
_OTHER_UNITS = ("ms", "us", "µs", "μs", "ns", "min", "mm", "cm", "km", "ft", "in", "kt", "mph")


def read_csv(name: str, text: str, command: str | None) -> Log:
    """Read a log, whatever its separator and the order of its columns."""
    sheet = find_columns(
        text, {n for names in _LAYOUTS.values() for n in names}, below_numbers=True
    )
    nanobench, kind = _choose_layout(sheet, command)
    names = _LAYOUTS[nanobench, kind]
    values, row = sheet.read(_locate(sheet, names), gaps=True)
    if not len(values):
        raise ValueError("there are no rows under the header")
    values[~np.isfinite(values)] = np.nan
    if (empty := np.isnan(values).all(axis=0)).any():
        raise ValueError(f"row {row[0]} and all after it: {names[empty.argmax()]} is empty or NaN")
    body = text.rstrip()
    if body.count("\n") + 1 > row[-1] and body.rpartition("\n")[2].lstrip()[0].isdigit():
        warnings.warn(f"{name} is cut off after row {row[-1]}; it is read that far", stacklevel=2)

    time, position, velocity, rest = np.hsplit(values, [1, 4, 7])
    attitude, thrust, sent = None, None, rest
    if nanobench:
        attitude, thrust = rest[:, :4], rest[:, 4] / COUNTS_PER_THRUST
        if np.nanmax(thrust) == np.nanmin(thrust) and np.nanmax(np.abs(velocity)) > 0.5:
            raise ValueError(
                f"rows {row[0]} to {row[-1]}: the vehicle flies, but its commands were not logged: "
                "the pid_controller columns stand still, as they do when another controller flies"
            )
        if kind == "velocity":
            sent = POSITION_GAIN * (rest[:, 5:8] - rest[:, 8:])
            sent = sent.clip(-POSITION_LOOP_SPEED, POSITION_LOOP_SPEED)
        else:
            sent = _nanobench_attitudes(row, attitude, rest[:, 5:])
    elif kind == "attitude":
        attitude, sent, thrust = rest[:, :4], rest[:, 4:8], rest[:, 8]
    return Log(
        name=name,
        row=row,
        time=time[:, 0],
        position=position,
        velocity=velocity,
        command=sent,
        attitude=attitude,
        thrust=thrust,
        position_loop=nanobench and kind == "velocity",
    )


def _choose_layout(sheet: Sheet, command: str | None) -> tuple[bool, str]:
    """The layout that the header is nearest to, which must be whole."""
    missing = {key: [n for n in names if not sheet.find(n)] for key, names in _LAYOUTS.items()}
    allowed = [key for key in _LAYOUTS if command in (None, key[1])]

    def distance(key: tuple[bool, str]) -> tuple[bool, float]:
        found = len(_LAYOUTS[key]) - len(missing[key])
        return bool(missing[key]), len(missing[key]) and len(missing[key]) - 2 * found

    nanobench, kind = best = min(allowed, key=distance)
    if len(missing[best]) > len(_LAYOUTS[best]) - 3:
        headers = " or ".join(HEADERS[name] for name in HEADERS if command in (None, name))
        raise ValueError(f"found no header; a flight log starts with {headers}")
    if missing[best]:
        hint = " of a NanoBench log" if nanobench else f"; a log of {kind} commands has "
        hint += "" if nanobench else HEADERS[kind]
        if whole := [other for (_, other), names in missing.items() if not names]:
            hint = f": it holds {whole[0]} commands, and {kind} commands are needed here"
        raise ValueError(
            f"row {sheet.header_line} lacks the columns {', '.join(missing[best])}{hint}"
        )
    return best


def _locate(sheet: Sheet, names: Sequence[str]) -> list[int]:
    """Each name's column."""
    columns = []
    for name in names:
        column, *others = sheet.find(name)
        if others:
            raise ValueError(f"row {sheet.header_line} names the column {name} twice")
        if (unit := sheet.unit(column)).partition("/")[0] in _OTHER_UNITS:
            raise ValueError(
                f"row {sheet.header_line}: {name} is in {unit}; give seconds, metres and m/s"
            )
        columns.append(column)
    return columns


def _nanobench_attitudes(row: Array, attitude: Array, angles: Array) -> Array:
    """(rows, 4): the commands as quaternions, from degrees with the pitch reversed.

    `angles` holds the measured roll, pitch and yaw, then the commanded roll and pitch.
    """
    x, y, z, w = attitude.T
    with np.errstate(invalid="ignore"):
        tilts = np.c_[
            np.arctan2(w * x + y * z, 0.5 - x * x - y * y), np.arcsin(2 * (w * y - x * z))
        ]
    known = np.isfinite(angles).all(axis=1)
    wrong = known & (np.abs(tilts - angles[:, :2]).max(axis=1) > 0.05)
    if wrong.mean() > 0.25:
        degrees = np.nanmedian(np.abs(tilts - np.radians(angles[:, :2]))[wrong]) < 0.005
        cause = "they are degrees, not radians" if degrees else "is the quaternion's order wrong?"
        raise ValueError(f"row {row[wrong][0]}: roll and pitch disagree with qx..qw: {cause}")
    heading = np.arctan2(w * z + x * y, 0.5 - y * y - z * z)
    sent = np.c_[heading, -np.radians(angles[:, 4]), np.radians(angles[:, 3])]
    command = Rotation.from_euler("ZYX", np.nan_to_num(sent)).as_quat()
    command[np.isnan(sent).any(axis=1)] = np.nan
    return np.asarray(command)
