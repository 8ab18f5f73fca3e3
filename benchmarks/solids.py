"""Exact geometry for testing the map of free space. It shares no code with the map.

Obstacles are slanted boxes. Scans of them are made as badly as the map's settings allow.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from shields.arrays import Array
from shields.sensing.free_space import FreeSpace
from shields.sensing.lidar import Lidar

FAR = 60.0  # m: a ray that meets no obstacle returns from here.


@dataclass(frozen=True)
class Solid:
    """A box: its centre, its half-edges, and its axes as columns."""

    centre: Array
    half: Array
    axes: Array

    def distances(self, origin: Array, rays: Array) -> Array:
        """How many of each ray's lengths from the origin it is met, or infinity."""
        start, along = (origin - self.centre) @ self.axes, rays @ self.axes
        with np.errstate(divide="ignore"):
            first, second = (-self.half - start) / along, (self.half - start) / along
        enter, leave = np.minimum(first, second).max(axis=1), np.maximum(first, second).min(axis=1)
        return np.where((enter <= leave) & (leave >= 0), enter.clip(0), np.inf)

    def touches(self, centres: Array, edge: float) -> Array:
        """Which cubes with these centres it meets: those that no plane separates from it."""
        crossed = np.cross(np.eye(3)[:, None], self.axes.T).reshape(9, 3)
        normals = np.vstack([np.eye(3), self.axes.T, crossed])
        room = np.abs(normals).sum(axis=1) * edge / 2 + np.abs(normals @ self.axes) @ self.half
        return (np.abs((centres - self.centre) @ normals.T) <= room + 1e-12).all(axis=1)

    def freed_cells(self, space: FreeSpace) -> int:
        """How many of the map's free cells it meets."""
        edge, reach = space.resolution, np.abs(self.axes) @ self.half
        ends = np.floor([(self.centre - reach) / edge, (self.centre + reach) / edge])
        grid = np.meshgrid(*[np.arange(low - 1, high + 2) for low, high in ends.T], indexing="ij")
        centres = (np.stack(grid, axis=-1).reshape(-1, 3) + 0.5) * edge
        return int(self.touches(centres[space.is_free(centres)], edge).sum())


def unit(vectors: Any) -> Array:
    """Scaled to a length of 1."""
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))


def random_pose(rng: np.random.Generator, spread: float = 100.0) -> Array:
    """(4, 4): any attitude, anywhere within `spread` metres."""
    pose = np.eye(4)
    pose[:3, :3] = Rotation.from_quat(rng.normal(size=4)).as_matrix()
    pose[:3, 3] = rng.uniform(-spread, spread, 3)
    return pose


def misjudged(rng: np.random.Generator, pose: Array, metres: float, degrees: float) -> Array:
    """The pose, moved by just so far and turned by just so much."""
    turn = Rotation.from_rotvec(unit(rng.normal(size=3)) * degrees, degrees=True).as_matrix()
    wrong = pose.copy()
    wrong[:3, :3] = turn @ pose[:3, :3]
    wrong[:3, 3] += unit(rng.normal(size=3)) * metres
    return wrong


def lidar_rays(lidar: Lidar, start: float = 0.0, jitter: Any = 0.0) -> Array:
    """(n, 3) unit vectors. The first column's azimuth and the rays' `jitter` are in pixels."""
    rows, columns = np.indices((lidar.rows, lidar.columns)) + jitter
    low, high = lidar.elevation
    up = np.radians(low + (high - low) * rows.ravel() / (lidar.rows - 1))
    left = 2 * np.pi * (columns.ravel() + start) / lidar.columns
    return np.column_stack([np.cos(up) * np.cos(left), np.cos(up) * np.sin(left), np.sin(up)])


def camera_rays(intrinsics: Any, rows: int, columns: int) -> Array:
    """(n, 3) vectors with a depth of 1, in the optical frame."""
    (fx, fy, cx, cy), (v, u) = intrinsics, np.indices((rows, columns)).reshape(2, -1)
    return np.column_stack([(u - cx) / fx, (v - cy) / fy, np.ones(len(u))])


def readings(solids: list[Solid], pose: Array, rays: Array) -> Array:
    """The exact range or depth along each ray."""
    turned = rays @ pose[:3, :3].T
    nearest = np.full(len(rays), FAR)
    for solid in solids:
        nearest = np.minimum(nearest, solid.distances(pose[:3, 3], turned))
    return nearest


def scatter(
    rng: np.random.Generator, pose: Array, rays: Array, size: float, far: float, count: int
) -> list[Solid]:
    """Cubes, bars and plates that are `size` thick, in and at the edges of the view.

    Some lie nearly along the line of sight, so that the rays graze them.
    """
    solids = []
    for index in range(count):
        line = unit(rays[rng.integers(len(rays))] + rng.normal(size=3) * 0.05) @ pose[:3, :3].T
        axes = Rotation.from_quat(rng.normal(size=4)).as_matrix()
        if index % 3 == 0:
            first = unit(line + rng.normal(size=3) * 0.05)
            second = unit(np.cross(first, axes[0]))
            axes = np.column_stack([first, second, np.cross(first, second)])
        half = size / 2 * np.array([[1, 1, 1], [1, 1, 1], [6, 1, 1], [5, 3, 1]][index % 4])
        distance = rng.uniform(np.linalg.norm(half) + 0.3, max(far, np.linalg.norm(half) + 0.4))
        solids.append(Solid(pose[:3, 3] + line * distance, half, axes))
    return solids


def freed_volume(space: Any) -> float:
    """In cubic metres."""
    cells = space.snapshot()
    free = cells.blocks[..., 0] & ~cells.blocks[..., 1]
    return float(np.unpackbits(free[free != 0].view(np.uint8)).sum() * cells.resolution**3)
