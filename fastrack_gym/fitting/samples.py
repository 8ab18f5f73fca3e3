"""Stretches of flight on one even clock, in the terms of a multirotor's game."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import ndimage, signal
from scipy.spatial.transform import Rotation

from fastrack_gym.fitting.log import Log
from shields.arrays import Array

GRAVITY = 9.81
STEP = 0.01  # s between samples
WINDOW = 0.4  # s: the width of the Hann window over which accelerations are averaged
_SETTLING = 1.2  # s at a stretch's start, in which commands from before it still act
_SPOILED = 0.2  # s at a stretch's end, in which a gap may have spoiled a filtered velocity


def body_up(quaternions: Array) -> Array:
    """(rows, 3): the body's z axis, in world axes."""
    return Rotation.from_quat(quaternions).as_matrix()[:, :, 2]


def slopes(quaternions: Array) -> Array:
    """(rows, 2): the tangent of the tilt toward x and y. It stays finite when upside down."""
    up = body_up(quaternions)
    return up[:, :2] / np.maximum(up[:, 2:], 0.1)


def smooth(values: Array) -> Array:
    """The average over the window, along the first axis."""
    weights = signal.windows.hann(round(WINDOW / STEP) + 1)
    return ndimage.convolve1d(values, weights / weights.sum(), axis=0, mode="nearest")


@dataclass(frozen=True)
class Samples:
    """Stretches joined end to end, sampled every STEP seconds.

    Attributes:
        position: (samples, 3) m.
        velocity: (samples, 3) m/s.
        slope: (samples, 2) as measured. Zero for logs of velocity commands.
        control: (samples, 3) the command's mean until the next sample. That is a velocity in m/s,
            or two slopes and a vertical acceleration in m/s².
        usable: (samples,) whether the window around the sample is far enough from a stretch's ends.
        stretches: The logs that were joined.
        slices: Each one's samples.
    """

    position: Array
    velocity: Array
    slope: Array
    control: Array
    usable: Array
    stretches: Sequence[Log]
    slices: Sequence[slice]

    @classmethod
    def join(cls, stretches: Sequence[Log]) -> "Samples":
        """Resample and join."""
        parts = [_resample(stretch) for stretch in stretches]
        position, velocity, slope, control, usable = map(np.concatenate, zip(*parts, strict=True))
        ends = pairwise(np.cumsum([0, *(len(part[0]) for part in parts)]).tolist())
        return cls(position, velocity, slope, control, usable, stretches, [slice(*e) for e in ends])

    @cached_property
    def acceleration(self) -> Array:
        """(samples, 3) m/s², averaged over the window."""
        return smooth(np.gradient(self.velocity, STEP, axis=0))

    @cached_property
    def coupling(self) -> Array:
        """(samples, 2) m/s²: what thrust beyond hovering adds sideways, likewise averaged."""
        return smooth(np.gradient(self.velocity[:, 2:], STEP, axis=0) * self.slope)

    @property
    def seconds(self) -> float:
        """How much is usable."""
        return float(self.usable.sum() * STEP)

    def where(self, sample: int) -> str:
        """A sample's file, and its place there."""
        index = next(i for i, samples in enumerate(self.slices) if sample < samples.stop)
        log, seconds = self.stretches[index], (sample - self.slices[index].start) * STEP
        return f"{log.name}: {log.place(int(np.searchsorted(log.time - log.time[0], seconds)))}"

    def at_rows(self, values: Array) -> Iterator[tuple[Log, Array]]:
        """Each stretch's usable rows, and these (samples,) values at the times of those rows."""
        for log, samples in zip(self.stretches, self.slices, strict=True):
            time, clock = log.time - log.time[0], np.arange(samples.stop - samples.start) * STEP
            first, last = clock[self.usable[samples]][[0, -1]]
            rows = (first <= time) & (time <= last)
            yield log[rows], np.interp(time[rows], clock, values[samples])


def delayed(control: Array, seconds: float) -> Array:
    """The mean over each step of a control that acts this much later, and is zero until then."""
    whole, part = divmod(seconds / STEP, 1)
    late = np.zeros_like(control)
    late[int(whole) :] = control[: len(control) - int(whole)]
    return np.asarray(signal.lfilter([1 - part, part], [1], late, axis=0))


def _resample(log: Log) -> tuple[Array, ...]:
    time = log.time - log.time[0]
    edges = np.arange(int(time[-1] / STEP) + 1) * STEP
    clock = edges[:-1]

    def at(times: Array, values: Array) -> Array:
        return np.column_stack([np.interp(times, time, column) for column in values.T])

    control, slope = log.command, np.zeros((len(time), 2))
    if log.kind == "attitude":
        assert log.attitude is not None and log.thrust is not None
        control = np.c_[slopes(log.command), log.thrust * body_up(log.attitude)[:, 2] - GRAVITY]
        slope = slopes(log.attitude)
    held = np.cumsum(np.r_[np.zeros((1, 3)), control[:-1] * np.diff(time)[:, None]], axis=0)
    usable = (clock >= _SETTLING + WINDOW / 2) & (clock <= time[-1] - _SPOILED - WINDOW / 2)
    measured = (at(clock, values) for values in (log.position, log.velocity, slope))
    return *measured, np.diff(at(edges, held), axis=0) / STEP, usable
