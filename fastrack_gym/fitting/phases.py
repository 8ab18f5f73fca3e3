"""Finding the parts of a log that are not controlled flight: the ground, and crashes."""

import numpy as np
from scipy import ndimage
from scipy.integrate import cumulative_trapezoid

from fastrack_gym.fitting.log import Log, runs
from fastrack_gym.fitting.samples import GRAVITY
from shields.arrays import Array

GROUND_EFFECT = 0.25  # m from a resting place, within which nothing counts as flight
UPSET = 0.3  # The cosine of a tilt, 73°, beyond which no multirotor is under control.
_STILL = 0.12  # m/s
_LATEST_DETECTION = 5.0  # s after a touchdown, by which a land detector has fired


def uprightness(quaternions: Array) -> Array:
    """(rows,): the cosine of the tilt."""
    return np.asarray(1 - 2 * (quaternions[:, :2] ** 2).sum(axis=1))


def is_still(log: Log, step: float) -> Array:
    """(rows,): whether the vehicle hardly moves in the second around each."""
    second = round(1 / step)
    velocity = ndimage.uniform_filter1d(log.velocity, max(second // 5, 1), axis=0)
    return np.asarray(ndimage.maximum_filter1d(np.abs(velocity).max(axis=1), second) < _STILL)


def on_ground(log: Log, step: float) -> Array:
    """(rows,): at rest on the ground, taking off or landing. `step` is the seconds between rows."""
    height = cumulative_trapezoid(log.velocity[:, 2], log.time, initial=0)  # Positions drift there.
    if log.landed is not None:
        grounded = _by_detector(log, log.landed, height)
    elif log.thrust is not None:
        grounded = _by_thrust(log, np.nan_to_num(log.thrust, nan=GRAVITY), step)
    else:
        grounded = _by_motion(log, step)
    if _ends_after_a_touchdown(log):
        grounded[_landing(log, height, 0, len(height) - 1) :] = True
    return grounded


def _by_detector(log: Log, landed: Array, height: Array) -> Array:
    """A land detector clears as the motors spin up, and fires well after the touchdown."""
    grounded = landed.copy()
    for start, stop in runs(~landed):
        if start:
            risen = height[start:stop] - np.minimum.accumulate(height[start:stop]) > GROUND_EFFECT
            grounded[start:stop] |= risen.cumsum() == 0
        if stop < len(landed):
            grounded[_landing(log, height, start, stop) : stop] = True
    return grounded


def _landing(log: Log, height: Array, start: int, landed: int) -> int:
    """The row at which a flight from `start` nears the ground, which it is on by row `landed`."""
    recent = int(np.searchsorted(log.time, log.time[landed] - _LATEST_DETECTION))
    sinking = recent + np.flatnonzero(log.velocity[recent:landed, 2] < -2 * _STILL)
    touchdown = max(sinking[-1] if len(sinking) else landed, start)
    clear = np.flatnonzero(np.abs(height[start:touchdown] - height[touchdown]) > GROUND_EFFECT)
    return int(start + clear[-1] + 1 if len(clear) else touchdown)


def _ends_after_a_touchdown(log: Log) -> bool:
    """Whether a descent has just stopped by itself. The vehicle need not have been seen to rest."""
    climb, recent = log.velocity[:, 2], log.time > log.time[-1] - _LATEST_DETECTION
    if climb[recent].min() > -4 * _STILL or abs(climb[-1]) > 2 * _STILL:
        return False
    if log.thrust is not None:
        return bool(log.thrust[-1] < GRAVITY / 4)
    return bool((log.command[log.time > log.time[-1] - 2, 2] < -3 * _STILL).all())


def _by_thrust(log: Log, thrust: Array, step: float) -> Array:
    """On the ground, the vehicle is still though its thrust is too little to hover."""
    second, still = round(1 / step), is_still(log, step)
    powered = ~still & (thrust > 0)
    hover = np.median(thrust[powered]) if powered.any() else np.inf
    resting = still & (ndimage.uniform_filter1d(thrust, second) <= 0.93 * hover)
    grounded = ndimage.minimum_filter1d(thrust <= 0.05 * hover, max(second // 5, 1)) > 0
    for start, stop in runs(thrust < 0.4 * hover):  # Idling, while the estimate may drift.
        seconds, (first, last) = (stop - start) * step, log.velocity[[start, stop - 1], 2]
        grounded[start:stop] |= seconds > 3 and abs(last - first) < 0.3 * seconds
    height = log.position[:, 2]
    for level in np.unique(height[resting].round(2)):
        spells, _ = ndimage.label(np.abs(height - level) < GROUND_EFFECT)
        touching = [*np.unique(spells[resting]), spells[0], spells[-1]]
        grounded |= np.isin(spells, touching) & (spells > 0)
    return grounded


def _by_motion(log: Log, step: float) -> Array:
    """With velocities alone, a still vehicle may be hovering, or failing to follow its commands.

    So it takes two of three signs: it is at the log's lowest, it is at an end of the log, and it
    is told to climb or to sink.
    """
    grounded, height = np.zeros(len(log.time), bool), log.position[:, 2]
    floor, half = np.quantile(height, 0.01), round(0.5 / step)
    urged = np.abs(ndimage.uniform_filter1d(np.nan_to_num(log.command[:, 2]), half)) > 2 * _STILL
    level = np.quantile(height, 0.99) < floor + GROUND_EFFECT  # Then lowest says nothing.
    for start, stop in runs(is_still(log, step)):
        place = np.median(log.position[start:stop], axis=0)
        lowest = not level and place[2] < floor + GROUND_EFFECT / 2
        at_an_end = start == 0 or stop == len(height)
        if sum([lowest, at_an_end, urged[max(start - half, 0) : stop + half].mean() > 0.3]) >= 2:
            spells, _ = ndimage.label(np.linalg.norm(log.position - place, axis=1) < GROUND_EFFECT)
            grounded |= np.isin(spells, spells[start:stop]) & (spells > 0)
    return grounded


def crashing(log: Log, step: float) -> Array:
    """(rows,): where the vehicle tumbles, or drops and hits the ground."""
    result, second = _tumbling(log, step), round(1 / step)
    lift = _vertical_acceleration(log, step)
    for start, stop in runs(lift < -0.7 * GRAVITY):
        after = log.velocity[stop + second : stop + 2 * second]
        if not (np.abs(after) > 2 * _STILL).any() and (
            stop == len(lift) or lift[stop : stop + second].max() > GRAVITY
        ):
            moving = np.abs(log.velocity[stop + second :]).max(axis=1) > 2 * _STILL
            end = stop + second + (moving.argmax() if moving.any() else len(moving))
            result[max(start - second, 0) : end] = True
    return result


def _vertical_acceleration(log: Log, step: float) -> Array:
    """(rows,) m/s², averaged over a third of a second."""
    rate = np.gradient(log.velocity[:, 2], step)
    return np.asarray(ndimage.uniform_filter1d(rate, round(1 / 3 / step)))


def _tumbling(log: Log, step: float) -> Array:
    """(rows,): from a second before the vehicle turns over, until it has been upright for two.

    It must also fall or come to rest. A quaternion in the wrong order turns it over without that.
    """
    result = np.zeros(len(log.time), bool)
    if log.attitude is None:
        return result
    upright, second = uprightness(log.attitude), round(1 / step)
    falling = _vertical_acceleration(log, step) < -GRAVITY / 2
    still = is_still(log, step)
    for start, stop in runs(ndimage.maximum_filter1d(upright < 0.7, 2 * second)):
        if not (over := np.flatnonzero(upright[start:stop] < UPSET)).size:
            continue
        onset = start + over[0]
        before = upright[:onset][~result[:onset]]
        real = falling[max(onset - second, 0) : onset + second].any()
        real |= still[onset : onset + 2 * second].any()
        if real and len(before) > second and np.mean(before < 0.5) < 0.1:
            result[max(onset - second, 0) : stop] = True
    return result
