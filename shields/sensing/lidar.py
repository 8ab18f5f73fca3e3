"""A spinning lidar, and how its cloud of points becomes a range image."""

import math
from dataclasses import dataclass

import numpy as np

from shields.arrays import Array, finite
from shields.compiled import greater, kernel, lesser
from shields.sensing.clearance import NO_RETURN
from shields.sensing.limits import MAX_RAYS, check_metres, checked_sight, within
from shields.sensing.projection import ANGLE_ERROR, Projection, arctangent

STRAYS = 0.02  # This share of the returns may lie above or below the rings.
CROWDING = 1.75  # The most returns, on average, for each ray that has any.
_ZERO, _ENDLESS = np.array([0.0, np.inf], np.float32)


@dataclass(frozen=True)
class Lidar:
    """A lidar whose rays lie on evenly spaced rings, all the way round its z axis.

    Attributes:
        rows: How many rings.
        columns: How many rays in each ring, roughly.
        elevation: That of the lowest and the highest ring, in degrees.
        range: Metres. A point beyond it shows that its ray is clear this far, and is not a hit.
        least_range: Metres. Nearer points are dropped, and nothing nearer is freed.
        holes: The widest patch of missing returns that is bridged, in metres. Even so, it is
            bridged only as far out as no obstacle of the map's `thickness` could hide in it.
        no_return: What a ray without a point means. "unknown" frees nothing. "free" is your word
            that this lidar never loses a return, so that the ray is clear to the `range`.
    """

    rows: int = 151
    columns: int = 600
    elevation: tuple[float, float] = (-45.0, 45.0)
    range: float = 10.0
    least_range: float = 0.1
    holes: float = 0.1
    no_return: str = "unknown"

    def __post_init__(self) -> None:
        for name, least in (("rows", 2), ("columns", 12)):
            count = within(getattr(self, name), f"the lidar's {name}", least, MAX_RAYS, "")
            if count % 1:
                raise ValueError(f"the lidar's {name} must be a whole number, not {count:g}")
            object.__setattr__(self, name, int(count))
        if self.rows * self.columns > MAX_RAYS:
            raise ValueError(f"the lidar's rows × columns pass the limit of {MAX_RAYS:,}")
        low, high = finite(self.elevation, (2,), "the lidar's elevation").tolist()
        if not -90 <= low < high <= 90:
            raise ValueError(
                "the lidar's elevation must be (lowest, highest), from -90 to 90 degrees, "
                f"not ({low:g}, {high:g})"
            )
        object.__setattr__(self, "elevation", (low, high))
        names = "range", "least_range", "holes", "no_return"
        for name, value in zip(names, checked_sight(*map(vars(self).get, names)), strict=True):
            object.__setattr__(self, name, value)

    def projection(self) -> Projection:
        """With the first column looking backward, and every ray at the middle of its pixel."""
        low, high = map(math.radians, self.elevation)
        rise, turn = (self.rows - 1) / (high - low), self.columns / (2 * math.pi)
        middle = self.columns / 2 + 0.5
        return Projection(True, self.rows, self.columns, rise, 0.5 - low * rise, turn, middle)


@kernel
def _locate(projection: Projection, points: Array, places: Array) -> None:
    """Each point's distance, row and column. The distance of no return is zero."""
    distances, rows, columns = places[0], places[1], places[2]
    for index in range(len(distances)):
        x, y, z = points[index, 0], points[index, 1], points[index, 2]
        returned = x * x + y * y + z * z < _ENDLESS
        x, y, z = (x, y, z) if returned else (_ZERO, _ZERO, _ZERO)
        distances[index] = np.sqrt(x * x + y * y + z * z)
        elevation = arctangent(z, np.sqrt(x * x + y * y))
        rows[index] = elevation * projection.row_scale + projection.row_zero
        columns[index] = arctangent(y, x) * projection.column_scale + projection.column_zero


