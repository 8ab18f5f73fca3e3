import numpy as np
import pytest

from fastrack_gym import FreeSpace, Lidar, Sensor, World
from fastrack_gym.pictures.sightings import Sightings
from shields.sensing.cell_map import FREE, HIT, UNKNOWN

POLES = [[[3, 1, 0], [3.6, 1.6, 3]], [[16, -1.6, 0], [16.6, -1, 3]]]
WORLD = World([[-3, -4, 0], [20, 4, 3]], POLES, [0, 0, 1.5], [15, 0, 1.5])


@pytest.fixture(scope="module")
def passed():
    """The record of a flight along x, with a scan each metre, and its last map."""
    sensor, pose = Sensor(Lidar(31, 240, (-22, 22), range=6), thickness=0.3), np.eye(4)
    space, rng = sensor.free_space(), np.random.default_rng(0)
    sightings = Sightings(WORLD.bounds, space.resolution)
    for x in range(15):
        pose[:3, 3] = x, 0, 1.5
        sensor.add(space, sensor.read(WORLD, pose, rng), pose)
        sightings.note(space.snapshot(), pose[:3, 3])
    return sightings, space


def test_each_hit_on_an_obstacle_is_kept_once_from_its_first_step(passed):
    hits, steps = passed[0].all_hits(10**6)
    gaps = np.abs(hits[:, None] - hits[:, None].clip(*WORLD.boxes.swapaxes(0, 1))).max(axis=2)
    assert gaps.min(axis=1).max() < 0.11 and len(np.unique(hits, axis=0)) == len(hits)
    assert [steps[gaps.argmin(axis=1) == pole].min() for pole in range(2)] == [0, 11]
    assert len(passed[0].all_hits(50)[0]) == 50


def test_rectangles_tile_the_free_cells_at_the_vehicles_height(passed):
    rectangles = passed[0].free_rectangles(-1)
    points = np.random.default_rng(1).uniform([4.1, -4, 1.5], [20, 4, 1.5], (3000, 3))
    inside = (rectangles[:, 0] < points[:, None, :2]) & (points[:, None, :2] < rectangles[:, 1])
    assert np.array_equal(inside.all(axis=2).sum(axis=1), passed[1].is_free(points))
    assert 1 < len(rectangles) < 60
    unknown = Sightings(WORLD.bounds, 0.15)
    unknown.note(FreeSpace().snapshot(), WORLD.start)
    assert unknown.free_rectangles(0).shape == (0, 2, 2)


def test_the_plan_view_shows_the_map_as_each_place_was_passed(passed):
    corners, states = passed[0].as_passed()
    places = np.array([[1, -2], [3.02, 1.3], [3.3, 1.3], [15, 0], [18, -2.4]])
    found = states[*((places - corners[0]) // 0.15).astype(int).T]
    assert found.tolist() == [FREE, HIT, UNKNOWN, FREE, UNKNOWN]
