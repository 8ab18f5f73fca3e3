"""Exact geometry for testing the map of free space. It shares no code with the map.

Obstacles are slanted boxes. Scans of them are made as badly as the map's settings allow.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from shields import FreeSpace, Lidar
from shields.arrays import Array

FAR = 60.0  # m: a ray that meets no obstacle returns from here.
# Coarse rays and fine cells, so that each allowance of the proof is worth some cells.
LIDARS = Lidar(21, 120, (-30, 30), 5, holes=9), Lidar(61, 150, (-90, 90), 5, holes=9)
LENS, IMAGE = (20.0, 24.0, 27.0, 15.5), (36, 48)
SIZE = 0.25
FLAWS: dict[str, dict[str, float]] = {
    "none": {},
    "noise": {"noise": 0.25},
    "position": {"position_error": 0.2},
    "angle": {"angle_error": 6.0},
    "holes": {"lost": 0.15},
    "stray": {"jitter": 0.49},
    "all": {"noise": 0.1, "position_error": 0.05, "angle_error": 2.0, "lost": 0.05, "jitter": 0.2},
}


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
    turned, nearest = rays @ pose[:3, :3].T, np.full(len(rays), FAR)
    lines = unit(turned)
    for solid in solids:  # Only the rays toward the ball around it can meet it.
        offset = solid.centre - pose[:3, 3]
        tangent = offset @ offset - 1.001 * solid.half @ solid.half
        near = np.flatnonzero(lines @ offset >= (np.sqrt(tangent) if tangent > 0 else -np.inf))
        nearest[near] = np.minimum(nearest[near], solid.distances(pose[:3, 3], turned[near]))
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


def trial(
    kind: str, seed: int, size: float = SIZE, lost: float = 0.0, jitter: float = 0.0, **errors: Any
) -> tuple[int, float]:
    """How many freed cells touch an obstacle after one scan, and the volume freed."""
    rng, lidar = np.random.default_rng(seed), LIDARS[seed % 2]
    errors = {"noise": 0.0, "position_error": 0.0, "angle_error": 0.0} | errors
    space = FreeSpace(0.05, thickness=SIZE, standoff=0, extent=5, **errors)
    pose = random_pose(rng)
    if kind == "lidar":
        strays = rng.choice([-jitter, jitter], (2, lidar.rows, lidar.columns))
        strays[1] /= 2  # Or the columns could be read as starting half a pixel on.
        rays = lidar_rays(lidar, rng.random(), strays)
    else:
        rays = camera_rays(LENS, *IMAGE)
    solids = scatter(rng, pose, rays, size, 4.5, 24 if kind == "lidar" else 8)
    lengths = readings(solids, pose, rays) + errors["noise"]  # Each reads as far as it may.
    if lost:  # Some at random, and all those of every other obstacle, which is black.
        black = readings(solids[::2], pose, rays) + errors["noise"] == lengths
        lengths[(rng.random(len(rays)) < lost) | (black & (lengths < 50))] = np.nan
    believed = misjudged(rng, pose, errors["position_error"], errors["angle_error"])
    if kind == "lidar":
        space.add_scan(rng.permutation(rays * lengths[:, None]), lidar, believed)
    else:
        space.add_depth(lengths.reshape(IMAGE), LENS, believed, 5.0, holes=9)
    return sum(solid.freed_cells(space) for solid in solids), freed_volume(space)
