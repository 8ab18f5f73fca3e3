"""No freed cell touches an obstacle, by geometry that the map does not share."""

import numpy as np
import pytest
from solids import (
    FLAWS,
    SIZE,
    Solid,
    camera_rays,
    freed_volume,
    lidar_rays,
    random_pose,
    readings,
    trial,
)

from shields import FreeSpace, Lidar
from shields.sensing.projection import ANGLE_ERROR, arctangent


@pytest.mark.parametrize("flaw", FLAWS)
@pytest.mark.parametrize("kind", ["lidar", "camera"])
def test_no_freed_cell_touches_an_obstacle(kind, flaw):
    touched, volumes = zip(*[trial(kind, seed, **FLAWS[flaw]) for seed in range(8)], strict=True)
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


def test_rays_that_stray_from_their_rings_shorten_the_reach():
    """Rings 2° apart that lie in close pairs leave gaps of 3.9°, and a cube of 0.2 m at 3.5 m."""
    lidar, cube = (
        Lidar(12, 720, (-11, 11), range=9),
        Solid(np.r_[3.5, 0, 0], np.full(3, 0.1), np.eye(3)),
    )
    strays = np.zeros((2, 12, 720))
    strays[0, ::2], strays[0, 1::2] = 0.475, -0.475
    lengths = readings([cube], np.eye(4), rays := lidar_rays(lidar, 0, strays))
    space = FreeSpace(0.05, 0, thickness=0.2, standoff=0, extent=7)
    space.add_scan(rays * lengths[:, None], lidar, np.eye(4))
    assert lengths.min() > 9 and cube.freed_cells(space) == 0 and space.is_free([[2.5, 0, 0]])[0]


@pytest.mark.parametrize("distance", [2.0, 3.0, 4.5])
def test_a_black_cube_of_the_stated_thickness_is_never_bridged(distance):
    """Nearer than it, a cube would cover more than its hole does. So that space is freed."""
    lens, axes = (300, 300, 159.5, 119.5), random_pose(np.random.default_rng(0))[:3, :3]
    cube = Solid(np.r_[0, 0, distance], np.full(3, 0.05), axes)
    depth = readings([cube], np.eye(4), camera_rays(lens, 240, 320)).reshape(240, 320)
    space = FreeSpace(0.05, 0, thickness=0.1, standoff=0, extent=5)
    space.add_depth(np.where(depth < 50, 0, depth), lens, np.eye(4), 5.0, holes=9)
    assert cube.freed_cells(space) == 0 and space.is_free([[0, 0, distance / 2]])[0]
