"""From a range image to the *clearance* of each pixel, and the least clearance of any footprint.

Obstacles are made of balls or cubes that are at least `thickness` across. Shrink one toward any of
its points, and you have a ball of any smaller radius r in the obstacle, whose centre is within
√3 r of that point. Take the one that just fills the `gap`, which is the greatest angle from a
direction to the ray of its pixel. The ray of the centre's pixel meets that ball before it has gone
as far as the centre. A pixel's clearance is the distance within which it holds no such centre.

A pixel with no return proves nothing by itself. But a larger ball, which fills the wider gap to the
rays that did return, would have stopped one of those. That gives it a shorter clearance, or none.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from shields.arrays import Array
from shields.compiled import greater, inlined, kernel, lesser
from shields.sensing.projection import (
    Projection,
    direction,
    footprint,
    gap_angle,
    in_view,
    pixels_of,
)

NO_RETURN = np.float32(-1.0)  # In a range image.
CORNER = math.sqrt(3.0)  # From a cube's centre to its corner, in radii of the ball inside it.
WIDEST_GAP = math.radians(15.0)  # The proof needs CORNER × sin(gap) to stay well below 1.
WIDEST_BRIDGE = math.radians(4.0)  # Wider gaps take long to bridge, and free little.
LEVELS = 6
PATCHES = 20_000  # Holes are bridged in about so many patches of pixels.
_SENSOR_AXES: Any = tuple(tuple(row) for row in np.eye(3, dtype=np.float32))
_POINT: Any = tuple(np.zeros(3, np.float32))
_FAR: Any = np.float32(np.inf)


class RangeImage(NamedTuple):
    """A range image, with room for what is computed from it.

    Attributes:
        minima: (levels, rows, columns). The first level is the image. Fill it with the metres for
            which each ray is known to be clear, or NO_RETURN. The later ones hold the least
            clearance in the window of pixels that starts at each pixel.
        windows: (levels, 2): the rows and columns in each level's window.
        levels: (2, n): the last level whose window fits in so many rows, or so many columns.
        patch: The rows and columns of pixels in a patch.
        gaps, widths: (patch rows, patch columns): the widest gap at a patch's holes, and the
            widest angle between the returns on either side of one.
        nearest: Likewise, a patch's nearest return.
        runs: (2, columns): the returns above and below the last hole in each column.
        line: (columns,): work space.
    """

    minima: Array
    windows: Array
    levels: Array
    patch: tuple[int, int]
    gaps: Array
    widths: Array
    nearest: Array
    runs: Array
    line: Array


def make_range_image(projection: Projection) -> RangeImage:
    """Room for one sensor's scans. Windows and patches are about as tall as wide, in angle."""
    shape = np.array([projection.rows, projection.columns])
    pitch = 1 / np.abs([projection.row_scale, projection.column_scale])
    windows = [np.ones(2, np.int64)]
    while len(windows) < LEVELS:
        angles = windows[-1] * pitch
        windows.append(windows[-1] * np.where(angles < 1.5 * angles.min(), 2, 1))
    sizes = np.array(windows)
    levels = [np.searchsorted(size, np.arange(sizes.max() + 1), "right") - 1 for size in sizes.T]
    side = math.sqrt((shape * pitch).prod() / PATCHES)
    patch = np.clip(np.round(side / pitch), 1, shape).astype(int)
    gaps, widths, nearest = np.zeros((3, *-(-shape // patch)), np.float32)
    return RangeImage(
        np.zeros((LEVELS, *shape), np.float32),
        sizes,
        np.array(levels),
        (int(patch[0]), int(patch[1])),
        gaps,
        widths,
        nearest,
        np.zeros((2, projection.columns), np.int64),
        np.zeros(projection.columns, np.float32),
    )


@inlined
def sure_range(thickness: float, gap: float) -> float:
    """The distance within which a ball of this diameter cannot fall between the rays."""
    return thickness / (2 * math.sin(gap)) if gap <= WIDEST_GAP else 0.0


@inlined
def _across_run(place: int, before: int, after: int, size: int) -> float:
    """The most pixels from a point of a hole to a return, given those at the ends of its run."""
    back = place - before + 0.5 if before >= 0 else np.inf
    ahead = after - place + 0.5 if after < size else np.inf
    return min(back, ahead, (back + ahead - 1.0) / 2)


@kernel
def _measure_holes(projection: Projection, image: RangeImage) -> bool:
    """Fill `gaps` and `widths` from the runs of holes, and say whether there is any hole."""
    ranges, rows, columns = image.minima[0], projection.rows, projection.columns
    image.gaps[:], image.widths[:], image.runs[1] = 0.0, 0.0, -1
    row_pitch, column_pitch = 1 / abs(projection.row_scale), 1 / abs(projection.column_scale)
    any_hole = False
    for row in range(rows):
        before, after, pixels = -1, -1, ranges[row]
        gaps, widths = image.gaps[row // image.patch[0]], image.widths[row // image.patch[0]]
        for column in range(columns):
            if pixels[np.uintp(column)] >= 0:
                continue
            if column > after:
                before, after = column - 1, column + 1
                while after < columns and pixels[np.uintp(after)] < 0:
                    after += 1
            if row > image.runs[1, column]:
                below = row + 1
                while below < rows and ranges[below, column] < 0:
                    below += 1
                image.runs[0, column], image.runs[1, column] = row - 1, below
            above, below = image.runs[0, column], image.runs[1, column]
            sideways = _across_run(column, before, after, columns)
            upright = _across_run(row, above, below, rows)
            gap = min(gap_angle(projection, 0.5, sideways), gap_angle(projection, upright, 0.5))
            patch = np.uint32(column) // np.uint32(image.patch[1])
            width = min((after - before) * column_pitch, (below - above) * row_pitch)
            gaps[patch], widths[patch] = max(gaps[patch], gap), max(widths[patch], width)
            any_hole = True
    return any_hole


@kernel
def _find_nearest(image: RangeImage) -> None:
    """Fill `nearest`."""
    ranges, line, (tall, wide) = image.minima[0], image.line, image.patch
    for patch_row in range(len(image.nearest)):
        line[:] = _FAR
        for row in range(patch_row * tall, min((patch_row + 1) * tall, len(ranges))):
            pixels = ranges[row]
            for column in range(len(line)):
                line[column] = lesser(line[column], pixels[column] if pixels[column] >= 0 else _FAR)
        for patch in range(image.nearest.shape[1]):
            least = _FAR
            for column in range(patch * wide, min((patch + 1) * wide, len(line))):
                least = lesser(least, line[np.uintp(column)])
            image.nearest[patch_row, patch] = least


@kernel
def _survey_cone(
    projection: Projection, image: RangeImage, axis: Any, angle: float
) -> tuple[float, float]:
    """The widest gap and the nearest return in a cone. Beyond the view, the gap is endless."""
    bounds = footprint(projection, _SENSOR_AXES, axis, _POINT, np.float32(min(angle, 1.0)))
    top, bottom, first, stop = pixels_of(projection, bounds)
    gap, nearest, (tall, wide) = 0.0 if in_view(projection, bounds) else np.inf, _FAR, image.patch
    while stop > first:
        for row in range(top // tall, (bottom + tall - 1) // tall):
            for patch in range(first // wide, (min(stop, projection.columns) + wide - 1) // wide):
                gap = max(gap, image.gaps[np.uintp(row), np.uintp(patch)])
                nearest = lesser(nearest, image.nearest[np.uintp(row), np.uintp(patch)])
        first, stop = 0, stop - projection.columns
    return gap, nearest


@inlined
def _bridge(
    projection: Projection, image: RangeImage, row: int, column: int, thickness: float
) -> float:
    """The clearance of the holes in a patch."""
    tall, wide = image.patch
    axis = direction(projection, (row + 0.5) * tall, (column + 0.5) * wide)
    own = gap_angle(projection, tall / 2, wide / 2)
    gap = max(image.gaps[row, column], gap_angle(projection, 0.5, 0.5))
    while gap <= WIDEST_BRIDGE:
        shrink = 1.0 - CORNER * math.sin(gap)
        aside = own + math.asin(1.0 / shrink - 1.0)  # To the centre of a ball that fills the gap.
        widest = _survey_cone(projection, image, axis, aside)[0]
        if widest <= gap:
            nearest = _survey_cone(projection, image, axis, aside + gap)[1]
            return shrink * min(nearest, sure_range(thickness, gap))
        gap = widest
    return 0.0


@kernel
def bridge_holes(projection: Projection, image: RangeImage, thickness: float, holes: float) -> None:
    """Give each pixel with no return its clearance.

    That also ends where the hole is `holes` metres wide, since it may be a thin, dark obstacle.
    """
    if not _measure_holes(projection, image):
        return
    _find_nearest(image)
    ranges, (tall, wide) = image.minima[0], image.patch
    for row in range(len(image.gaps)):
        for column in range(image.gaps.shape[1]):
            gap = image.gaps[row, column]
            if gap > 0.0:
                bridge = 0.0
                if gap <= WIDEST_BRIDGE and holes > 0.0:
                    bridge = _bridge(projection, image, row, column, thickness)
                    bridge = min(bridge, holes / image.widths[row, column])
                for pixel_row in range(row * tall, min((row + 1) * tall, len(ranges))):
                    pixels = ranges[pixel_row, column * wide : (column + 1) * wide]
                    for pixel in range(len(pixels)):
                        pixels[pixel] = pixels[pixel] if pixels[pixel] >= 0 else bridge


@kernel
def tabulate_minima(image: RangeImage) -> None:
    """Fill the later levels of `minima`, each from four windows of the level before."""
    _, rows, columns = image.minima.shape
    for level in range(1, len(image.minima)):
        tall, wide = image.windows[level, 0], image.windows[level, 1]
        down, along = tall - image.windows[level - 1, 0], wide - image.windows[level - 1, 1]
        for row in range(rows - tall + 1):
            upper, lower = image.minima[level - 1, row], image.minima[level - 1, row + down]
            upper_next, lower_next, least = upper[along:], lower[along:], image.minima[level, row]
            for column in range(columns - wide + 1):
                near = lesser(upper[column], lower[column])
                least[column] = lesser(near, lesser(upper_next[column], lower_next[column]))


@inlined
def _window(image: RangeImage, rows: int, columns: int) -> tuple[Any, int, int]:
    """The level, rows and columns of the largest window that fits in so many pixels."""
    most = image.levels.shape[1] - 1
    by_rows, by_columns = np.uintp(min(rows, most)), np.uintp(min(columns, most))
    level = np.uintp(min(image.levels[0, by_rows], image.levels[1, by_columns]))
    return level, image.windows[level, 0], image.windows[level, 1]


@inlined
def _least(image: RangeImage, top: int, bottom: int, first: int, stop: int, enough: Any) -> Any:
    """The least clearance in a rectangle, or else one that is no more than `enough`."""
    level, tall, wide = _window(image, bottom - top, stop - first)
    last_row, last_column, minima = np.uintp(bottom - tall), np.uintp(stop - wide), image.minima
    least, row, column = minima[level, last_row, last_column], top, first
    while True:  # Windows from the first corner on, and those that end at the far edges.
        i, j = np.uintp(row), np.uintp(column)
        edges = lesser(minima[level, i, last_column], minima[level, last_row, j])
        least = lesser(least, lesser(minima[level, i, j], edges))
        wraps = column + 2 * wide >= stop
        row, column = row + tall * wraps, first if wraps else column + wide
        if (least <= enough) | (wraps & (row + tall >= bottom)):
            return least


@inlined
def clears(image: RangeImage, pixels: tuple[int, int, int, int], distance: Any) -> bool:
    """Whether all these pixels, from `pixels_of`, have more clearance than `distance`."""
    (top, bottom, first, stop), columns = pixels, image.minima.shape[2]
    if stop > columns and _least(image, top, bottom, 0, stop - columns, distance) <= distance:
        return False
    return _least(image, top, bottom, first, min(stop, columns), distance) > distance


@inlined
def partly_clears(
    image: RangeImage, pixels: tuple[int, int, int, int], size: Any, distance: Any
) -> bool:
    """Whether any of 16 windows of up to this size among them does: a quick guess."""
    (top, bottom, first, stop), columns = pixels, image.minima.shape[2]
    tall, wide = max(size[0], 1), max(size[1], 1)
    if bottom - top < tall or stop - first < wide:
        return False
    if (stop - first) * 2 > columns:  # Too near to judge by a few windows.
        return True
    level, tall, wide = _window(image, tall, wide)
    furthest = NO_RETURN
    for along in range(1, 8, 2):
        column = first + ((stop - first - wide + 1) * along >> 3)
        column = column - columns if column >= columns else min(column, columns - wide)
        for down in range(1, 8, 2):
            row = np.uintp(top + ((bottom - top - tall + 1) * down >> 3))
            furthest = greater(furthest, image.minima[level, row, np.uintp(column)])
    return furthest > distance
