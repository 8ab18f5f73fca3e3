"""What PX4's and ArduPilot's logs share: messages on clocks of their own, with z down.

The rows of the `Log` are the estimator's messages, and all else is sampled at their times. Its
axes are east, north and up, and its body's are forward, left and up.
"""

import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from fastrack_gym.fitting.log import Log
from fastrack_gym.fitting.samples import GRAVITY, body_up
from shields.arrays import Array

RESET = "at a reset of the estimator"
_LONGEST_GAP = 0.35  # s between two messages, beyond which a value is not interpolated
_AT_REST = 0.25  # m/s that an estimate may show on the ground
_ENOUGH_SENT = 10.0  # s of flight on velocities from outside, for the rest to be left out
_NED = Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]])
_FRD = Rotation.from_euler("x", np.pi)


@dataclass(frozen=True)
class Series:
    """Some fields of one message: (count,) rising seconds, and (count, fields) values."""

    time: Array
    values: Array

    @classmethod
    def of(cls, time: Array, *fields: Array) -> "Series":
        """Put in order, with the last of the messages that share a time."""
        with np.errstate(invalid="ignore"):  # Damaged bytes may be signalling NaNs.
            values = np.column_stack(fields).astype(float)
        time, last = np.unique(time[::-1], return_index=True)
        return cls(time, np.where(np.abs(values) < 1e8, values, np.nan)[::-1][last])

    def latest(self, clock: Array, timeout: float = np.inf) -> Array:
        """(times, fields): the newest values at each time. NaN before the first, or once stale."""
        index = np.searchsorted(self.time, clock, "right") - 1
        fresh = (index >= 0) & (clock - self.time[index] <= timeout)
        return np.where(fresh[:, None], self.values[index], np.nan)

    def at(self, clock: Array) -> Array:
        """(times, fields): interpolated. NaN in a gap."""
        after = np.searchsorted(self.time, clock).clip(max=len(self.time) - 1)
        gap = self.time[after] - self.time[np.maximum(after - 1, 0)]
        near = np.abs(self.time[after] - clock) < 0.02
        inside = (self.time[0] <= clock) & (clock <= self.time[-1]) & (gap <= _LONGEST_GAP)
        values = np.column_stack([np.interp(clock, self.time, field) for field in self.values.T])
        return np.where(
            inside[:, None], values, np.where(near[:, None], self.values[after], np.nan)
        )

    def mean_until_next(self, clock: Array, timeout: float | None = None) -> Array:
        """(times, fields): the mean from each time to the next, as a command that is held.

        The messages are samples of a faster signal. With a timeout they are the commands
        themselves, and each is held for at most that long.
        """
        steps = np.r_[np.diff(clock), 0].clip(max=_LONGEST_GAP)
        times = (clock + share * steps for share in (np.arange(8) + 0.5) / 8)
        return sum(self.at(t) if timeout is None else self.latest(t, timeout) for t in times) / 8  # type: ignore[return-value]


def from_ned(vectors: Array) -> Array:
    """(count, 3): east, north and up."""
    return vectors[:, [1, 0, 2]] * [1, 1, -1]


def attitudes(time: Array, quaternions: Array) -> Series:
    """From (count, 4) x, y, z, w that turn forward-right-down into north-east-down."""
    series = Series.of(time, *quaternions.T)
    known = np.linalg.norm(series.values, axis=1) > 0.5
    turned = np.full_like(series.values, np.nan)
    if known.any():
        ours = (_NED * Rotation.from_quat(series.values[known]) * _FRD).as_quat()
        signs = np.where((ours[1:] * ours[:-1]).sum(axis=1) < 0, -1, 1)  # So as to interpolate.
        turned[known] = ours * np.r_[1, signs].cumprod()[:, None]
    return Series(series.time, turned)


def changes(values: Array) -> Array:
    """(rows,): whether any of the (rows, fields) differs from the row before."""
    return np.r_[False, (np.abs(np.diff(values, axis=0)) > 0).any(axis=1)]


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Silence a library that prints a line for each bad byte, and name its failure as damage."""
    with Path(os.devnull).open("w") as sink, redirect_stdout(sink), redirect_stderr(sink):
        try:
            yield
        except MemoryError:
            raise
        except Exception as error:  # Both libraries raise plain Exceptions, among much else.
            cause = type(error).__name__
            raise ValueError(f"this {kind} is damaged, or cut off at its start ({cause})") from None


@contextmanager
def mentioning(damage: str) -> Iterator[None]:
    """Add a file's damage to a refusal, since it may be why something is missing."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"it {damage}, and {error}" if damage else str(error)) from None


