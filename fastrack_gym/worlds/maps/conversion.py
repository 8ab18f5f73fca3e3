"""The settings that say how a file becomes a world."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastrack_gym.worlds.limits import MAX_COORDINATE, ORIGIN, UNITS
from shields.arrays import Array, finite

RESOLUTION = 0.1  # m, for a map that has none of its own.
FINEST = 1e-4  # m
CHOICES = {"unknown": ("blocked", "free"), "up": ("z", "y")}

Parts = dict[str, Any]  # The arguments of `World`.


@dataclass(frozen=True)
class Conversion:
    """The keyword arguments of `World.load`, checked. Each is None unless it was given."""

    resolution: float | None = None
    unknown: str | None = None
    bounds: Any = None
    scale: float | None = None
    up: str | None = None
    origin: Any = None

    def __post_init__(self) -> None:
        for name, least in (("resolution", FINEST), ("scale", 1e-9)):
            if (value := getattr(self, name)) is not None:
                if not least <= (number := float(finite(value, (), name))) <= MAX_COORDINATE:
                    limits = f"from {least:g} to {MAX_COORDINATE:g}"
                    raise ValueError(f"{name} must be {limits}, not {number:g}")
                object.__setattr__(self, name, number)
        for name, choices in CHOICES.items():
            if (value := getattr(self, name)) is not None and str(value) not in choices:
                raise ValueError(f"{name} must be {' or '.join(map(repr, choices))}, not {value!r}")
        if self.bounds is not None:
            object.__setattr__(self, "bounds", checked_bounds(self.bounds, f"; {ORIGIN}"))
        if self.origin is not None:
            object.__setattr__(self, "origin", finite(self.origin, (3,), "origin"))

    def to_world(self, points: Any) -> Array:
        """(..., 3): a file's points in the world's frame: moved, then scaled, then turned."""
        points = np.array(points, float, order="C")
        if self.origin is not None:
            points -= self.origin
        points *= self.scale or 1.0
        if self.up == "y":  # A quarter turn about x.
            points = points.take([0, 2, 1], axis=-1) * [1, -1, 1]
        return points

    def suggest_origin(self, points: Array) -> str:
        """Advice that names a round point amid a file's (n, 3) points, level with the lowest."""
        low, middle, _ = _spread(points)
        height = 1 if self.up == "y" else 2
        middle[height] = np.floor(low[height])
        numbers = [f"{number:.0f}" for number in middle.round() + 0.0]
        return (
            f"if it is georeferenced, give origin=[{', '.join(numbers)}] (--origin "
            f"{' '.join(numbers)}), and the start, goal and bounds relative to that"
        )

    def check_near(self, points: Array) -> None:
        """Refuse a file whose (n, 3) points lie together, far from the origin."""
        low, middle, high = self.to_world(_spread(points))
        distance = np.abs(middle).max()
        if distance > MAX_COORDINATE and distance > 2 * np.abs(high - low).max():
            raise ValueError(
                f"the map lies {distance:,.0f} m from the origin, past the limit of "
                f"{MAX_COORDINATE:,.0f} m: {self.suggest_origin(points)}"
                + f"; {UNITS}"
                * (self.scale is None)
            )

    def allow(self, names: Collection[str], kind: str) -> None:
        """Refuse any setting but these."""
        for name, value in vars(self).items():
            if value is not None and name not in names:
                raise ValueError(f"the setting {name} (--{name}) does not apply to {kind}")


def _spread(points: Array) -> Array:
    """(3, 3): the low end, the middle and the high end on each axis, but for stray points."""
    sample = np.asarray(points[:: len(points) // 10_000 + 1], float)
    sample = sample[np.isfinite(sample).all(axis=1)]
    if not len(sample):
        return np.zeros((3, 3))
    low, high = np.quantile(sample, [0.02, 0.98], axis=0, method="nearest")
    return np.array([low, (low + high) / 2, high])


def checked_bounds(bounds: Any, advice: str = f"; {UNITS}") -> Array:
    """(2, 3): walls with room between them, within the limit."""
    bounds = finite(bounds, (2, 3), "bounds")
    if (bounds[0] >= bounds[1]).any():
        raise ValueError(f"bounds are inverted or flat: {bounds.tolist()}")
    if np.abs(bounds).max() > MAX_COORDINATE:
        raise ValueError(f"bounds pass the limit of ±{MAX_COORDINATE:,.0f} m{advice}")
    return bounds
