"""A vehicle that is sent velocities: its lags and delay by least squares, and its slip."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, optimize, signal
from scipy.integrate import cumulative_trapezoid

from fastrack_gym.fitting.drift import least_limit, roughness
from fastrack_gym.fitting.model import MAX_DELAY, Identified, folds
from fastrack_gym.fitting.samples import STEP, Samples, delayed, smooth
from shields.arrays import Array

MIN_LAG, MAX_LAG = 0.05, 2.0  # s
SLIP_SPAN = 0.3  # s: the least time over which the slip is averaged
_MIN_RISE = 0.02  # s
_SLOW = 2.0  # s: the fit ignores the mean slip over this long, so that wind biases no lag


@dataclass(frozen=True)
class VelocityResponse:
    """How an axis answers the velocity that it is sent. All three are in seconds.

    rise * d(acceleration)/dt = (command(t - delay) - velocity) / lag - acceleration
    """

    lag: float
    rise: float
    delay: float

    def velocity(self, samples: Samples, axes: list[int]) -> Array:
        """(samples, axes) m/s. Each stretch starts in steady flight at its logged velocity."""
        top, bottom, _ = signal.cont2discrete(([1], [self.lag * self.rise, self.lag, 1]), STEP)
        result = np.empty((len(samples.usable), len(axes)))
        for stretch in samples.slices:
            start = samples.velocity[stretch.start, axes]
            change = delayed(samples.control[stretch][:, axes] - start, self.delay)
            result[stretch] = start + signal.lfilter(top[0], bottom, change, axis=0)
        return result


def identify(samples: Samples, axes: list[int], noise: float) -> Identified[VelocityResponse]:
    """Fit one model to these axes, whose positions are measured to within `noise` metres.

    The residual is the slip: the rate of the position less the model's velocity, in m/s. The
    logged velocity is not used for it, as the shield will not read one. What is predicted is that
    rate, and the guess is the command itself. The sharpness is the RMS rate of the commands, m/s².
    """
    usable, sent = samples.usable, smooth(samples.control[:, axes])
    rate = smooth(np.gradient(samples.position[:, axes], STEP, axis=0))

    def response_of(values: Array) -> VelocityResponse:
        lag, share, delay = values.tolist()  # A rise far beyond the lag would only ring.
        return VelocityResponse(lag, _MIN_RISE + share * lag, delay)

    def best(chosen: Array) -> VelocityResponse:
        rows = np.flatnonzero(chosen)[::4]  # Neighbours in one window say nearly the same.
        width = round(_SLOW / STEP)
        weights = ndimage.uniform_filter1d(chosen * 1.0, width)[rows, None]

        def misses(values: Array) -> Array:
            slip = rate - smooth(response_of(values).velocity(samples, axes))
            slow = ndimage.uniform_filter1d(slip * chosen[:, None], width, axis=0)[rows] / weights
            return np.asarray(slip[rows] - slow).ravel()

        limits = [MIN_LAG, 0, 0], [MAX_LAG, 1.2, MAX_DELAY]
        fits = [
            optimize.least_squares(misses, start, bounds=limits, x_scale=0.1, ftol=1e-5)
            for start in ([0.2, 0.3, 0.03], [0.6, 0.2, 0.15])
        ]
        found = response_of(min(fits, key=lambda fit: fit.cost).x)
        return VelocityResponse(*(round(value, 3) for value in vars(found).values()))

    response = best(usable)
    fitted = response.velocity(samples, axes)
    held_out = fitted.copy()
    for chosen, held in folds(usable):
        held_out[held] = best(chosen).velocity(samples, axes)[held]
    worst, where = max(_largest_slip(samples, axes, model, noise) for model in (fitted, held_out))
    predicted, actual, guessed = (
        np.where(usable[:, None], values, np.nan) for values in (smooth(held_out), rate, sent)
    )
    sharpness = float(np.gradient(sent, STEP, axis=0)[usable].std(axis=0).max())
    compared = predicted, actual, guessed
    return Identified(axes, response, actual - predicted, *compared, worst, where, sharpness)


def _largest_slip(
    samples: Samples, axes: list[int], model: Array, noise: float
) -> tuple[float, int]:
    """The largest slip from this (samples, axes) velocity, and its sample.

    It is the largest mean over SLIP_SPAN or longer, allowing only for the noise that the log
    shows: whatever more is stated is then still to spare in flight. It is also enough for every
    shorter span, with the stated noise.
    """
    shown = np.minimum(2 * roughness(samples.stretches, "position"), noise)
    found = []
    for axis, travelled in zip(
        axes, cumulative_trapezoid(model.T, dx=STEP, initial=0), strict=True
    ):
        pieces = zip(samples.at_rows(travelled), samples.stretches, samples.slices, strict=True)
        for (log, modelled), whole, stretch in pieces:
            for allowed, span in ((shown[axis], SLIP_SPAN), (noise, 0.0)):
                slip, row = least_limit(log.time, log.position[:, axis] - modelled, allowed, span)
                found.append((slip, stretch.start + int((log.time[row] - whole.time[0]) / STEP)))
    return max(found)
