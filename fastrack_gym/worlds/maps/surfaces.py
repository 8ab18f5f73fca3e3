"""Points and triangles, covered by the cells that they touch."""

import warnings

import numpy as np

from fastrack_gym.worlds.limits import UNITS
from fastrack_gym.worlds.maps.conversion import RESOLUTION, Conversion, Parts
from fastrack_gym.worlds.maps.grid import SMALLER, Grid
from fastrack_gym.worlds.marking import fill
from shields.arrays import Array
from shields.compiled import inlined, kernel

SETTINGS = "resolution", "bounds", "scale", "up", "origin"
MAX_ELEMENTS = 20_000_000  # Points, or triangles.
MAX_VISITS = 1_000_000_000  # Of cells, by all triangles together.
_LEFTOVERS = 100  # Up to so many vertices in no face are taken for an editor's leftovers.
_ROUNDING = 1e-9  # m: more than clipping can be out by, for corners within _FARTHEST.
_FARTHEST = 1e6  # m


def check_count(count: int, what: str) -> None:
    """Refuse too many points or triangles, before they are read."""
    if count > MAX_ELEMENTS:
        raise ValueError(f"{count:,} {what} pass the limit of {MAX_ELEMENTS:,}; thin them out")


def check_indices(indices: Array, count: int) -> None:
    """Refuse indices of vertices unless they are among so many."""
    if indices.size and (indices.min() < 0 or indices.max() >= count):
        raise ValueError(f"a face names a vertex that is not among the file's {count:,}")


def cover(vertices: Array, triangles: Array | None, conversion: Conversion) -> Parts:
    """The bounds and boxes for (n, 3) points, or for the (m, 3) triangles that index them."""
    if triangles is not None and not len(triangles):
        triangles = None
    if not len(in_file := np.asarray(vertices)):
        raise ValueError("the file holds no points or triangles")
    conversion.check_near(in_file)
    _check_precision(in_file, conversion)
    vertices = conversion.to_world(in_file)
    if triangles is not None:
        triangles = _with_loose_points(vertices, triangles)
    used = _finite_points(vertices) if triangles is None else _corners(vertices, triangles)
    region = bounds = np.array([[column.min(), column.max()] for column in used.T]).T
    if conversion.bounds is not None:
        bounds = conversion.bounds
        _check_overlap(used, region, conversion, in_file)
        region = np.clip(region, *bounds)
    elif (bounds[0] == bounds[1]).any():
        raise ValueError(f"the map is flat, spanning {bounds.tolist()}: give bounds (--bounds)")
    grid = Grid.over(region, conversion.resolution or RESOLUTION)
    if triangles is None:
        _block_points(used, grid.edges, grid.blocked)
    else:
        triangles, scratch = np.array(triangles, np.int64, order="C"), np.empty((4, 48, 3))
        if not _block_triangles(vertices, triangles, grid.edges, grid.blocked, *scratch):
            raise ValueError(f"the triangles cross cells over {MAX_VISITS:,} times: {SMALLER}")
    return {"bounds": bounds, "boxes": grid.take_boxes()}


def _check_precision(in_file: Array, conversion: Conversion) -> None:
    """Georeferenced points in single precision lie on a coarse lattice, with gaps between them."""
    if in_file.dtype.kind == "f" and conversion.origin is not None:
        step = np.spacing(np.abs(conversion.origin).max().astype(in_file.dtype.name))
        if (step := step * (conversion.scale or 1.0)) > (conversion.resolution or RESOLUTION):
            advice = "save it in double precision, or give a coarser resolution (--resolution)"
            warnings.warn(f"the file's numbers are rounded to {step:g} m; {advice}", stacklevel=2)


def _check_overlap(points: Array, region: Array, conversion: Conversion, in_file: Array) -> None:
    """Bounds in metres would crop a map in millimetres to nearly nothing, in silence."""
    low, high = conversion.bounds
    spans = f"the map spans {region.round(3).tolist()}"
    vast = conversion.scale is None and (region[1] - region[0]).max() > 100 * (high - low).max()
    if (region[0] > high).any() or (region[1] < low).any():
        advice = f"{UNITS}; " * bool(vast) + conversion.suggest_origin(in_file)
        raise ValueError(f"{spans}, all outside the bounds (--bounds); {advice}")
    if vast and ((low <= points) & (points <= high)).all(axis=1).mean() < 0.5:
        advice = f"{UNITS}; if it is in metres, give scale=1"
        warnings.warn(f"{spans}, mostly far outside the bounds: {advice}", stacklevel=2)


def _finite_points(points: Array) -> Array:
    check_count(len(points), "points")
    kept = np.isfinite(points).all(axis=1)
    if kept.all():
        return points
    if not kept.any():
        raise ValueError("every point is NaN or infinite")
    message = f"{(~kept).sum():,} of {len(points):,} points are NaN or infinite"
    warnings.warn(f"{message}, and are left out", stacklevel=2)
    return points[kept]


