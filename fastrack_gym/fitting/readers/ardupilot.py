"""ArduPilot's DataFlash, read with pymavlink.

Its messages have been renamed, and have changed between centimetres and metres and between up and
down, not always with their stated units. So each setpoint is brought to the estimator's units by
comparing the two.
"""

import re
from array import array
from collections import defaultdict
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from fastrack_gym.fitting.log import Log
from fastrack_gym.fitting.readers import onboard
from fastrack_gym.fitting.readers.onboard import Series
from shields.arrays import Array


class _Setpoint(NamedTuple):
    """A field with one axis's velocity setpoint, beside one with the velocity in the same units."""

    message: str
    target: str
    actual: str
    usual_scale: float  # To m/s in north-east-down.


_SETPOINTS = (  # North, east and down, each from the newest firmware's to the oldest's.
    [("PSCN", "TVN", "VN", 1), ("PSC", "TVX", "VX", 1), ("NTUN", "DVelX", "VelX", 0.01)],
    [("PSCE", "TVE", "VE", 1), ("PSC", "TVY", "VY", 1), ("NTUN", "DVelY", "VelY", 0.01)],
    [("PSCD", "TVD", "VD", 1), ("PSCZ", "TVZ", "VZ", -1), ("CTUN", "DCRt", "CRt", -0.01)],
)
_ESTIMATORS = "XKF", "NKF", "EKF"  # EKF3, EKF2 and the first. Message 1 is the state, 4 its status.
_STATE = "PN", "PE", "PD", "VN", "VE", "VD"
_ANGLES = "Yaw", "Pitch", "Roll"
_FIELDS = {
    **{f"{name}1": {"C", *_STATE, *_ANGLES} for name in _ESTIMATORS},
    **{f"{name}4": {"C", "PI", "OFN", "OFE"} for name in _ESTIMATORS[:2]},
    **{name: {"Type", "pX", "pY", "pZ", "vX", "vY", "vZ", "aX"} for name in ("GUIP", "GUID")},
    **{name: {f"TV{name[-1]}", f"V{name[-1]}"} for name in ("PSCN", "PSCE", "PSCD", "PSCZ")},
    "PSC": {"TVX", "TVY", "VX", "VY"},
    "NTUN": {"DVelX", "DVelY", "VelX", "VelY"},
    "CTUN": {"DCRt", "CRt", "ThO", "ThrOut"},
    "ATT": {*_ANGLES, *(f"Des{angle}" for angle in _ANGLES)},
    "MODE": {"Mode", "ModeNum"},
    "EV": {"Id"},
    "VER": {"BU"},
}
_DISARMED, _LAND_COMPLETE, _NOT_LANDED, _HEIGHT_RESET, _YAW_RESET = 11, 18, 28, 60, 62  # EV's Id.
_GUIDED = 4
_VELOCITY_MODES = 3, _GUIDED, 5, 6, 7, 9, 17, 19, 21, 23, 24, 27  # In others, setpoints go stale.
_RATE_MODES = 1, 14, 28  # Acro, Flip and Turtle hold no attitude.
_GUIDED_TIMEOUT = 3.0  # s after which a velocity that was sent lapses
_FIRMWARE = re.compile(r"(?:Ardu|APM:|Antenna)(Copter|Plane|Rover|Sub|Tracker)|(Blimp) V")
_EMPTY_FORMAT = re.compile(rb"\xa3\x95\x80.[\0-\2]([A-Z][A-Z\d\0]{3}[A-Za-z]|\0{20})", re.S)
_BUILDS = {1: "Rover", 2: "Copter", 3: "Plane", 4: "Tracker", 7: "Sub", 12: "Blimp"}  # VER's BU.
_VEHICLES = {"Plane": "fixed-wing", "Sub": "submarine"}


