"""Planners that know only what a lidar or camera has seen. Most fly the plan alone."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
import sensor_forests

from fastrack_gym import Autopilot, FreeSpace, Navigator, Sensor, World
from fastrack_gym.planners.boxes import gaps_to, make_room
from fastrack_gym.planners.hopeful_map import HopefulMap
from fastrack_gym.worlds.forest import forest

ROOM, START = [[-6, -5, 0], [10, 5, 7]], [0, 0, 1.5]
both = pytest.mark.parametrize("sensor", ["lidar", "camera"])


@pytest.fixture
def fly(make):
    def fly(sensor, boxes, goal, planner="mpc", **more):
        """The seconds that it takes to arrive."""
        world, more = World(ROOM, boxes, START, goal), {"vehicle": "crazyflie"} | more
        env = make(world=world, sensor=sensor, physics="plan", **more)
        env.reset(seed=0)
        navigator = Navigator(env, planner, goal)
        for step in range(600):
            action = navigator.act()
            env.unwrapped.yaw = navigator.yaw
            *_, arrived, _, info = env.step(action)
            assert info["guaranteed"] and not info["collision"]
            if arrived:
                return step / 10
        return math.inf

    return fly


@pytest.mark.parametrize("sensor, planner", [("lidar", "rrt"), ("camera", "mpc")])
def test_a_goal_straight_above_is_reached_though_no_sensor_looks_up(fly, sensor, planner):
    assert fly(sensor, [], [0, 0, 6], planner) < 40


def test_a_camera_turns_to_a_goal_behind_it(fly):
    assert fly("camera", [[[-3.2, -1, 0], [-3, 1, 7]]], [-5, 0, 1.5]) < 12


@both
def test_a_goal_in_the_shadow_of_a_wall_is_reached(fly, sensor):
    assert fly(sensor, [[[3, -5, 0], [3.3, 3, 7]]], [4.5, -3, 1.5], "rrt") < 25


@pytest.mark.slow
def test_mpc_crosses_a_forest_by_lidar_in_time():
    """The target is for a mean. This forest, unlike the first, has no dead end on the way."""
    times, safe = sensor_forests.in_the_env("mpc", "lidar", range(3, 4), "plan")
    assert safe and sensor_forests.LENGTH / times[3] >= sensor_forests.TARGETS["mpc:lidar"][1]


@pytest.mark.slow
def test_rotorpy_sets_out_by_lidar_with_late_scans():
    pytest.importorskip("rotorpy")
    from rotorpy_forests import cross

    record, _ = cross(forest(np.random.default_rng(3)), 3, 4, "mpc", "lidar")
    assert record.guaranteed.all() and not record.false_promises and record.velocity[:, 0].max() > 2


def test_the_command_flies_by_a_sensor_and_refuses_what_it_would_ignore(fastrack):
    World(ROOM, [[[3, -1, 0], [4, 1, 7]]], START, [8, 0, 1.5]).save("room.json")
    command = ["eval", "--vehicle", "crazyflie", "--world", "room.json", "--physics", "plan"]
    command += ["--episodes", 1, "--no-figure", "--sensor", "lidar"]
    assert fastrack(*command, "--planner", "mpc", "learned", "--json", "a.json")[0] == 0
    for summary in json.loads(Path("a.json").read_text())["planners"].values():
        assert summary["successes"] == 1
        assert summary["top_speed"] > 2.3  # The usual range of 2 m would not allow this.
    for flags in (["--drones", "2"], ["--wind", "none"], ["--planner", "missing.onnx"]):
        code, _, error = fastrack(*command, *flags)
        assert code == 2 and flags[flags[0] == "--planner"] in error


def test_with_a_dead_sensor_it_asks_only_for_what_keeps_to_the_cleared_box(linear_vehicle):
    pilot, space = Autopilot("crazyflie", 12.0), FreeSpace()
    space.clear([[-1.5, -1.5, 0], [1.5, 1.5, 3]])
    vehicle, shield = linear_vehicle(pilot.table, START), pilot.filter
    shield.reset(vehicle.state, space, ROOM)
    navigator = Navigator(pilot, "mpc", [8, 0, 1.5])
    for _ in range(700):
        action = navigator.steer(vehicle.position, space, ROOM) / navigator.speeds
        vehicle.fly((decision := shield.step(vehicle.state, action, space, ROOM)).control)
        assert decision.guaranteed and not decision.intervened
    assert 0.8 < vehicle.position[0] < 1.4 and navigator.gave_up == "stuck"


def test_a_navigator_stops_when_the_scans_do_and_goes_on_when_they_return(linear_vehicle):
    world = World([[-6, -5, 0], [60, 5, 7]], [], START, [58, 0, 1.5])
    pilot, sensor, rng = Autopilot("crazyflie", 12.0), Sensor(), np.random.default_rng(0)
    (space := sensor.free_space()).clear([[-1.5, -1.5, 0], [1.5, 1.5, 3]])
    vehicle, shield, pose = linear_vehicle(pilot.table, START), pilot.filter, np.eye(4)
    shield.reset(vehicle.state, space, world.bounds)
    navigator, reasons, speeds = Navigator(pilot, "mpc", world.goal), [], []
    for step in range(500):
        if step % 5 == 0 and not 100 < step < 400:
            pose[:3, 3] = vehicle.position
            sensor.add(space, sensor.read(world, pose, rng), pose)
        action = navigator.steer(vehicle.position, space, world.bounds) / navigator.speeds
        vehicle.fly(shield.step(vehicle.state, action, space, world.bounds).control)
        reasons.append(navigator.reason)
        speeds.append(np.linalg.norm(shield.head[1]))
    assert not any(reasons[:200] + reasons[400:])
    assert all("sensor has stopped" in reason for reason in reasons[202:400])
    assert speeds[100] > 2 and max(speeds[330:400]) < 1e-9 and speeds[-1] > 2


def test_shadows_are_behind_a_wall_and_within_the_sensors_reach(make):
    world = World(ROOM, [[[3, -1, 0], [3.5, 1, 7]]], START, [8, 0, 1.5])
    env = make(world=world, vehicle="crazyflie", sensor="lidar", physics="plan")
    env.reset(seed=0)
    hopeful, weights = HopefulMap(np.full(3, 0.4)), np.ones((16, 10, 1), np.uint8)
    hopeful.boxes(env.unwrapped.free_space, world.bounds, world.start)
    hopeful.shade(weights, np.array([-6, -5, 1.5]), 1.0)
    before, behind, beside, beyond = weights[[8, 11, 10, 15], [5, 5, 9, 5], 0]
    assert behind > 1 and before == beside == beyond == 1


def test_making_room_takes_from_a_box_only_what_is_too_near():
    rng, margin, point = np.random.default_rng(0), np.full(3, 0.5), np.zeros(3)
    lows = rng.uniform(-2, 1, (200, 3))
    boxes = np.stack([lows, lows + 1.2], axis=1)
    cut, walls = make_room(point, boxes, np.array([[-0.3, -2, -2], [2, 2, 2]]), margin)
    assert walls.tolist() == [[-0.5, -2, -2], [2, 2, 2]] and len(cut) == len(boxes)
    assert gaps_to(cut, point) == pytest.approx(np.maximum(gaps_to(boxes, point), 0.5))
    assert (cut != boxes).sum(axis=(1, 2)).tolist() == (gaps_to(boxes, point) < 0.5).tolist()
