"""PX4's ULog, read with pyulog. Topics and fields are taken under their old and new names."""

import io
import struct
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fastrack_gym.fitting.log import Log
from fastrack_gym.fitting.readers import onboard
from fastrack_gym.fitting.readers.onboard import Series
from shields.arrays import Array

_ESTIMATE, _SETPOINT = "vehicle_local_position", "vehicle_local_position_setpoint"
_ATTITUDE, _ATTITUDE_SETPOINT = "vehicle_attitude", "vehicle_attitude_setpoint"
_STATUS, _CONTROL, _LANDED = "vehicle_status", "vehicle_control_mode", "vehicle_land_detected"
_TOPICS = [_ESTIMATE, _SETPOINT, _ATTITUDE, _ATTITUDE_SETPOINT, _STATUS, _CONTROL, _LANDED]
_OFFBOARD = 14
_MODES = {  # By `nav_state`.
    **{0: "Manual", 1: "Altitude", 2: "Position", 3: "Mission", 4: "Hold", 5: "Return", 10: "Acro"},
    **{12: "Descend", _OFFBOARD: "Offboard", 15: "Stabilized", 17: "Takeoff", 18: "Land"},
}
_OTHER_VEHICLES = {
    1: "a fixed-wing",
    7: "an airship",
    10: "a rover",
    11: "a boat",
    12: "a submarine",
}
_SPEED_LIMITS = {
    "MPC_XY_VEL_MAX": "horizontal",
    "MPC_Z_VEL_MAX_UP": "vertical",
    "MPC_Z_VEL_MAX_DN": "vertical",
}


class _Stream(io.BytesIO):
    """A file that stays at its end. pyulog steps back by a damaged message's stated size, and if
    that ran past the end it lands before the message, and meets it again for ever."""

    def seek(self, offset: int, whence: int = io.SEEK_SET, /) -> int:
        if whence == io.SEEK_CUR and offset < 0:
            here = self.tell()
            if here >= super().seek(0, io.SEEK_END):
                return here
            return super().seek(max(here + offset, 0))
        return super().seek(offset, whence)


class _Topics:
    """The first instance of each topic."""

    def __init__(self, ulog: Any) -> None:
        last_first = sorted(ulog.data_list, key=lambda topic: -topic.multi_id)
        self.data: Mapping[str, Mapping[str, Array]] = {t.name: t.data for t in last_first}

    def get(self, topic: str, *fields: str) -> Series | None:
        """None unless all the fields were logged."""
        data = self.data.get(topic, {})
        if any(name not in data for name in ("timestamp", *fields)):
            return None
        return Series.of(data["timestamp"] / 1e6, *(data[name] for name in fields))

    def need(self, topic: str, *fields: str) -> Series:
        """Likewise, or an error that says how to log them."""
        if (series := self.get(topic, *fields)) is None:
            raise ValueError(
                f"it lacks {topic} ({', '.join(fields)}). PX4 logs that when SDLOG_PROFILE has bit "
                "0, the default set, and no etc/logging/logger_topics.txt on the card replaces it"
                + (". Fly in Offboard, Position or Mission mode" if topic == _SETPOINT else "")
            )
        return series

    def flag(self, topic: str, field: str, clock: Array) -> Array:
        """(times,): a field that is logged when it changes. NaN if it is not in the log."""
        if (series := self.get(topic, field)) is None:
            return np.full(len(clock), np.nan)
        return series.latest(np.maximum(clock, series.time[0]))[:, 0]

    def attitudes(self, topic: str, field: str) -> Series:
        """A quaternion, which PX4 starts with w."""
        series = self.need(topic, *(f"{field}[{index}]" for index in (1, 2, 3, 0)))
        return onboard.attitudes(series.time, series.values)


def read_ulog(path: str, command: str) -> Log:
    """The estimate, and the setpoints of the velocity loop or of the attitude loop."""
    from pyulog import ULog

    content = Path(path).read_bytes()
    with onboard.parsing("ULog"):
        ulog = ULog(_Stream(content), _TOPICS)
    damage = "is damaged in places" if ulog.file_corruption else ""
    damage = damage or ("" if _ends_whole(content) else "is cut off")
    with onboard.mentioning(damage):
        log = _log(path, _Topics(ulog), ulog.initial_parameters, command)
    onboard.warn_if_cut(log, damage)
    return log


