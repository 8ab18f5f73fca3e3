"""Naming a log's wrong units, frames and quaternion order, from the physics that they break."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fastrack_gym.fitting.log import Log
from fastrack_gym.fitting.phases import UPSET
from fastrack_gym.fitting.samples import GRAVITY, STEP, Samples, body_up, smooth
from shields.arrays import Array

_COLUMNS = {"attitude": "the measured attitude", "command": "the commanded attitude"}
_MISTAKES = {
    "its quaternion is in the order w, x, y, z; the columns are x, y, z, w": lambda q: np.roll(
        q, -1, axis=1
    ),
    "its quaternion is in the wrong order, with w third": lambda q: np.roll(q, 1, axis=1),
    "its quaternion turns world to body, or z points down; it must turn body to world, with z up": (
        lambda q: q * [-1, -1, -1, 1]
    ),
}


def check_conventions(stretches: Sequence[Log]) -> None:
    """Refuse one file's stretches unless the motion and the commands agree."""
    samples = Samples.join(stretches)
    first, last = stretches[0], stretches[-1]
    where = f"{first.name}: from {first.place(0)} to {last.place(-1)}"
    if first.onboard:  # Its conventions are known, so a poor match is the vehicle's own.
        return
    if fault := _velocity_fault(samples):
        raise ValueError(f"{where}: {fault}")
    if first.kind == "velocity":
        if fault := _setpoint_fault(samples):
            raise ValueError(f"{where}: {fault}")
        return
    for column, label in _COLUMNS.items():
        if not (fault := _attitude_fault(stretches, column)):
            continue
        for mistake, undo in _MISTAKES.items():
            mended = [replace(s, **{column: undo(getattr(s, column))}) for s in stretches]
            if not _attitude_fault(mended, column):
                raise ValueError(f"{where}: {label} is wrong: {mistake}")
        raise ValueError(f"{where}: {label} {fault}")
    hover = GRAVITY + np.median(samples.control[samples.usable, 2])
    if not GRAVITY / 4 < hover < 4 * GRAVITY:
        raise ValueError(
            f"{where}: it hovers at a thrust of {hover:.3g}; log thrust in m/s², where hovering "
            "takes about 9.81, not in newtons, counts or a share of full throttle"
        )


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.abs(values) ** 2)))


def _velocity_fault(samples: Samples) -> str:
    moved = smooth(np.gradient(samples.position, STEP, axis=0))[samples.usable]
    velocity = smooth(samples.velocity)[samples.usable]
    for axis, name in enumerate("xyz"):  # Quantiles, since an estimator may reset its position.
        rate, logged = moved[:, axis], velocity[:, axis]
        miss, size = np.quantile(np.abs([rate - logged, logged]), 0.9, axis=1)
        # A height from a barometer wanders, so in z only a wrong sign or scale is refused.
        scaled = not 0.4 * (logged @ logged) < rate @ logged < 2.5 * (logged @ logged)
        if miss > 0.15 + 0.4 * size and (axis < 2 or scaled):
            return (
                f"v{name} is not the rate of {name}; give seconds, metres and m/s, with the "
                "velocity in the world's axes, not the body's"
            )
    return ""


def _setpoint_fault(samples: Samples) -> str:
    """How the velocities sent differ from those flown by more than a lag, if they do."""
    rows = np.flatnonzero(samples.usable)[::5]
    flown, sent = smooth(samples.velocity)[rows], smooth(samples.control)
    for axis, name in enumerate("xyz"):
        if flown[:, axis].std() > 0.3 and not np.ptp(samples.control[:, axis]) > 1e-6:
            return f"v{name} changes but cmd_v{name} never does, so that command was not logged"
    for name, weights in (("cmd_vx and cmd_vy", [1, 1j, 0]), ("cmd_vz", [0, 0, 1 + 0j])):
        effect = flown @ weights
        if _rms(effect) < 0.2:  # Too still to tell. The fit will say so.
            continue
        causes = [sent[rows - shift] @ weights for shift in range(0, 120, 10)]
        # The earlier commands that the motion is most like, under any one turn and scale.
        likeness = [
            np.vdot(c, effect) / len(rows) / max(_rms(c), 1e-9) / _rms(effect) for c in causes
        ]
        ratio = _rms(effect) / max(_rms(causes[0]), 1e-9)
        if not 0.1 < ratio < 10:
            wrong = f"{max(ratio, 1 / ratio):.3g} times too {'small' if ratio > 1 else 'large'}"
            return f"{name}: {wrong} for the velocity flown; give m/s"
        turn = max(likeness, key=abs)
        if max(np.real(likeness)) < 0.6 or (abs(turn) > 0.8 and abs(np.angle(turn, deg=True)) > 20):
            return (
                f"the vehicle does not fly the way of {name}: log the commands in the same world "
                "axes as the velocity, with z up, not in the body's or in north-east-down"
            )
    return ""


def _attitude_fault(stretches: Sequence[Log], column: str) -> str:
    """How the tilt fails to explain the horizontal acceleration, if it does."""
    upright = np.concatenate([body_up(getattr(stretch, column))[:, 2] for stretch in stretches])
    if np.mean(upright < UPSET) > 0.1:
        return (
            "is often on its side or upside down: was it made from degrees taken for radians, or "
            "does the quaternion's order change?"
        )
    samples = Samples.join(stretches)
    rows = np.flatnonzero(samples.usable)[::5]

    def planar(values: Array, shift: int = 0) -> Array:
        points = values[rows - shift, :2] @ [1, 1j]
        return np.asarray(points - points.mean())

    acceleration, velocity = planar(samples.acceleration), planar(smooth(samples.velocity))
    if _rms(acceleration) < 0.25:  # Too still to tell. The fit will say so.
        return ""

    def undragged(points: Array) -> Array:
        return points - velocity * np.vdot(velocity, points).real / np.vdot(velocity, velocity).real

    tilt = GRAVITY * smooth(samples.slope if column == "attitude" else samples.control)
    effect = undragged(acceleration)
    shifts = [0] if column == "attitude" else range(0, 65, 5)
    cause = min((undragged(planar(tilt, s)) for s in shifts), key=lambda c: _rms(c - effect))
    ratio = _rms(effect) / max(_rms(cause), 1e-9)
    if not 0.2 < ratio < 5:
        return (
            f"tilts {max(ratio, 1 / ratio):.2g} times too {'little' if ratio > 1 else 'much'} for "
            "the acceleration: were degrees and radians mixed up?"
        )
    turn = np.vdot(cause, effect) / (len(rows) * _rms(cause) * _rms(effect))
    mirrored = any(
        _rms(part(effect)) > 0.25 and np.mean(part(effect) * part(cause)) < 0
        for part in (np.real, np.imag)
    )
    if mirrored or abs(turn) < 0.5 or abs(np.angle(turn, deg=True)) > 20:
        return (
            "does not tilt the way the vehicle accelerates: check the quaternion's order "
            "(x, y, z, w), the signs of roll and pitch, the yaw, z up, and degrees for radians"
        )
    return ""
