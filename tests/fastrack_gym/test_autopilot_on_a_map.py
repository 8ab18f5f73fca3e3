"""`Autopilot` with a `FreeSpace` in place of boxes."""

import numpy as np
import pytest
from sensors import MappedFlight

from fastrack_gym import Autopilot, FreeSpace, Lidar, Sensor, World

WALLS, START, GOAL = [[-30, -30, -9], [30, 30, 9]], [0, 0, 0], [1, 0, 0]
SENSOR = Sensor(Lidar(46, 180, range=6), thickness=0.3)
EMPTY = World(WALLS, [], START, GOAL)


def fly(flight, wanted, seconds):
    """The true positions, and which steps were guaranteed."""
    steps = [(flight.step(wanted).guaranteed, flight.position) for _ in range(50 * seconds)]
    return np.array([position for _, position in steps]), [promise for promise, _ in steps]


def test_it_stops_short_of_a_wall_that_it_sees():
    flight = MappedFlight(World(WALLS, [[[9, -30, -9], [9.3, 30, 9]]], START, GOAL), SENSOR, 0.1)
    path, guaranteed = fly(flight, [5, 0, 0], 8)
    assert all(guaranteed) and 8.2 < path[:, 0].max() < 8.9


def test_it_does_not_climb_into_what_it_cannot_see():
    path, guaranteed = fly(MappedFlight(EMPTY, SENSOR, 0.1), [0, 0, 3], 5)
    assert all(guaranteed) and 1.0 < path[:, 2].max() < 1.6


def test_a_dead_sensor_stops_it_in_the_space_that_it_knows():
    flight = MappedFlight(EMPTY, SENSOR, 0.1)
    last_seen = fly(flight, [5, 0, 0], 4)[0][-1, 0]
    flight.world = None
    path, guaranteed = fly(flight, [5, 0, 0], 5)
    assert all(guaranteed) and last_seen + 3 < path[-1, 0] < last_seen + 6
    assert flight.space.is_free(path + np.array([0.1, 0, 0])).all()


def test_a_hit_on_its_way_out_withdraws_the_guarantee():
    flight = MappedFlight(EMPTY, SENSOR, 0.1)
    path, guaranteed = fly(flight, [5, 0, 0], 4)
    flight.world = World(
        WALLS, [path[-1] + np.array([[2.5, -0.5, -0.5], [3, 0.5, 0.5]])], START, GOAL
    )
    assert all(guaranteed) and not flight.step([5, 0, 0]).guaranteed
    assert "way out" in flight.pilot.reason


def test_it_does_not_start_in_space_that_is_unknown():
    with pytest.raises(ValueError, match="start"):
        Autopilot("crazyflie", 12.0).reset(START, START, [0, 0, 0, 1], FreeSpace(), WALLS)