class _Messages:
    """The fields in `_FIELDS`. Nothing else is kept, so no place and no serial number is."""

    def __init__(self, path: str) -> None:
        self.columns: dict[str, dict[str, array[float]]] = defaultdict(dict)
        self.firmware = ""
        with onboard.parsing("DataFlash log"):
            reader = _open(path)
            try:
                self._collect(reader)
                self.estimator = {2: "NKF", 3: "XKF"}.get(reader.params.get("AHRS_EKF_TYPE"), "")
                self.damage = _damage(reader)
            finally:
                reader.close()

    def _collect(self, reader: Any) -> None:
        wanted, time = {*_FIELDS, "MSG"}, 0.0
        while message := reader.recv_match(type=wanted):
            name, logged = message.get_type(), message.fmt.colhash
            if "TimeUS" in logged or "TimeMS" in logged:  # Old events have no time of their own.
                time = message.TimeUS / 1e6 if "TimeUS" in logged else message.TimeMS / 1e3
            if name == "MSG":
                if not self.firmware and (match := _FIRMWARE.match(str(message.Message))):
                    self.firmware = match[1] or match[2]
                continue
            if not (columns := self.columns[name]):
                numbers = (f for f in _FIELDS[name] & {*logged} if _is_number(getattr(message, f)))
                columns |= {field: array("d") for field in ("", *numbers)}
            for field, values in columns.items():
                values.append(getattr(message, field) if field else time)

    def raw(self, name: str, *fields: str) -> Array | None:
        """(count, 1 + fields): the times and the fields in the file's order, if all were logged."""
        columns = self.columns.get(name, {})
        if any(field not in columns for field in ("", *fields)):
            return None
        return np.column_stack([columns[field] for field in ("", *fields)])

    def get(self, name: str, *fields: str, core: int | None = None) -> Series | None:
        """Likewise as a series. An estimator logs each of its cores."""
        if (table := self.raw(name, *fields)) is not None and core is not None:
            cores = self.raw(name, "C")
            table = table if cores is None else table[cores[:, 1] == core]
        return None if table is None or not len(table) else Series.of(*table.T)

    def events(self, *numbers: int) -> Array:
        """(count, 2): the times and the numbers of these events."""
        events = self.raw("EV", "Id")
        return np.zeros((0, 2)) if events is None else events[np.isin(events[:, 1], numbers)]

    def throttle(self) -> Series | None:
        """As a share of the most."""
        old = self.get("CTUN", "ThrOut")
        return self.get("CTUN", "ThO") or (old and Series(old.time, old.values / 1000))


def read_dataflash(path: str, command: str) -> Log:
    """The estimate, and the setpoints of the velocity loop or of the attitude loop."""
    messages = _Messages(path)
    with onboard.mentioning(messages.damage):
        log = _log(path, messages, command)
    onboard.warn_if_cut(log, messages.damage)
    return log


def _log(path: str, messages: _Messages, command: str) -> Log:
    from pymavlink.mavutil import mode_mapping_acm

    build = messages.raw("VER", "BU")
    firmware = messages.firmware or ("" if build is None else _BUILDS.get(int(build[0, 1]), ""))
    if firmware not in ("", "Copter"):
        vehicle = _VEHICLES.get(firmware, firmware.lower())
        raise ValueError(f"it is the log of a {vehicle}; only ArduCopter's can be fitted")
    log = _states(path, messages)
    switches = messages.get("MODE", "ModeNum") or messages.get("MODE", "Mode")
    mode = switches.latest(log.time)[:, 0] if switches else np.full(len(log.time), np.nan)
    modes = {f"{name.title()} mode": mode == number for number, name in mode_mapping_acm.items()}
    if command == "velocity":
        guided = _guided_velocities(messages, log)
        sent = np.isfinite(guided).all(axis=1) & (np.isnan(mode) | (mode == _GUIDED))
        own = np.column_stack([_own_velocities(messages, log, axis) for axis in range(3)])
        if not sent.any() and np.isnan(own).all(axis=0).any():
            raise _lacks(
                "the velocity setpoints (PSCN, PSCE and PSCD; in older logs PSC or NTUN, and CTUN)",
                "bits 4 and 5 (control and navigation tuning), and fly in Guided, Loiter or Auto",
            )
        own[~np.isnan(mode) & ~np.isin(mode, _VELOCITY_MODES)] = np.nan
        log = onboard.with_velocities(log, np.where(sent[:, None], guided, own), sent, modes)
    else:
        wanted = _attitudes(messages.get("ATT", *(f"Des{angle}" for angle in _ANGLES)))
        if not wanted or not (throttle := messages.throttle()) or log.attitude is None:
            raise _lacks("ATT or CTUN", "bits 0 and 4 (fast attitude, and control tuning)")
        setpoints = wanted.mean_until_next(log.time)
        setpoints[np.isin(mode, _RATE_MODES)] = np.nan
        log = onboard.with_attitudes(
            log, setpoints, throttle.mean_until_next(log.time)[:, 0], modes
        )
    return log


