"""No freed cell touches an obstacle, by geometry that the map does not share."""

import numpy as np
import pytest
from solids import (
    Solid,
    camera_rays,
    freed_volume,
    lidar_rays,
    misjudged,
    random_pose,
    readings,
    scatter,
)

from shields.sensing.free_space import FreeSpace
from shields.sensing.lidar import Lidar
from shields.sensing.projection import ANGLE_ERROR, arctangent

# Coarse rays and fine cells, so that each allowance of the proof is worth some cells.
LIDARS = Lidar(21, 120, (-30, 30), 5, holes=9), Lidar(61, 150, (-90, 90), 5, holes=9)
LENS, IMAGE = (20.0, 24.0, 27.0, 15.5), (36, 48)
SIZE = 0.25
FLAWS = {
    "none": {},
    "noise": {"noise": 0.25},
    "position": {"position_error": 0.2},
    "angle": {"angle_error": 6.0},
    "holes": {"lost": 0.15},
    "stray": {"jitter": 0.49},
    "all": {"noise": 0.1, "position_error": 0.05, "angle_error": 2.0, "lost": 0.05, "jitter": 0.2},
}


def trial(kind, seed, size=SIZE, lost=0.0, jitter=0.0, **errors):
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


@pytest.mark.parametrize("flaw", FLAWS)
@pytest.mark.parametrize("kind", ["lidar", "camera"])
def test_no_freed_cell_touches_an_obstacle(kind, flaw):
    touched, volumes = zip(*[trial(kind, seed, **FLAWS[flaw]) for seed in range(10)], strict=True)
    assert not any(touched)
    assert np.mean(volumes) > 0.2


@pytest.mark.parametrize("kind", ["lidar", "camera"])
def test_thinner_obstacles_than_stated_break_it(kind):
    assert sum(trial(kind, seed, size=SIZE / 2.5)[0] for seed in range(6)) > 0


def test_a_cube_between_four_rays_bounds_the_reach():
    """At 2° the gap is √2°, so a ball of 0.2 m is sure to be hit only within 4.05 m."""
    lidar = Lidar(11, 180, (-10, 10), range=20)
    space = FreeSpace(0.05, 0, thickness=0.2, standoff=0, extent=7)
    space.add_scan(lidar_rays(lidar) * 30, lidar, np.eye(4))
    ahead = np.arange(0.525, 7, 0.05)
    free = space.is_free(np.outer(ahead, [1, 0, 0]) + np.array([0, 0.01, 0.01]))
    assert free[ahead < 3.7].all() and not free[ahead > 4.05].any()


@pytest.mark.parametrize("holes", [0.0, 0.1])
def test_a_black_bar_wider_than_the_holes_is_not_bridged(holes):
    lens, bar = (300, 300, 159.5, 119.5), Solid(np.r_[0, 0, 2.0], np.r_[0.05, 3, 0.05], np.eye(3))
    depth = readings([bar], np.eye(4), camera_rays(lens, 240, 320)).reshape(240, 320)
    depth[depth < 50] = 0
    depth[::7, ::7] = 0
    space = FreeSpace(0.05, 0, thickness=0.5, extent=4)
    space.add_depth(depth, lens, np.eye(4), 3.0, holes=holes)
    assert bar.freed_cells(space) == 0
    assert (freed_volume(space) > 3) == (holes > 0)


def test_the_arctangent_keeps_its_error():
    angles = np.linspace(-np.pi, np.pi, 4001)[1:-1]
    found = [arctangent(y, x) for x, y in np.float32([np.cos(angles), np.sin(angles)]).T]
    assert np.abs(found - angles).max() < ANGLE_ERROR / 2
