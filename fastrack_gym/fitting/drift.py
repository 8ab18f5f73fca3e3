"""Whether a measured state strays from its model faster than a game allows.

A game lets a state's rate differ from the model's by up to some limit, and each measurement differ
from the state by up to its noise. Call the measurement less the model's integral the drift. Then a
flight could have come from the game exactly if, for every two measurements,

    |change of drift| <= limit * time between them + 2 * noise.
"""

from collections.abc import Sequence

import numpy as np
from scipy.integrate import cumulative_trapezoid

from fastrack_gym.fitting.log import Log, runs
from shields.arrays import Array


def excess(
    time: Array, drift: Array, limit: float, noise: float, shortest: float = 0.0
) -> tuple[Array, Array]:
    """By how much each row breaks the rule at worst, and the earlier row with which it does so.

    Both are (rows,). Pairs that are less than `shortest` seconds apart do not count.
    """
    rows = np.arange(len(time))
    latest = np.minimum(np.searchsorted(time, time - shortest, "right"), rows) - 1
    worst, partners = np.full(len(time), -np.inf), np.zeros(len(time), int)
    for sign in (1, -1):
        level = sign * drift - limit * (time - time[0])
        lowest = np.maximum.accumulate(np.where(level == np.minimum.accumulate(level), rows, 0))
        rise = np.where(latest >= 0, level - level[lowest[latest]] - 2 * noise, -np.inf)
        partners, worst = np.where(rise > worst, lowest[latest], partners), np.maximum(rise, worst)
    return worst, partners


def least_limit(
    time: Array, drift: Array, noise: float, shortest: float = 0.0
) -> tuple[float, int]:
    """The least limit under which the rule holds, and the row in the middle of the worst pair."""
    limit, middle = 0.0, 0
    while True:  # Each round raises the limit to what its worst pair needs.
        over, partners = excess(time, drift, limit, noise, shortest)
        last = int(over.argmax())
        if over[last] < 1e-9:
            return limit, middle
        limit += float(over[last] / (time[last] - time[partners[last]]))
        middle = (last + int(partners[last])) // 2


def breaches(time: Array, drift: Array, limit: float, noise: float) -> list[tuple[int, int]]:
    """The first and last row of the worst pair in each episode that breaks the rule."""
    over, partners = excess(time, drift, limit, noise)
    peaks = [start + int(over[start:stop].argmax()) for start, stop in runs(over > 0)]
    # Noise can take one episode in and out of the rule. Its pairs all start at the same row.
    worst_last = sorted(peaks, key=over.__getitem__)
    return sorted({int(partners[peak]): peak for peak in worst_last}.items())


def roughness(logs: Sequence[Log], name: str) -> Array:
    """(3,): the RMS of the white noise in the logs' "position" or "velocity"."""

    def spread(series: list[Array]) -> Array:
        # Fourth differences leave little of the motion, and 70 times white noise's variance.
        rough = np.concatenate([np.diff(values, 4, axis=0) for values in series])
        return np.asarray(1.48 * np.median(np.abs(rough), axis=0) / np.sqrt(70))

    plain = spread([getattr(log, name) for log in logs])
    if name == "velocity":
        return plain
    # Uneven times make a moving position look rough, but not once its motion is taken out.
    flown = (cumulative_trapezoid(log.velocity, log.time, axis=0, initial=0) for log in logs)
    steadied = [log.position - way for log, way in zip(logs, flown, strict=True)]
    return np.minimum(plain, spread(steadied))