def _states(path: str, messages: _Messages) -> Log:
    """The estimate of whichever core was in use, with its resets."""
    for name in filter(None, (messages.estimator, *_ESTIMATORS)):
        if first := messages.get(f"{name}1", *_STATE, core=0):
            break
    else:
        raise _lacks("the estimator's state (XKF1, NKF1 or EKF1)", "bit 0 or 1 (attitude)")
    clock, values = first.time, first.values.copy()
    primary = messages.get(f"{name}4", "PI", core=0)
    cores = np.nan_to_num(primary.latest(clock)) if primary else np.zeros((len(clock), 1))
    resets = onboard.changes(cores)
    for core in np.unique(cores).astype(int):
        used = cores[:, 0] == core
        if core and (other := messages.get(f"{name}1", *_STATE, core=core)):
            values[used] = other.at(clock[used])
        if shifts := messages.get(f"{name}4", "OFN", "OFE", core=core):
            resets |= used & onboard.changes(shifts.latest(clock + 0.01))
    flagged = np.searchsorted(clock, messages.events(_HEIGHT_RESET, _YAW_RESET)[:, 0])
    resets[flagged[flagged < len(clock)]] = True

    landed = None
    events, throttle = messages.events(_NOT_LANDED, _LAND_COMPLETE, _DISARMED), messages.throttle()
    if (events[:, 1] == _NOT_LANDED).any():
        latest = Series.of(*events.T).latest(clock)[:, 0]
        landed = np.where(np.isnan(latest), events[0, 1] != _LAND_COMPLETE, latest != _NOT_LANDED)
    elif throttle and not (throttle.values > 0.1).any() and not (np.abs(values[:, 3:5]) > 1).any():
        landed = np.ones(len(clock), bool)
    angles = messages.get("ATT", *_ANGLES) or messages.get(f"{name}1", *_ANGLES, core=0)
    log = onboard.states(path, Series(clock, values), _attitudes(angles), landed)
    return replace(log, unusable={onboard.RESET: resets})


def _own_velocities(messages: _Messages, log: Log, axis: int) -> Array:
    """(rows,): what the position loop asked of the velocity loop, on one axis."""
    for source in map(_Setpoint._make, _SETPOINTS[axis]):
        if targets := messages.get(source.message, source.target):
            actual = messages.get(source.message, source.actual) or targets
            scale = _scale(actual.at(log.time), log, [axis], source.usual_scale)
            return scale * targets.mean_until_next(log.time)[:, 0]
    return np.full(len(log.time), np.nan)


def _guided_velocities(messages: _Messages, log: Log) -> Array:
    """(rows, 3): the velocities sent in Guided mode, before the flight controller smooths them."""
    for name in ("GUIP", "GUID"):
        if targets := messages.get(name, "Type", "vX", "vY", "vZ"):
            # The kinds of target were renumbered when accelerations were added.
            velocity_only = targets.values[:, :1] == (2 if messages.get(name, "aX") is None else 4)
            sent = Series(targets.time, np.where(velocity_only, targets.values[:, 1:], np.nan))
            held = sent.mean_until_next(log.time, _GUIDED_TIMEOUT)
            across = _scale(held[:, :2], log, [0, 1], 0.01)
            down = _scale(held[:, 2:], log, [2], -across)
            return np.asarray(held * [across, across, np.copysign(across, down)])
    return np.full((len(log.time), 3), np.nan)


def _scale(values: Array, log: Log, axes: list[int], usual: float) -> float:
    """The factor that brings (rows, axes) values nearest to the estimator's velocity."""
    velocity = onboard.from_ned(log.velocity)[:, axes]  # The conversion is its own inverse.
    known = np.isfinite(values + velocity).all(axis=1)
    values, velocity = values[known], velocity[known]
    if not values.any() or not velocity.any():
        return usual
    size = 0.01 if np.abs(values).sum() > 10 * np.abs(velocity).sum() else 1.0
    agreement = (np.sign(values) * velocity).sum() / np.abs(velocity).sum()
    return float(np.copysign(size, agreement if axes == [2] and abs(agreement) > 0.2 else usual))


def _attitudes(angles: Series | None) -> Series | None:
    """From yaw, pitch and roll in degrees."""
    if angles is None:
        return None
    turns = Rotation.from_euler("ZYX", np.nan_to_num(angles.values), degrees=True).as_quat()
    return onboard.attitudes(angles.time, turns + 0 * angles.values.sum(axis=1, keepdims=True))


def _lacks(what: str, bits: str) -> ValueError:
    return ValueError(f"it lacks {what}; in LOG_BITMASK, set {bits}")


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float)


def _open(path: str) -> Any:
    from pymavlink.DFReader import DFReader_binary

    class Reader(DFReader_binary):
        """Without the search for GPS time, and with the indexer that survives a damaged file."""

        def init_arrays(self, progress_callback: None = None) -> None:
            try:
                if _EMPTY_FORMAT.search(self.data_map):
                    raise ValueError("the indexer would never get past a message of no length")
                super().init_arrays()
            except Exception:
                self.close()
                raise

        init_arrays_fast = init_arrays

        def init_clock(self) -> None:
            pass

    return Reader(path)


def _damage(reader: Any) -> str:
    """What is wrong with the file's framing, if anything."""
    kinds = [kind for kind, count in enumerate(reader.counts) if count]
    last, kind = max((reader.offsets[kind][-1], kind) for kind in kinds)
    end = last + reader.formats[kind].len
    if end > reader.data_len:
        return "is cut off"
    held = sum(reader.counts[kind] * reader.formats[kind].len for kind in kinds)
    padded = not reader.data_map[end:].strip(b"\0\xff")  # Flash memory is written in whole pages.
    if held < end or (reader.data_len - end > 3 and not padded):
        return "is damaged in places"
    return "" if padded else "is cut off"