def _log(path: str, topics: _Topics, parameters: Mapping[str, Any], command: str) -> Log:
    if vehicle := _OTHER_VEHICLES.get(parameters.get("MAV_TYPE", 0)):
        raise ValueError(f"it is the log of {vehicle}; only a multirotor can be fitted")
    log = _states(path, topics, command)
    state = topics.flag(_STATUS, "nav_state", log.time)
    modes = {f"{name} mode": state == number for number, name in _MODES.items()}
    running = topics.flag(_CONTROL, f"flag_control_{command}_enabled", log.time)[:, None] != 0
    if command == "velocity":
        setpoints = topics.need(_SETPOINT, "vx", "vy", "vz").mean_until_next(log.time)
        places = topics.get(_SETPOINT, "x", "y", "z")
        placed = np.isfinite(places.at(log.time)).any(axis=1) if places else log.time < -np.inf
        placed &= topics.flag(_CONTROL, "flag_control_position_enabled", log.time) != 0
        sent = ~placed & (np.isnan(state) | (state == _OFFBOARD))
        log = onboard.with_velocities(log, np.where(running, setpoints, np.nan), sent, modes)
        limits = {n: (axes, parameters[n]) for n, axes in _SPEED_LIMITS.items() if n in parameters}
        log = replace(log, speed_limits=limits)
    else:
        setpoints = topics.attitudes(_ATTITUDE_SETPOINT, "q_d").mean_until_next(log.time)
        upward = topics.get(_ATTITUDE_SETPOINT, "thrust")
        thrust = upward or topics.need(_ATTITUDE_SETPOINT, "thrust_body[2]")
        throttle = (1 if upward else -1) * thrust.mean_until_next(log.time)[:, 0]
        log = onboard.with_attitudes(log, np.where(running, setpoints, np.nan), throttle, modes)
    return log


def _states(path: str, topics: _Topics, command: str) -> Log:
    """The estimate, with the times at which it is of no use."""
    estimate = topics.need(_ESTIMATE, "x", "y", "z", "vx", "vy", "vz")
    clock = estimate.time

    def flags(topic: str, *fields: str) -> Array:
        return np.column_stack([topics.flag(topic, field, clock) for field in fields])

    kind, rotary, turning = flags(_STATUS, "vehicle_type", "is_rotary_wing", "in_transition_mode").T
    winged = (kind >= 2) | (rotary == 0) | (turning == 1)
    if winged.all():
        vehicle = "a rover" if (kind == 3).all() else "a fixed-wing"
        raise ValueError(f"it is the log of {vehicle}; only a multirotor can be fitted")
    contact = flags(_LANDED, "landed", "maybe_landed", "ground_contact")
    landed = None if np.isnan(contact).all() else (contact == 1).any(axis=1)
    logged = command == "attitude" or topics.get(_ATTITUDE, *(f"q[{i}]" for i in range(4)))
    log = onboard.states(
        path, estimate, topics.attitudes(_ATTITUDE, "q") if logged else None, landed
    )
    valid = flags(_ESTIMATE, "xy_valid", "z_valid", "v_xy_valid", "v_z_valid")
    counters = (f"{part}_reset_counter" for part in ("xy", "z", "vxy", "vz", "heading"))
    unusable = {
        "in fixed-wing flight": winged,
        "without a valid estimate of the position": (valid == 0).any(axis=1),
        onboard.RESET: onboard.changes(flags(_ESTIMATE, *counters)),
    }
    return replace(log, unusable=unusable)


def _ends_whole(content: bytes) -> bool:
    """Whether the file ends where a message does. Each starts with its size and its type."""
    offset, size_at = 16, struct.Struct("<H").unpack_from
    while offset + 3 <= len(content):
        offset += 3 + size_at(content, offset)[0]
    return offset == len(content)