@kernel
def _sort(
    places: Array, offset: float, least_range: float, nearest: Array
) -> tuple[int, int, float, float]:
    """Keep the nearest return in each pixel.

    Returns how many lie in the view and how many do not, and the furthest that one strays from its
    pixel's middle, in rows and in columns. Those within the least range are not counted.
    """
    inside, outside, row_stray, column_stray = 0, 0, 0.0, 0.0
    for index in range(places.shape[1]):
        distance, row, column = places[0, index], places[1, index], places[2, index] - offset
        seen, counts = 0 <= row < len(nearest), distance > 0 and distance >= least_range
        if distance > 0 and seen:
            i, j = math.floor(row), math.floor(column)
            if counts:
                row_stray = greater(row_stray, abs(row - i - 0.5))
                column_stray = greater(column_stray, abs(column - j - 0.5))
            j = j - nearest.shape[1] if j >= nearest.shape[1] else j  # And -1 is the last.
            nearest[i, j] = lesser(nearest[i, j], distance)
        inside, outside = inside + (counts and seen), outside + (counts and not seen)
    return inside, outside, row_stray, column_stray


def read_scan(lidar: Lidar, points: Array, short: float) -> tuple[Projection, Array, Array, Array]:
    """Sort (n, 3) points into pixels, and measure how far their rays stray from the middles.

    Returns the projection; the image of how far each ray is clear, which ends `short` of its
    return; the pixels with no point at all; and the (3, n) hits, with NaN for none.
    """
    with np.errstate(over="ignore"):
        points = points.astype(np.float32)
    projection, places = lidar.projection(), np.empty((3, len(points)), np.float32)
    _locate(projection, points, places)
    sample = places[:, :: len(points) // 1000 | 1]
    check_metres(sample[0], lidar.range, "the points")
    # The columns may start at any azimuth. Their mean offset, taken as an angle, says which.
    phase = np.exp(2j * np.pi * (sample[2, sample[0] > 0].astype(float) - 0.5)).sum()
    offset = float(np.angle(phase)) / (2 * np.pi)
    nearest = np.full((lidar.rows, lidar.columns), _ENDLESS)
    inside, outside, row_stray, column_stray = _sort(places, offset, lidar.least_range, nearest)
    sighted = (places[0] > 0) & (places[0] >= lidar.least_range)
    if outside > STRAYS * (inside + outside):
        elevations = np.degrees((places[1, sighted] - projection.row_zero) / projection.row_scale)
        raise ValueError(
            f"the points do not fit the lidar: their elevations run from {elevations.min():.1f}° "
            f"to {elevations.max():.1f}°, and its elevation is {lidar.elevation}. Are they in its "
            "own frame, with z up?"
        )
    missing = nearest == np.inf
    _check_rings(lidar, ~missing, inside)
    projection = projection._replace(
        column_zero=projection.column_zero - offset,
        row_stray=row_stray + ANGLE_ERROR * projection.row_scale,
        column_stray=column_stray + ANGLE_ERROR * projection.column_scale,
    )
    clear = np.maximum(nearest - np.float32(short), _ZERO)
    np.putmask(clear, missing | (nearest < lidar.least_range), NO_RETURN)
    hits = np.array(points.T, order="C")
    np.putmask(hits[0], ~sighted | (places[0] > lidar.range), np.nan)
    return projection, clear, missing, hits


def fill_missing(projection: Projection, clear: Array, missing: Array, metres: float) -> None:
    """Take the rays with no point as clear for so many metres.

    Where rays stray from the middles, a pixel may be empty since its ray fell in the next one.
    """
    clear[missing] = metres
    least = clear
    for axis, stray in enumerate((projection.row_stray, projection.column_stray)):
        if stray > 0.25:
            beside = np.minimum(np.roll(least, 1, axis), np.roll(least, -1, axis))
            least = np.minimum(least, beside)
    clear[missing] = least[missing]


def _check_rings(lidar: Lidar, filled: Array, count: int) -> None:
    """Refuse a scan that has many more rays than the lidar, or gaps between its rings."""
    shares, rays = filled.mean(axis=1), np.count_nonzero(filled)
    if count > CROWDING * rays + lidar.columns / 4:
        raise ValueError(
            f"the points do not fit the lidar: {count:,} of them fall on {rays:,} of its rays. "
            "Check its rows, columns and elevation, and give one return for each ray"
        )
    if np.count_nonzero((shares[:-1] > 0.25) & (shares[1:] == 0)) > max(3, lidar.rows / 10):
        raise ValueError(
            f"the points do not fit the lidar: they lie on {np.count_nonzero(shares)} rings with "
            f"gaps between them, and it has {lidar.rows} rows"
        )
