"""What a planner is given, and what it gives back."""

from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from shields.arrays import Array, finite
from shields.geometry import is_free

NO_MARGIN = np.zeros(3)
MAX_WAYPOINTS = 100_000
VAST = 30.0  # m: bounds this far beyond the start and the goal spread the samples too thin.
HOPELESS = 200.0  # m: this far, a search of the whole bounds is not worth a try.
NEAR = 2.0  # m: the first reach of a search close by.


@dataclass(frozen=True, eq=False)
class Problem:
    """Find a way for a point. The bound and the body's radius are already in the geometry.

    Attributes:
        start: (3,): free of the obstacles.
        goal: (3,): free of the obstacles.
        bounds: (2, 3): the box to stay in.
        obstacles: (n, 2, 3): the sensed tiles, inflated. Nothing unsensed is here.
        seed: For a planner's random numbers, so that episodes repeat.
    """

    start: Array
    goal: Array
    bounds: Array
    obstacles: Array
    seed: int

    def is_free(self, a: Any, b: Any) -> bool:
        """Whether the whole segment from `a` to `b` is free. The test is exact, not sampled."""
        a, b = np.array(a, float).reshape(3), np.array(b, float).reshape(3)
        return is_free(a, b - a, self.obstacles, self.bounds, NO_MARGIN)


class Planner(Protocol):
    """Any function, or object that can be called, with this signature."""

    def __call__(self, problem: Problem, /) -> Any:
        """Waypoints of shape (n, 3) from the start to the goal, or None if there is no way."""


def checked_path(path: Any) -> Array | None:
    """What a planner returned, as finite waypoints or None."""
    if path is None:
        return None
    if not hasattr(path, "__len__") or len(path) > MAX_WAYPOINTS:
        raise ValueError(f"the path must be a list of at most {MAX_WAYPOINTS:,} waypoints, or None")
    return finite(path, (len(path), 3), "the path") if len(path) else None


def search_near(search: Planner, problem: Problem) -> Array | None:
    """A sampling planner's path, however far away the bounds are.

    Within vast bounds it finds no way, or a way through some distant sample. It then searches again
    in ever larger boxes round the start and the goal, and the shorter path is kept.
    """
    ends = np.sort([problem.start, problem.goal], axis=0)
    beyond = np.abs(problem.bounds - ends).max()
    path = search(problem) if beyond < HOPELESS else None
    if beyond <= VAST:
        return path
    points = problem.obstacles.reshape(-1, 3) if path is None else path
    # No way need go further out than the last obstacle.
    far = np.abs(points - np.clip(points, *ends)).max(initial=0) + NEAR * (path is None)
    reach, (lows, highs) = NEAR, problem.obstacles.transpose(1, 0, 2)
    while reach < (2 * far if path is None else far):
        box = np.clip(ends + np.array([[-reach], [reach]]), *problem.bounds)
        within = problem.obstacles[((lows <= box[1]) & (highs >= box[0])).all(axis=1)]
        if (nearer := search(replace(problem, bounds=box, obstacles=within))) is not None:
            return nearer if path is None or _length(nearer) < _length(path) else path
        reach *= 2
    return path


def _length(path: Array) -> float:
    return float(np.linalg.norm(np.diff(path, axis=0), axis=1).sum())
