"""How a pinhole camera's depth image becomes a range image."""

from typing import Any

import numpy as np

from shields.arrays import Array, finite
from shields.compiled import greater, kernel
from shields.sensing.clearance import NO_RETURN
from shields.sensing.limits import MAX_RAYS
from shields.sensing.projection import Projection

# A pose times this has x forward and z up, if it had x right, y down and z forward.
FROM_OPTICAL = np.array([[0, -1, 0, 0], [0, 0, -1, 0], [1, 0, 0, 0], [0, 0, 0, 1]], float)
MAX_SLOPE = 30.0  # Of a ray at the image's edge: 88° from the axis.
_ZERO, _ONE, _NAN, _ENDLESS = np.array([0.0, 1.0, np.nan, np.inf], np.float32)


def checked_depth(depth: Any) -> Array:
    """(rows, columns) in 32 bits."""
    try:
        image = np.ma.filled(depth, 0)
    except (TypeError, ValueError):
        image = np.asarray(None)
    if image.dtype.kind not in "fiu":
        raise ValueError(f"the depth image must be numbers, not {depth!r:.80}")
    if image.ndim != 2 and image.size:
        raise ValueError(f"the depth image must have shape (rows, columns), not {image.shape}")
    if image.size > MAX_RAYS:
        raise ValueError(f"the depth image passes the limit of {MAX_RAYS:,} pixels")
    if image.dtype.kind == "u" and image.any():
        raise ValueError(
            f"the depth image is {image.dtype}, as a camera's raw millimetres or other counts are: "
            "scale it to metres, as floats"
        )
    with np.errstate(over="ignore"):
        return np.array(image, np.float32, order="C")


def pinhole(intrinsics: Any, rows: int, columns: int) -> Projection:
    """From (fx, fy, cx, cy) in pixels, where the first pixel's middle is at (0, 0)."""
    fx, fy, cx, cy = finite(intrinsics, (4,), "the intrinsics (fx, fy, cx, cy)").tolist()
    inside = -0.5 <= cx <= columns - 0.5 and -0.5 <= cy <= rows - 0.5
    if not (inside and columns / 2 < fx * MAX_SLOPE and rows / 2 < fy * MAX_SLOPE):
        raise ValueError(
            f"the intrinsics ({fx:g}, {fy:g}, {cx:g}, {cy:g}) do not fit an image of {rows} rows "
            f"and {columns} columns: they are (fx, fy, cx, cy), in pixels"
        )
    return Projection(False, rows, columns, -fy, cy + 0.5, -fx, cx + 0.5)


@kernel
def read_depth(
    projection: Projection,
    depth: Array,
    short: float,
    least_range: float,
    most_range: float,
    endless_is_clear: bool,
    clear: Array,
    hits: Array,
) -> None:
    """Fill the image of how far each ray is `clear`, and the (3, pixels) `hits`, with NaN for none.

    It ends `short` of each return. That and the ranges are depths, but `clear` is along the rays.
    """
    error, near, far = np.float32(short), np.float32(least_range), np.float32(most_range)
    step = np.float32(1.0 / projection.column_scale)
    first = np.float32((0.5 - projection.column_zero) / projection.column_scale)
    for row in range(projection.rows):
        up = np.float32((row + 0.5 - projection.row_zero) / projection.row_scale)
        depths, clears, start = depth[row], clear[row], row * projection.columns
        xs, ys, zs = hits[0, start:], hits[1, start:], hits[2, start:]
        for column in range(len(depths)):
            left, x = first + step * np.float32(np.int32(column)), depths[column]
            length = np.sqrt(_ONE + left * left + up * up)
            returned = (x > _ZERO) & (x >= near) & (x < _ENDLESS)
            metres = (x if returned else far) - error
            known = returned | (endless_is_clear & (x == _ENDLESS))
            clears[column] = greater(metres, _ZERO) * length if known else NO_RETURN
            x = x if returned & (x <= far) else _NAN
            xs[column], ys[column], zs[column] = x, x * left, x * up
