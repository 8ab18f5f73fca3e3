"""Faces with any number of corners, as triangles that cover them and leave their openings free.

Most faces are a fan of triangles about one corner. The rest are swept: seen along their normal,
they are cut into trapezoids by a line through each corner. That needs no simple outline, so it
serves for holes that are joined to the outline by a slit, and for outlines that touch or cross
themselves. A point is inside if the outline winds around it. A face that is not flat has no one
shape: its triangles are a surface that spans its outline, with no cracks.
"""

import warnings
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from fastrack_gym.worlds.maps.surfaces import check_count, check_indices
from shields.arrays import Array

MAX_CROSSINGS = 5_000_000  # Of an edge and a line of the sweep, in one file.
_APEXES = 8  # So many of a face's corners are tried as the apex of a fan.
_BATCH = 200_000  # Corners.
_FOLD = 0.2  # A face is far from flat if it leaves its plane by this share of its size.

Point = tuple[float, float, float]  # Along the sweep, across it, and out of the plane of the two.
Edge = tuple[Point, Point, int]  # Its ends in the sweep's order, and ±1 for its own direction.


def triangulate(vertices: Array, corners: Array, sizes: Array) -> tuple[Array, Array]:
    """The vertices, perhaps with more at their end, and (n, 3) triangles that index them.

    Args:
        vertices: (vertices, 3).
        corners: The indices of each face's corners, one face after another.
        sizes: How many corners each has. A line or a point becomes a triangle with no area.
    """
    corners, sizes = np.asarray(corners, np.int64), np.asarray(sizes, np.int64)
    check_indices(corners, len(vertices))
    check_count(int((sizes - 2).clip(1).sum()), "triangles")
    triangles, sweep = [np.empty((0, 3), np.int64)], _Sweep(len(vertices))
    for faces in _by_size(corners, sizes):
        if (size := faces.shape[1]) <= 3:
            triangles.append(faces[:, np.arange(3).clip(max=size - 1)])
            continue
        for _ in range(min(size, _APEXES)):
            if len(faces):
                fits = _is_fan(vertices[faces].astype(float))
                triangles.append(_fans(faces[fits]))
                faces = np.roll(faces[~fits], -1, axis=1)
        for face in faces:
            sweep.add(vertices[face].astype(float))
        # A slit or a spike has no area, but is a part of the face.
        triangles.append(np.stack([faces, faces, np.roll(faces, 1, 1)], axis=2).reshape(-1, 3))
    if sweep.folded:
        message = f"{sweep.folded:,} concave face(s) are far from flat, and so have no one shape"
        warnings.warn(f"{message}; each outline is spanned, but triangles are safer", stacklevel=2)
    if sweep.triangles:
        vertices = np.concatenate([vertices, *sweep.vertices])
    return vertices, np.concatenate([*triangles, *sweep.triangles])


def runs(indices: Array, length: int) -> Array:
    """(n, length): each run of so many neighbours: a path's segments, or a strip's triangles."""
    count = max(len(indices) - length + 1, 0)
    return np.column_stack([indices[at : at + count] for at in range(length)])


def _by_size(corners: Array, sizes: Array) -> Iterator[Array]:
    """Batches of (faces, size) indices."""
    starts = np.cumsum(sizes) - sizes
    for size in np.flatnonzero(np.bincount(sizes)[1:]) + 1:
        chosen, step = starts[sizes == size], _BATCH // size + 1
        for at in range(0, len(chosen), step):
            yield corners[chosen[at : at + step, None] + np.arange(size)]


def _fans(faces: Array) -> Array:
    apexes = np.broadcast_to(faces[:, :1], faces[:, 2:].shape)
    return np.stack([apexes, faces[:, 1:-1], faces[:, 2:]], axis=2).reshape(-1, 3)


def _fan_normals(points: Array) -> Array:
    """(faces, size - 2, 3): for each triangle of a fan, a normal of twice its area."""
    spokes = points[:, 1:] - points[:, :1]
    return np.cross(spokes[:, :-1], spokes[:, 1:])


def _is_fan(points: Array) -> Array:
    """(faces,): whether all the triangles about the first corner face the same way.

    Then they cover just the face. One with a corner that is not finite passes, to be refused later.
    """
    with np.errstate(invalid="ignore", over="ignore"):
        normals = _fan_normals(points)
        total = normals.sum(axis=1, keepdims=True)
        squared = (total**2).sum(axis=2)
        backward = ((normals * total).sum(axis=2) < -1e-9 * squared).any(axis=1)
        cancelled = squared[:, 0] < 1e-12 * (normals**2).sum(axis=(1, 2))
    return ~(backward | cancelled)


