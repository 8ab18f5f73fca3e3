"""What the follower and MPC have in common. The Crazyflie's plan has 1.5 m/s² and 5 m/s."""

import numpy as np
import pytest

from fastrack_gym import Autopilot, World
from fastrack_gym.planners.follower import Follower
from fastrack_gym.planners.motion import allowed, motion_of
from fastrack_gym.planners.rrt import rrt_connect

MARGIN = 0.2586 + 0.1  # m: the bound and the body, on x and y.
both = pytest.mark.parametrize("planner", [rrt_connect, "mpc"], ids=["rrt", "mpc"])


def hall(length, boxes=()):
    return World([[-2, -4, 0], [length + 2, 4, 3]], boxes, [0, 0, 1.5], [length, 0, 1.5])


@both
def test_a_straight_flight_is_nearly_the_quickest_that_could_stop_at_the_goal(flight, planner):
    flown = flight(planner, hall(40))
    quickest = 40 / 5 + 5 / 1.5 - np.sqrt(2 * 0.5 / 1.5) + 0.22  # The last 0.5 m, and the lead.
    assert flown.arrived and flown.seconds == pytest.approx(quickest, rel=0.06)
    assert flown.speeds.max() == pytest.approx(5, abs=0.01) and not flown.overridden.any()


def test_a_right_angle_in_a_users_path_is_rounded(flight):
    world = World([[-2, -2, 0], [12, 12, 3]], [[[-2, 2, 0], [8, 12, 3]]], [0, 0, 1], [10, 10, 1])
    flown = flight(lambda problem: [problem.start, [10, 0, 1], problem.goal], world)
    distances = np.linalg.norm(flown.points - [10, 0, 1], axis=1)
    assert flown.arrived and not flown.overridden.any()
    assert distances.min() > 0.3 and flown.speeds[distances < 4].min() > 2
    assert flown.seconds < 2 * np.sqrt(4 * 10 / 1.5) - 2  # Two legs, each from rest to rest.


@both
@pytest.mark.parametrize("reach", [0.6278, 3.0])
def test_a_short_range_only_slows_the_flight(flight, planner, reach):
    flown = flight(planner, hall(5 * reach), sensing_range=reach)
    stoppable = np.sqrt(2 * 1.5 * (reach - MARGIN))
    assert flown.arrived and flown.overridden.mean() < 0.05
    assert 0.5 * stoppable < flown.speeds.max() < stoppable


def test_a_range_too_short_to_move_is_refused_with_the_one_needed(fastrack):
    code, _, err = fastrack("eval", "--vehicle", "crazyflie", "--sensing-range", 0.6277)
    assert code == 2 and "the minimum is 0.6278 m" in err


@both
def test_a_dead_end_deeper_than_the_range_is_left(flight, planner):
    bay = [[[12, -2, 0], [12, 2, 3]], [[3, -2, 0], [12, -2, 3]], [[3, 2, 0], [12, 2, 3]]]
    flown = flight(planner, hall(15, bay), sensing_range=4.0)
    inside = np.abs(flown.points[:, 1]) < 2
    assert flown.points[inside & (flown.points[:, 0] < 12), 0].max() > 8
    assert flown.arrived and flown.seconds < 30 and flown.overridden.mean() < 0.05


@both
def test_what_is_not_yet_sensed_changes_nothing(flight, planner):
    pole, wall = [[4, -1, 0], [5, 0.5, 3]], [[14, -3, 0], [15, 3, 3]]
    one, other = (
        flight(planner, hall(18, boxes), sensing_range=4.0) for boxes in ([pole], [pole, wall])
    )
    blind, seen = ((one.points[:, 0] > x).argmax() for x in (10, 13))
    np.testing.assert_array_equal(one.wanted[:blind], other.wanted[:blind])
    assert np.abs(one.wanted[:seen] - other.wanted[:seen]).max() > 0.1


@both
def test_a_sealed_way_ends_in_a_hover(flight, planner):
    flown = flight(planner, hall(8, [[[6, -4, 0], [6, 4, 3]]]), sensing_range=5.0)
    assert flown.pilot.gave_up == "no path" and not flown.speeds[-50:].any()


def test_a_path_through_a_wall_is_flown_only_as_far_as_the_wall(flight):
    flown = flight(lambda problem: [problem.goal], hall(8, [[[6, -1, 0], [6, 1, 3]]]))
    assert flown.pilot.gave_up == "stuck" and 5 < flown.points[-1, 0] < 6 - MARGIN


def test_what_it_takes_to_be_allowed_is_what_the_shield_allows(make):
    env = make(vehicle="crazyflie", physics="numba", sensing_range=30)
    env.reset(seed=0)
    shield, vehicle, verdicts = env.get_wrapper_attr("filter"), env.unwrapped, []
    motion, work = motion_of(shield, 0.1), np.empty((5, 3))
    for action in np.random.default_rng(0).uniform(-1, 1, (30, 3)).repeat(20, axis=0):
        fine = allowed(motion, shield.head, action * [5, 5, 3], vehicle.known, vehicle.walls, work)
        verdicts.append((fine, not env.step(action)[-1]["overridden"]))
    ours, theirs = np.array(verdicts).T
    assert 0.1 < theirs.mean() < 0.9
    assert theirs[ours].all() and (ours == theirs).mean() > 0.98


def test_mistakes_in_a_users_loop_are_named():
    pilot, world = Autopilot("crazyflie", 12.0), hall(5, [[[2, 1, 0], [3, 2, 3]]])
    pilot.reset(world.start, [0, 0, 0], [0, 0, 0, 1], world.boxes, world.bounds)
    with pytest.raises(ValueError, match="whole number of the table's periods"):
        Follower(rrt_connect, pilot.filter, world.bounds, world.goal, dt=0.05)
    follower = Follower(rrt_connect, pilot.filter, world.bounds, world.goal)
    assert follower.steer(world.start, world.boxes)[0] > 0
    assert not follower.steer([np.nan] * 3, world.boxes).any()
    assert follower.steer(world.start, [])[0] > 0
    with pytest.raises(ValueError, match="known must be finite"):
        follower.steer(world.start, world.boxes * np.nan)
