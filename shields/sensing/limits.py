"""Checks that a lidar's and a depth camera's settings and readings share."""

from typing import Any

import numpy as np

from shields.arrays import Array, finite

MAX_RAYS = 2**22
MAX_RANGE = 1000.0  # m
MAX_COORDINATE = 1e8  # m
RIGID = 2e-3  # How far a pose's matrix may be from a rotation, as when it was rounded in a file.
NO_RETURNS = "unknown", "free"


def within(value: Any, what: str, low: float, high: float, unit: str = "m") -> float:
    """The value as a float, if it lies from `low` to `high`."""
    number = float(finite(value, (), what))
    if not low <= number <= high:
        limits = f"{low:g} to {high:,.10g} {unit}".rstrip()
        raise ValueError(f"{what} must be from {limits}, not {number:g}")
    return number


def checked_sight(
    range: Any, least_range: Any, holes: Any, no_return: Any
) -> tuple[float, float, float, str]:
    """These settings, as `Lidar` describes them."""
    far = within(range, "range", 1e-3, MAX_RANGE)
    near = within(least_range, "least_range", 0, MAX_RANGE)
    if near >= far:
        raise ValueError(f"least_range must be less than the range of {far:g} m, not {near:g}")
    if not (isinstance(no_return, str) and no_return in NO_RETURNS):
        raise ValueError(f"no_return must be 'unknown' or 'free', not {no_return!r:.60}")
    return far, near, within(holes, "holes", 0, 100), no_return


def rigid_pose(pose: Any) -> tuple[Array, float]:
    """The nearest rigid pose, and a bound in radians on how far that turned it."""
    pose = finite(pose, (4, 4), "the pose")
    if np.abs(pose[3] - (0, 0, 0, 1)).max() > 1e-6:
        raise ValueError(
            f"the pose is not rigid: its last row must be [0, 0, 0, 1], not {pose[3].tolist()}. "
            "Is it transposed?"
        )
    left, scales, right = np.linalg.svd(pose[:3, :3])
    if (error := float(np.abs(scales - 1).max())) > RIGID:
        raise ValueError(
            "the pose is not rigid: its rotation scales or shears, by factors from "
            f"{scales.min():.4g} to {scales.max():.4g}"
        )
    pose[:3, :3] = left @ right
    if np.linalg.det(pose[:3, :3]) < 0:
        raise ValueError("the pose is not rigid: its rotation is a reflection")
    within(np.abs(pose[:3, 3]).max(), "the pose's distance from the origin", 0, MAX_COORDINATE)
    return pose, error


def check_metres(distances: Array, range: float, what: str) -> None:
    """Refuse a sample of returns that nearly all lie much too far away to be metres."""
    distances = distances[(distances > 0) & (distances < np.inf)]
    if len(distances) and np.mean(distances > max(100.0, 3 * range)) > 0.9:
        raise ValueError(
            f"{what} must be in metres, but the median return is at {np.median(distances):,.6g}: "
            "divide millimetres by 1000"
        )
