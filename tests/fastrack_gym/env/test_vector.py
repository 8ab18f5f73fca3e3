import copy

import gymnasium as gym
import numba
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode

import fastrack_gym

ID = "FaSTrackQuad-v0"
ROOM = fastrack_gym.World([[-2] * 3, [2] * 3], [[[0.9, 0.9, -2], [2, 2, 2]]], [0] * 3, [0, -0.6, 0])


def actions(count, steps):
    held = np.random.default_rng(0).uniform(-1.2, 1.2, (steps // 10, count, 3))
    return np.repeat(held, 10, axis=0).astype(np.float32)


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize(
    "arguments",
    [
        {},
        {"action": "attitude", "table": "adaptive", "wind": "steady"},
        {"action": "attitude", "shield": False},
        {"table": "paper", "world": "paper"},
        {"world": ROOM, "controller": "safety", "wind": lambda t, s: 0.1 * np.sin(t + s[:3])},
        {"vehicle": "crazyflie", "action": "attitude", "body_radius": 0.2},
        {"vehicle": "crazyflie", "shield": False},
        {"observation": "depth", "camera": {"width": 9, "height": 5}},
    ],
    ids=["default", "ladder", "crashing", "grid", "arriving", "rotors", "rotors crashing", "depth"],
)
def test_the_batch_is_gymnasiums_own_vector_of_single_envs(mode, arguments):
    arguments = arguments | {"max_episode_steps": 45, "physics": "numba"}
    batch = gym.make_vec(ID, 4, autoreset_mode=mode, **arguments)
    singles = gym.make_vec(ID, 4, "sync", {"autoreset_mode": mode}, **arguments)
    assert (batch.action_space, batch.observation_space) == (
        singles.action_space,
        singles.observation_space,
    )
    assert data_equivalence(batch.reset(seed=7), singles.reset(seed=7), exact=True)
    ends = 0
    for action in actions(4, 120):
        ours, theirs = batch.step(action), singles.step(action)
        assert data_equivalence(ours, theirs, exact=True)
        ends += (ours[2] | ours[3]).sum()
    assert ends >= 8
    assert data_equivalence(batch.reset(), singles.reset(), exact=True)


@pytest.mark.skipif(numba.config.NUMBA_NUM_THREADS < 2, reason="needs two threads")
def test_the_number_of_threads_changes_nothing():
    results, usual = [], numba.get_num_threads()
    for threads in (1, 2):
        numba.set_num_threads(threads)
        envs = gym.make_vec(ID, 301, table="adaptive", max_episode_steps=30)
        assert len(envs.fleet._workspaces) == threads
        envs.reset(seed=0)
        results.append(tuple(envs.step(action) for action in actions(301, 100)))
        envs.close()
    numba.set_num_threads(usual)
    assert data_equivalence(*results, exact=True)


def test_one_nan_raises_before_any_env_moves():
    envs, (action, *_) = gym.make_vec(ID, 200), actions(200, 10)
    envs.reset(seed=0)
    envs.step(action)
    twin, bad = copy.deepcopy(envs), action.copy()
    bad[177, 1] = np.nan
    with pytest.raises(ValueError, match=r"nan at \[177, 1\]"):
        envs.step(bad)
    assert data_equivalence(envs.step(action), twin.step(action), exact=True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"num_envs": 0}, "num_envs"),
        ({"num_envs": 10**9}, "limit"),
        ({"physics": "pybullet"}, "vectorization_mode"),
        ({"controller": print}, "vectorization_mode"),
    ],
)
def test_what_the_batch_cannot_do_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        gym.make_vec(ID, **arguments)


def test_gymnasiums_vector_statistics_work():
    envs = gym.wrappers.vector.RecordEpisodeStatistics(gym.make_vec(ID, 3, max_episode_steps=10))
    envs.reset(seed=0)
    steps = [envs.step(action) for action in actions(3, 10)]
    assert steps[-1][-1]["episode"]["r"] == pytest.approx(sum(step[1] for step in steps))