class _Sweep:
    """Cuts faces into trapezoids, and collects their new vertices and their triangles."""

    def __init__(self, count: int) -> None:
        self.vertices: list[Array] = []
        self.triangles: list[Array] = []
        self.folded, self._count, self._crossings = 0, count, 0

    def add(self, points: Array) -> None:
        """Cover the face with these (n, 3) corners."""
        normals = _fan_normals(points[None])[0]
        normal, largest = normals.sum(axis=0), normals[np.abs(normals).sum(axis=1).argmax()]
        if np.abs(normal).sum() < 1e-3 * np.abs(largest).sum():  # Its lobes cancel.
            normal = largest
        normal = normal / np.linalg.norm(normal)
        depth, size = np.ptp((points - points[0]) @ normal), np.linalg.norm(np.ptp(points, axis=0))
        self.folded += bool(depth > _FOLD * size)
        # A flat face is seen along the nearest axis, which rounds nothing.
        frame = np.eye(3)[np.argsort(np.abs(normal))]
        if depth > 1e-6 * size:
            # At an odd angle, since an edge along a line of the sweep could leave a crack.
            across = np.cross(normal, frame[0] + frame[1] / np.pi)
            across /= np.linalg.norm(across)
            frame = np.array([np.cross(across, normal), across, normal])
        seen = (points[:, None] * frame).sum(axis=2)  # Equal corners stay equal, unlike with `@`.
        outline: list[Point] = [*map(tuple, seen.tolist())]
        if corners := self._cut(outline):
            self.vertices.append(np.array(corners) @ frame)
            self.triangles.append(self._count + np.arange(len(corners)).reshape(-1, 3))
            self._count += len(corners)

    def _cut(self, outline: list[Point]) -> list[Point]:
        """The corners of triangles, three by three."""
        sides = pairwise([*outline, outline[0]])
        waiting = [(a, b, 1) if a < b else (b, a, -1) for a, b in sides if a[0] != b[0]]
        waiting.sort(reverse=True)
        lines = sorted({point[0] for point in outline}, reverse=True)
        tolerance = 1e-9 * (max(p[1] for p in outline) - min(p[1] for p in outline))
        on_line: dict[float, set[Point]] = defaultdict(set)
        for point in outline:
            on_line[point[0]].add(point)
        trapezoids: list[tuple[Point, Point, Point, Point]] = []
        edges: list[Edge] = []
        while len(lines) > 1:
            left, right = lines[-1], lines[-2]
            while waiting and waiting[-1][0][0] <= left:
                edges.append(waiting.pop())
            edges = [edge for edge in edges if edge[1][0] > left]
            self._crossings += len(edges)
            if self._crossings > MAX_CROSSINGS:
                raise ValueError("faces as intricate as these are not read; export triangles")
            cuts = [(_at(edge, left), _at(edge, right), edge[2]) for edge in edges]
            cuts.sort(key=lambda cut: cut[0][1] + cut[1][1])
            if crossings := _crossings(cuts, tolerance):
                lines[-1:-1] = sorted(crossings, reverse=True)
                continue
            winding = 0
            for (a, b, direction), (d, c, _) in pairwise(cuts):
                winding += direction
                if winding:
                    trapezoids.append((a, b, c, d))
            on_line[lines.pop()].update(cut[0] for cut in cuts)
            on_line[right].update(cut[1] for cut in cuts)
        return _join(trapezoids, {line: sorted(points) for line, points in on_line.items()})


def _at(edge: Edge, line: float) -> Point:
    """Where an edge meets a line of the sweep."""
    a, b, _ = edge
    if line == b[0]:
        return b
    share = (line - a[0]) / (b[0] - a[0])
    return line, a[1] + share * (b[1] - a[1]), a[2] + share * (b[2] - a[2])


def _crossings(cuts: Sequence[Edge], tolerance: float) -> set[float]:
    """Where edges that are neighbours midway between two lines cross each other between them."""
    found = set()
    for (a, b, _), (d, c, _) in pairwise(cuts):
        before, after = d[1] - a[1], c[1] - b[1]
        if min(before, after) < -tolerance and before != after:
            line = a[0] + (b[0] - a[0]) * before / (before - after)
            if a[0] < line < b[0]:
                found.add(line)
    return found


def _join(
    trapezoids: Sequence[tuple[Point, Point, Point, Point]], on_line: dict[float, list[Point]]
) -> list[Point]:
    """Triangles for the trapezoids, three corners at a time.

    A trapezoid's side passes through the corners that its neighbours have there. Otherwise a face
    that is not flat would have cracks.
    """

    def between(low: Point, high: Point) -> list[Point]:
        points = on_line[low[0]]
        return points[bisect_right(points, low) : bisect_left(points, high)]

    corners: list[Point] = []
    for a, b, c, d in trapezoids:
        for one, other in pairwise([b, *between(b, c), c, d, *between(a, d)[::-1]]):
            corners += a, one, other
    return corners
