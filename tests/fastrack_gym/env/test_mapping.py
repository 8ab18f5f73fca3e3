"""`sensor=` in the single and the batched env."""

import gymnasium as gym
import numpy as np
import pytest
from adversaries import stress_batch
from gymnasium.utils.env_checker import data_equivalence
from scipy.spatial.transform import Rotation

from fastrack_gym import Mover, Sensor, World, parallel_env
from fastrack_gym.env.sensing import MOTION
from fastrack_gym.vehicle.rotorcraft import ATTITUDE

ID = "FaSTrackQuad-v0"
DRONE = {"vehicle": "crazyflie", "physics": "numba"}
BOUNDS, START, GOAL = [[-12, -12, 0], [12, 12, 4]], [0, 0, 2], [11, 11, 2]
WALL, BEHIND = [[3, -12, 0], [3.5, 12, 4]], [[4, -1, 0], [5, 1, 4]]


def fly(env, action, steps, world=None):
    first = env.reset(seed=0, options={"world": world})
    return [first, *(env.step(action) for _ in range(steps))]


def true_attitude(env):
    return Rotation.from_quat(env.unwrapped.physics.state[ATTITUDE : ATTITUDE + 4])


@pytest.mark.parametrize("sensor", ["lidar", "camera"])
def test_it_stops_at_a_wall_and_knows_nothing_behind_it(make, sensor):
    env = make(sensor=sensor, **DRONE)
    flights = [
        fly(env, [1, 0, 0], 40, World(BOUNDS, boxes, START, GOAL))
        for boxes in ([WALL], [WALL, BEHIND])
    ]
    assert data_equivalence(*map(tuple, flights), exact=True)
    observation, *_, info = flights[0][-1]
    assert all(step[-1]["guaranteed"] for step in flights[0])
    assert 0 < 3 - 0.1 - info["bound"][0] - info["plan"][0] < 0.45
    assert observation[MOTION] * 10 == pytest.approx(3 - info["state"][0] - 0.2, abs=0.2)
    drone = env.unwrapped
    assert drone.free_space.is_free([[2, 0, 2], [3.75, 0, 2]]).tolist() == [True, False]
    assert len(drone.known) == drone.seen.sum() == 0 and drone.sensing_range == 10


def test_a_camera_turns_toward_the_wanted_velocity_and_is_blind_if_told_to_face_away(make):
    env = make(sensor="camera", world=World(BOUNDS, [], START, GOAL), **DRONE)
    fly(env, [-0.004, -0.001, 0], 25)
    assert [env.step([-0.4, -0.1, 0])[-1] for _ in range(50)][-1]["state"][0] < -6
    assert true_attitude(env).as_euler("zyx")[0] == pytest.approx(np.arctan2(-1, -4), abs=0.05)
    env.unwrapped.yaw = 0.5 + 2 * np.pi
    steps = fly(env, [-0.4, 0, 0], 50)
    assert steps[-1][-1]["state"][0] > -1.5 and all(step[-1]["guaranteed"] for step in steps)
    assert true_attitude(env).as_euler("zyx")[0] == pytest.approx(0.5, abs=0.05)
    assert env.unwrapped.heading == pytest.approx(0.5)


def test_the_sensor_tilts_with_the_body_and_scans_at_its_own_rate(make):
    exact = Sensor("lidar", rate=25, position_error=0, angle_error=0)
    env = make(sensor=exact, world=World(BOUNDS, [], START, GOAL), **DRONE)
    fly(env, [1, 1, 0], 0)
    first = env.unwrapped.free_space.version
    for _ in range(8):
        info = env.step([1, 1, 0])[-1]
    cells = env.unwrapped.free_space
    assert cells.version - first == 20 and info["state"][2] > 0.08
    np.testing.assert_allclose(cells.pose[:3, :3], true_attitude(env).as_matrix(), atol=1e-9)
    np.testing.assert_allclose(cells.pose[:3, 3], info["state"][::4], atol=1e-9)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_the_batch_follows_single_envs(mode):
    arguments = DRONE | {"sensor": Sensor("camera", rate=6.25), "max_episode_steps": 7}
    batch = gym.make_vec(ID, 2, autoreset_mode=mode, **arguments)
    singles = gym.make_vec(ID, 2, "sync", {"autoreset_mode": mode}, **arguments)
    assert data_equivalence(batch.reset(seed=3), singles.reset(seed=3), exact=True)
    for actions in np.random.default_rng(0).uniform(-1, 1, (17, 2, 3)):
        assert data_equivalence(batch.step(actions), singles.step(actions), exact=True)
    batch.close()


@pytest.mark.slow
def test_adversaries_cannot_break_it_while_it_turns():
    tally = stress_batch(1000, 0, 5, sensor="camera", **DRONE)
    assert (tally.collisions, tally.violations, tally.unguaranteed) == (0, 0, 0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"world": "crowd"}, "has movers"),
        (
            {"world": World(BOUNDS, [], START, GOAL, [Mover([[0, 5, 5, 1]], [1] * 3, [0] * 3)])},
            "movers",
        ),
        ({"world": World(BOUNDS, [[[3, 0, 1], [3.01, 1, 2]]], START, GOAL)}, "thick"),
        ({"world": World(BOUNDS, [WALL], [2.55, 0, 2], GOAL)}, "no room.*a cell of the sensor's"),
        ({"observation": "depth"}, "more than the sensor knows"),
        ({"sensor": "sonar"}, "unknown sensor"),
        ({"sensor": Sensor(rate=7)}, "does not divide"),
    ],
)
def test_what_a_sensor_cannot_do_is_refused(arguments, message):
    for maker in gym.make, gym.make_vec:
        with pytest.raises(ValueError, match=message):
            maker(ID, **DRONE | {"sensor": "lidar"} | arguments)


def test_a_swarm_takes_no_sensor():
    with pytest.raises(ValueError, match="a swarm takes no sensor"):
        parallel_env(2, sensor="lidar")
