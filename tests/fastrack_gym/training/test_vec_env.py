"""The Stable-Baselines3 env against that library's own `DummyVecEnv` of `Monitor`s."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.wrappers import RecordEpisodeStatistics, TimeLimit, TransformReward
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

from fastrack_gym import make_sb3_env

ARGUMENTS = {"physics": "numba", "max_episode_steps": 4}
STILL = np.zeros((3, 3), np.float32)


def assert_same_infos(ours, theirs):
    for one, other in zip(ours, theirs, strict=True):
        one, other = dict(one), dict(other)
        episodes = [info.pop("episode", {"r": 0, "l": 0, "t": 0}) for info in (one, other)]
        assert episodes[0] | {"t": 0} == pytest.approx(episodes[1] | {"t": 0}, abs=1e-6)
        assert data_equivalence(one, other, exact=True)


@pytest.mark.parametrize("mode", [None, "sync"])
def test_it_does_all_that_a_dummy_vec_env_does(mode):
    ours = make_sb3_env(3, vectorization_mode=mode, **ARGUMENTS)
    theirs = DummyVecEnv([lambda: Monitor(gym.make("FaSTrackQuad-v0", **ARGUMENTS))] * 3)
    assert ours.seed(7) == theirs.seed(7)
    assert data_equivalence(ours.reset(), theirs.reset(), exact=True)
    for step, actions in enumerate(np.random.default_rng(0).uniform(-1, 1, (14, 3, 3))):
        (*results, infos), (*expected, their_infos) = ours.step(actions), theirs.step(actions)
        assert data_equivalence(tuple(results), tuple(expected), exact=True)
        assert_same_infos(infos, their_infos)
        assert_same_infos(ours.reset_infos, theirs.reset_infos)
        if step in (1, 6):  # Resetting one member restarts its episode alone.
            given = {"indices": 1} | ({"seed": 3, "options": {"world": "open"}} if step > 1 else {})
            assert data_equivalence(
                *(env.env_method("reset", **given)[0] for env in (ours, theirs))
            )
    for kind in Monitor, TimeLimit, RecordEpisodeStatistics, gym.Wrapper:
        assert ours.env_is_wrapped(kind, [0, 2]) == theirs.env_is_wrapped(kind, [0, 2])
    assert ours.get_attr("dt", np.int64(2)) == [0.1] and ours.get_attr("dt", []) == []
    with pytest.raises(IndexError):
        ours.get_attr("dt", 3)


def test_gymnasiums_wrappers_go_around_each_member():
    doubled = [RecordEpisodeStatistics, lambda env: TransformReward(env, lambda reward: 2 * reward)]
    wrapped, plain = make_sb3_env(3, wrappers=doubled, **ARGUMENTS), make_sb3_env(3, **ARGUMENTS)
    for envs in wrapped, plain:
        envs.seed(0), envs.reset()
    for _ in range(4):
        (_, rewards, _, infos), expected = wrapped.step(STILL), plain.step(STILL)[1]
        np.testing.assert_allclose(rewards, 2 * expected)
    assert infos[0]["episode"]["l"] == 4 and wrapped.env_is_wrapped(TransformReward) == [True] * 3


@pytest.mark.parametrize("mode", [None, "sync"])
def test_one_bad_action_moves_no_member(mode):
    envs, twin = (make_sb3_env(3, vectorization_mode=mode, **ARGUMENTS) for _ in range(2))
    for each in envs, twin:
        each.seed(0), each.reset()
    with pytest.raises(ValueError, match="finite"):
        envs.step(STILL + [[1], [1], [np.nan]])  # noqa: RUF005
    np.testing.assert_array_equal(envs.step(STILL)[0], twin.step(STILL)[0])


def test_the_librarys_vector_wrappers_take_it():
    envs = VecNormalize(VecFrameStack(make_sb3_env(3, **ARGUMENTS), 2))
    envs.reset()
    infos = [envs.step(STILL)[3] for _ in range(4)][-1]
    assert infos[0]["terminal_observation"].shape == (94,) and infos[0]["TimeLimit.truncated"]