def _with_loose_points(vertices: Array, triangles: Array) -> Array:
    """Many vertices in no face may be a scan, and become triangles with no area."""
    check_count(len(triangles), "triangles")
    check_indices(triangles, len(vertices))
    loose = np.asarray(np.isfinite(vertices).all(axis=1))
    loose[triangles] = False
    if (count := int(loose.sum())) <= _LEFTOVERS:
        return triangles
    check_count(count, "points")
    message = f"{count:,} of {len(loose):,} vertices belong to no face, and are obstacles too"
    warnings.warn(f"{message}; if they are an editor's leftovers, remove them", stacklevel=2)
    return np.concatenate([triangles, np.argwhere(loose).repeat(3, axis=1)])


def _corners(vertices: Array, triangles: Array) -> Array:
    """The vertices that the triangles use."""
    used = np.zeros(len(vertices), bool)
    used[triangles] = True
    if not np.isfinite(corners := vertices[used]).all():
        raise ValueError("a triangle has a corner that is NaN or infinite")
    if np.abs(corners).max() > _FARTHEST:
        raise ValueError(f"a triangle reaches over {_FARTHEST:,.0f} m from the origin: {UNITS}")
    return corners


@kernel
def _cells(edges: Array, low: float, high: float) -> tuple[int, int]:
    """The range of cells that covers an interval. One side of a face is enough to cover it."""
    if high < edges[0] or low > edges[-1]:
        return 0, 0
    count, low, high = len(edges) - 1, max(low, edges[0]), min(high, edges[-1])
    per_metre = count / (edges[-1] - edges[0])
    first = min(int((low - edges[0]) * per_metre) + 1, count - 1)
    while edges[first] > low:
        first -= 1
    stop = max(int((high - edges[0]) * per_metre) - 1, first + 1)
    while edges[stop] < high:
        stop += 1
    return first, stop


@kernel
def _block_points(points: Array, edges: tuple[Array, ...], blocked: Array) -> None:
    for at in range(len(points)):
        x, x1 = _cells(edges[0], points[at, 0], points[at, 0])
        y, y1 = _cells(edges[1], points[at, 1], points[at, 1])
        z, z1 = _cells(edges[2], points[at, 2], points[at, 2])
        fill(blocked, (x, y, z), (x1, y1, z1), True)


@kernel
def _clip(polygon: Array, count: int, axis: int, edge: float, side: float, kept: Array) -> int:
    """Keep the part of a polygon that is on one side (±1) of a plane; return its corners' count."""
    total = 0
    for b in range(count):
        a = b - 1 if b else count - 1
        depth_a = side * (polygon[a, axis] - edge) + _ROUNDING
        depth_b = side * (polygon[b, axis] - edge) + _ROUNDING
        if (depth_a < 0) != (depth_b < 0):
            share = depth_a / (depth_a - depth_b)
            for k in range(3):
                kept[total, k] = polygon[a, k] + share * (polygon[b, k] - polygon[a, k])
            total += 1
        if depth_b >= 0:
            for k in range(3):
                kept[total, k] = polygon[b, k]
            total += 1
    return total


@inlined
def _span(polygon: Array, count: int, axis: int, edges: Array, slack: float) -> tuple[int, int]:
    low, high = np.inf, -np.inf
    for corner in range(count):
        low, high = min(low, polygon[corner, axis]), max(high, polygon[corner, axis])
    return _cells(edges, low - slack, high + slack)


@kernel
def _block_triangles(
    vertices: Array,
    triangles: Array,
    edges: tuple[Array, ...],
    blocked: Array,
    whole: Array,
    half: Array,
    slab: Array,
    column: Array,
) -> bool:
    """Cut each triangle into slabs along x, and those into columns; block each column's heights.

    The cuts allow for rounding, but never pass the cells of the triangle's own corners, which are
    exact. So a wall along a face of the grid is one cell thick. False if it takes too long.
    """
    xs, ys, zs = edges
    visits = 0
    for at in range(len(triangles)):
        for corner in range(3):
            for k in range(3):
                whole[corner, k] = vertices[triangles[at, corner], k]
        x0, x1 = _span(whole, 3, 0, xs, 0.0)
        y0, y1 = _span(whole, 3, 1, ys, 0.0)
        z0, z1 = _span(whole, 3, 2, zs, 0.0)
        if (x1 - x0) * (y1 - y0) * (z1 - z0) <= 1:
            fill(blocked, (x0, y0, z0), (x1, y1, z1), True)
            continue
        for x in range(x0, x1):
            count = _clip(half, _clip(whole, 3, 0, xs[x], 1.0, half), 0, xs[x + 1], -1.0, slab)
            first, stop = _span(slab, count, 1, ys, _ROUNDING)
            for y in range(max(first, y0), min(stop, y1)):
                left = _clip(slab, count, 1, ys[y], 1.0, half)
                left = _clip(half, left, 1, ys[y + 1], -1.0, column)
                bottom, top = _span(column, left, 2, zs, _ROUNDING)
                fill(blocked, (x, y, max(bottom, z0)), (x + 1, y + 1, min(top, z1)), True)
                visits += 4 + top - bottom
        if visits > MAX_VISITS:
            return False
    return True
