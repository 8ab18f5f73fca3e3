"""A vehicle that is sent attitudes and thrusts: its gain, lag, delay and drag, by least squares."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, signal

from fastrack_gym.fitting.model import MAX_DELAY, Identified, folds
from fastrack_gym.fitting.samples import GRAVITY, STEP, Samples, smooth
from shields.arrays import Array

HORIZON = 0.5  # s over which the velocity is predicted
MAX_LAG = 1.0  # s


@dataclass(frozen=True)
class AttitudeResponse:
    """How an axis answers its control, with the slope counted as the acceleration that it gives.

        lag * d(drive)/dt = gain * (control(t - delay) - trim) - drive
        acceleration = drive - drag * velocity + coupling * vertical acceleration * slope

    Lag and delay are in s, drag in 1/s, and the drive, the control and its trim in m/s².
    The last term is horizontal only. A game cannot hold it, so it has a share of the push instead.
    """

    gain: float
    lag: float
    delay: float
    drag: float
    coupling: float = 0.0
    trim: float = 0.0

    def drive(self, control: Array) -> Array:
        """(samples, axes), for controls that are each held until the next sample."""
        keep = math.exp(-STEP / self.lag)
        whole, part = divmod(self.delay / STEP, 1)
        taps = (1 - keep) * np.array([0, 1 - part, part])
        lagged = signal.lfilter(taps, [1, -keep], control - self.trim, axis=0)
        return self.gain * np.roll(lagged, int(whole), axis=0)


def identify(samples: Samples, axes: list[int]) -> Identified[AttitudeResponse]:
    """Fit one model to these axes.

    The horizontal model has no trim, which would turn with the yaw. What it misses is residual.

    The residual is an acceleration, in m/s². What is predicted is the change of velocity over the
    next HORIZON, and the guess is no change. The sharpness is the RMS rate of the drive, in m/s³,
    less what a change of gain or drag could mimic.
    """
    vertical = axes == [2]
    control = samples.control[:, axes] * (1 if vertical else GRAVITY)
    velocity, acceleration = samples.velocity[:, axes], samples.acceleration[:, axes]
    mean_control, mean_velocity = smooth(control), smooth(velocity)

    def residual(response: AttitudeResponse) -> Array:
        modelled = response.drive(mean_control) - response.drag * mean_velocity
        return acceleration - modelled - (0 if vertical else response.coupling * samples.coupling)

    upright = 1 / np.hypot(1, np.linalg.norm(samples.slope, axis=1, keepdims=True))

    def late_tilt(response: AttitudeResponse) -> Array:
        """Thrust acts at a later tilt than it was sent for. This is push, but would bias a fit."""
        lift = GRAVITY + control
        return smooth(response.drive(lift / upright) * upright - response.drive(lift))

    def best(chosen: Array) -> AttitudeResponse:
        rows = np.flatnonzero(chosen)[::4]  # Neighbours in one window say nearly the same.
        air = () if vertical else _aerodynamics(samples, rows)

        def misses(values: Array) -> Array:  # Centred, so that a steady wind biases nothing.
            response = AttitudeResponse(*values[:4], *air)
            left = residual(response) - (values[4] * late_tilt(response) if vertical else 0)
            return (left[rows] - left[rows].mean(axis=0)).ravel()

        free = 5 if vertical else 3  # Gain, lag, delay; drag, and the share of `late_tilt`.
        limits = ([1e-3, STEP, 0, 0, 0][:free], [100, MAX_LAG, MAX_DELAY, 10, 1][:free])
        fits = [
            optimize.least_squares(misses, start[:free], bounds=limits, x_scale="jac")
            for start in ([1, 0.05, 0.03, 0.2, 0.5], [1, 0.2, 0.15, 0.2, 0.5])
        ]
        found = AttitudeResponse(*min(fits, key=lambda fit: fit.cost).x[:4].round(3).tolist(), *air)
        trim = -float(residual(found)[rows].mean()) / found.gain
        return replace(found, trim=round(trim, 3)) if vertical else found

    usable, ahead = samples.usable, round(HORIZON / STEP)
    measured = None if vertical else GRAVITY * samples.slope
    predictable = usable & np.roll(usable, -ahead)
    held_out, predicted = np.full((2, *velocity.shape), np.nan)
    for fitted, held in folds(usable):
        response = best(fitted)
        held_out[held] = residual(response)[held]
        rows = held & predictable
        predicted[rows] = _predict(response, control, velocity, measured)[rows]
    actual = np.where(predictable[:, None], np.roll(velocity, -ahead, axis=0) - velocity, np.nan)

    response = best(usable)
    sizes = np.where(usable, np.fmax(abs(held_out), abs(residual(response))).max(axis=1), 0)
    drive = response.drive(mean_control)
    rate, *others = (
        (values[usable] - values[usable].mean(axis=0)).ravel()
        for values in (np.gradient(drive, STEP, axis=0), drive, mean_velocity)
    )
    mimics = np.transpose(others)
    jerk = float(np.std(rate - mimics @ np.linalg.lstsq(mimics, rate)[0]))
    worst = int(sizes.argmax())
    compared = predicted, actual, 0 * actual
    return Identified(axes, response, held_out, *compared, sizes[worst], worst, jerk)


def _aerodynamics(samples: Samples, rows: Array) -> tuple[float, float]:
    """Horizontal drag and coupling, from the measured tilt. The commands would confuse them."""
    columns = (
        samples.acceleration[:, :2] - GRAVITY * smooth(samples.slope),
        -smooth(samples.velocity[:, :2]),
        samples.coupling,
    )
    rest, *causes = ((values[rows] - values[rows].mean(axis=0)).ravel() for values in columns)
    drag, coupling = optimize.lsq_linear(np.transpose(causes), rest, (0, [10, 1])).x
    return round(float(drag), 3), float(coupling)


def _predict(
    response: AttitudeResponse, control: Array, velocity: Array, measured: Array | None
) -> Array:
    """The change of velocity over the horizon, from the commands and what is measured now."""
    drive, keep = response.drive(control), math.exp(-response.drag * STEP)
    driven = signal.lfilter([STEP / 2, keep * STEP / 2], [1, -keep], drive, axis=0)
    ahead = round(HORIZON / STEP)
    change = np.roll(driven, -ahead, axis=0) + keep**ahead * (velocity - driven) - velocity
    if measured is not None:  # The tilt's present departure from the model fades with the lag.
        times = (np.arange(ahead) + 0.5) * STEP
        fading = np.exp(-times / response.lag - response.drag * (HORIZON - times))
        change += (measured - drive) * fading.sum() * STEP
    return change