def states(name: str, estimate: Series, attitude: Series | None, landed: Array | None) -> Log:
    """A log with no commands yet, from positions and velocities in north-east-down.

    It is refused here if it has no flight, since the commands are then seldom logged either.
    """
    time, (position, velocity) = estimate.time, map(from_ned, np.hsplit(estimate.values, 2))
    log = Log(
        name=name,
        row=np.arange(len(time)),
        time=time,
        position=position,
        velocity=velocity,
        command=np.full((len(time), 3), np.nan),
        attitude=None if attitude is None else _unit(attitude.at(time)),
        landed=landed,
        onboard=True,
    )
    if (landed is not None and landed.all()) or not (np.abs(velocity) > _AT_REST).any():
        raise ValueError(f"it holds no flight: the vehicle is on the ground from {log.span()}")
    return log


def with_velocities(log: Log, setpoints: Array, sent: Array, modes: Mapping[str, Array]) -> Log:
    """The log with these (rows, 3) setpoints, in north-east-down.

    Args:
        log: From `states`.
        setpoints: NaN where there is none.
        sent: (rows,) whether they came from outside, as the shield's will. The flight controller
            adds feedforward to its own, so the two are different systems, and cannot share a model.
        modes: By the name of each flight mode, (rows,) when it was in use.
    """
    known = np.asarray(np.isfinite(setpoints).all(axis=1))
    unusable = _by_mode(~known, modes, "a velocity setpoint")
    flying = known if log.landed is None else known & ~log.landed
    enough = np.diff(log.time)[(sent & flying)[1:]].clip(max=_LONGEST_GAP).sum() >= _ENOUGH_SENT
    if enough:
        unusable["on the flight controller's own setpoints, not on velocities sent to it"] = ~sent
    return replace(
        log,
        command=from_ned(setpoints),
        unusable={**unusable, **log.unusable},
        position_loop=bool(not enough and (flying & ~sent).any()),
    )


def with_attitudes(log: Log, setpoints: Array, throttle: Array, modes: Mapping[str, Array]) -> Log:
    """The log with these (rows, 4) setpoints, and this throttle scaled so that 9.81 hovers."""
    assert log.attitude is not None
    known = np.isfinite(np.c_[setpoints, throttle]).all(axis=1)
    flying = known & np.isfinite(log.attitude).all(axis=1)
    flying &= True if log.landed is None else ~log.landed
    lift = throttle[flying] * body_up(log.attitude[flying])[:, 2] if flying.any() else np.zeros(0)
    if not (lift > 0.02).any():
        raise ValueError("the vehicle flies, but no attitude and throttle are commanded meanwhile")
    hover = float(np.median(lift[lift > 0.02]))
    return replace(
        log,
        command=_unit(setpoints),
        thrust=GRAVITY * throttle / hover,
        hover_throttle=hover,
        unusable={**_by_mode(~known, modes, "an attitude setpoint"), **log.unusable},
    )


def warn_if_cut(log: Log, damage: str) -> None:
    """Warn of the damage that the reader saw, or else of a log that stops in mid-air."""
    upright = log.attitude is None or not (log.attitude[-1, :2] ** 2).sum() > 0.25
    if not damage and log.landed is not None and not log.landed[-1] and upright:
        damage = "ends in the air, so it may be cut off"
    if damage:
        warnings.warn(f"{log.name} {damage}; what it holds is read: {log.span()}", stacklevel=2)


def _by_mode(lacking: Array, modes: Mapping[str, Array], what: str) -> dict[str, Array]:
    # A command lasts until the next row, so the row before a change of mode may lack one too.
    row = np.arange(len(lacking)) + np.r_[lacking[1:], False]
    named = {f"in {mode}, without {what}": lacking & when[row] for mode, when in modes.items()}
    return named | {f"without {what}": lacking}


def _unit(quaternions: Array) -> Array:
    return np.asarray(quaternions / np.linalg.norm(quaternions, axis=1, keepdims=True).clip(1e-9))
