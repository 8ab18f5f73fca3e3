"""`physics="plan"`."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

from fastrack_gym import make_sb3_env

ID = "FaSTrackQuad-v0"
ACTIONS = np.repeat(np.random.default_rng(0).uniform(-1, 1, (12, 4, 3)), 20, axis=0)


@pytest.mark.parametrize(
    "arguments",
    [
        {},
        {"table": "fast"},
        {"vehicle": "crazyflie"},
        {"vehicle": "crazyflie", "action": "attitude"},
    ],
    ids=str,
)
def test_it_flies_the_very_plan_that_a_vehicle_follows(arguments):
    # The range covers the room, so that it does not matter where the vehicle senses from.
    alone, real = (
        gym.make_vec(ID, 4, physics=physics, sensing_range=40, **arguments)
        for physics in ("plan", "numba")
    )
    assert (alone.action_space, alone.observation_space) == (
        real.action_space,
        real.observation_space,
    )
    real_info, interventions = real.reset(seed=0)[1], 0
    # A real vehicle's plan starts where it is measured to be.
    worlds = [gym.make(ID, physics="numba", sensing_range=40, **arguments) for _ in range(4)]
    for seed, env in enumerate(worlds):
        env.reset(seed=seed)
    starts = zip(worlds, real_info["plan"], strict=True)
    alone.reset(options=[{"world": env.unwrapped.world, "start": at} for env, at in starts])
    for actions in ACTIONS:
        info, real_info = alone.step(actions)[-1], real.step(actions)[-1]
        np.testing.assert_allclose(info["plan"], real_info["plan"], atol=1e-9)
        np.testing.assert_array_equal(info["state"][:, ::4], info["plan"])
        assert info.keys() == real_info.keys() and (info["bound"] == real_info["bound"]).all()
        assert info["guaranteed"].all() and not info["collision"].any()
        interventions += info["intervened"].sum()
    assert interventions > 50


@pytest.mark.parametrize("table", ["adaptive", "paper", "crazyflie", "crazyflie-velocity"])
def test_every_table_flies_with_no_vehicle_named_and_the_batch_follows_single_envs(table):
    arguments = {"physics": "plan", "table": table, "sensing_range": 4, "max_episode_steps": 50}
    both = [gym.make_vec(ID, 4, mode, **arguments) for mode in (None, "sync")]
    assert data_equivalence(*(envs.reset(seed=1) for envs in both), exact=True)
    for actions in ACTIONS[:80]:
        results = [envs.step(actions) for envs in both]
        assert data_equivalence(*results, exact=True) and results[0][-1]["guaranteed"].all()
    assert np.abs(results[0][0][:, 3:6]).max() > 0.3 and both[0].settings.dt == pytest.approx(0.1)


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
def test_it_is_a_proper_env_with_the_worlds_of_the_real_one(make):
    alone, real = (make(physics=physics, vehicle="crazyflie") for physics in ("plan", "numba"))
    check_env(alone, skip_render_check=True)
    alone.reset(seed=5), real.reset(seed=5)
    assert alone.unwrapped.world == real.unwrapped.world
    (envs := make_sb3_env(2, physics="plan")).reset()
    info = envs.step(np.ones((2, 3)))[3][0]
    assert (info["state"][::4] == info["plan"]).all() and info["control"] == pytest.approx(
        [0.5] * 3
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"shield": False}, "shield=False"),
        ({"controller": "safety"}, "a controller"),
        ({"wind": lambda *_: [0, 0, 0]}, "a wind function"),
        ({"action": "attitude"}, "only a tube table's plan"),
    ],
)
def test_what_means_nothing_without_a_vehicle_is_refused(arguments, message):
    with pytest.raises(ValueError, match=f"physics='plan' does not go with.*{message}"):
        gym.make(ID, physics="plan", **arguments)


def test_a_table_of_two_axes_is_refused(hovercraft_table):
    with pytest.raises(ValueError, match="three axes"):
        gym.make(ID, physics="plan", table=hovercraft_table)
