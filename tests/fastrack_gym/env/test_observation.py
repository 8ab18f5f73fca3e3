"""`observation="fan"` in each kind of env. The fan itself is tested in test_fan.py."""

import gymnasium as gym
import numpy as np
from gymnasium.utils.env_checker import data_equivalence

from fastrack_gym import World, parallel_env

ID = "FaSTrackQuad-v0"
FAN = {"observation": "fan", "vehicle": "crazyflie", "physics": "plan", "sensing_range": 6}
ROOM = World([[-9, -9, 0], [9, 9, 3]], (), (0, 0, 1.5), (8, 0, 1.5))


def test_the_batch_gives_the_fans_of_single_envs_across_resets():
    both = [gym.make_vec(ID, 3, mode, max_episode_steps=25, **FAN) for mode in (None, "sync")]
    assert data_equivalence(*(envs.reset(seed=0) for envs in both), exact=True)
    for actions in np.repeat(np.random.default_rng(0).uniform(-1, 1, (6, 3, 3)), 10, axis=0):
        results = [envs.step(actions) for envs in both]
        assert data_equivalence(*results, exact=True)
        assert both[0].observation_space.contains(results[0][0])


def test_a_drones_fan_meets_anothers_claim_as_it_would_a_box(make):
    swarm = parallel_env(2, world=ROOM, **FAN)
    ends = {"starts": [ROOM.start, [3, 0.5, 1.5]], "goals": [ROOM.goal, [-8, 0, 1]]}
    seen = swarm.reset(seed=0, options=ends)[0]["drone_0"]
    claim = swarm.swarm.fleet.batch.airspace["claim"][1]
    env = make(world=World(ROOM.bounds, [claim], ROOM.start, ROOM.goal), **FAN)
    boxed, empty = (env.reset(options={"world": world})[0] for world in (None, ROOM))
    rooms = slice(0, 200)  # The first of the rays' lengths.
    np.testing.assert_allclose(seen[rooms], boxed[rooms], atol=1e-6)
    assert np.abs(seen[rooms] - empty[rooms]).max() > 0.1


def test_the_fan_follows_an_assigned_sensing_range(make):
    env, short = make(world=ROOM, **FAN), make(world=ROOM, **FAN | {"sensing_range": 3})
    before = env.reset(seed=0)[0]
    env.unwrapped.sensing_range = 3
    assert (env.reset(seed=0)[0] == short.reset(seed=0)[0]).all()
    assert (before != short.reset(seed=0)[0]).any()
