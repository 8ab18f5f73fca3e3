"""What the two kinds of model share: the folds that test them, and the result of that test."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
from scipy import ndimage

from fastrack_gym.fitting.samples import STEP
from shields.arrays import Array

FOLDS = 4
MAX_DELAY = 0.5  # s
MORE = "fly longer, with sharp changes of velocity along x, y and z"
_BLOCK = 5.0  # s: the longest run of samples held out together
_APART = 0.5  # s around held-out samples that are not fitted either

Response = TypeVar("Response", covariant=True)


@dataclass(frozen=True)
class Identified(Generic[Response]):
    """The model of the horizontal axes or the vertical one, and how well it does.

    Each held-out figure comes from a fit that left out the fold of that sample.

    Attributes:
        axes: Its axes, among 0, 1 and 2.
        response: The model's numbers, fitted to all the flights.
        residual: (samples, axes) what the held-out model misses. NaN where unusable.
        predicted: (samples, axes) what the held-out model predicts, m/s. Likewise.
        actual: (samples, axes) the same as measured. Likewise.
        guessed: (samples, axes) the same as guessed with no model. Likewise.
        worst: The most that is missed, held out or by `response` itself.
        worst_sample: Where that is.
        sharpness: How much the commands change in ways that show the lag and the delay.
    """

    axes: list[int]
    response: Response
    residual: Array
    predicted: Array
    actual: Array
    guessed: Array
    worst: float
    worst_sample: int
    sharpness: float

    @property
    def name(self) -> str:
        """What the game calls it."""
        return "vertical" if self.axes == [2] else "horizontal"

    @property
    def error(self) -> Array:
        """(axes,): the RMS error of the held-out prediction, m/s."""
        return np.sqrt(np.nanmean((self.predicted - self.actual) ** 2, axis=0))

    @property
    def baseline(self) -> Array:
        """(axes,): the same for the guess."""
        return np.sqrt(np.nanmean((self.guessed - self.actual) ** 2, axis=0))


def folds(usable: Array) -> Iterator[tuple[Array, Array]]:
    """For each fold, (samples,) which to fit and (samples,) which to hold out."""
    block = min(round(_BLOCK / STEP), usable.sum() // (2 * FOLDS))
    fold = np.cumsum(usable) // block % FOLDS
    for index in range(FOLDS):
        held = usable & (fold == index)
        apart = usable & ~ndimage.maximum_filter1d(held, 2 * round(_APART / STEP) + 1)
        yield apart if apart.sum() > block else usable & ~held, held
