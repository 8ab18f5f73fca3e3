import pickle

import numpy as np
import pytest
import swarms
from pettingzoo.test import api_test, parallel_api_test, parallel_seed_test, state_test
from pettingzoo.utils import parallel_to_aec

from fastrack_gym import Mover, World, parallel_env
from fastrack_gym.env.sensing import MOTION
from fastrack_gym.vehicle.bullet_world import import_pybullet

DRONE = {"vehicle": "crazyflie", "sensing_range": 6, "physics": "numba"}
ROOM = World([[-9, -9, 0], [9, 9, 3]], (), (0, 0, 1.5), (8, 8, 1.5))
FACING = {"starts": [[-2, 0, 1.5], [2, 0, 1.5]], "goals": [[8, 0, 1.5], [-8, 0, 1.5]]}
HEAD_ON = {"drone_0": [1, 0, 0], "drone_1": [-1, 0, 0]}


@pytest.fixture
def swarm():
    made = []
    yield lambda count, **given: made.append(parallel_env(count, **DRONE | given)) or made[-1]
    for env in made:
        env.close()


@pytest.mark.filterwarnings("ignore:reset ignores")
@pytest.mark.parametrize("physics", ["numba", "pybullet"])
def test_pettingzoos_own_tests_pass(swarm, physics):
    parallel_api_test(swarm(4, physics=physics, max_episode_steps=30), 50)
    parallel_seed_test(lambda: swarm(4, physics=physics), 30)
    state_test(parallel_to_aec(swarm(3, physics=physics)), swarm(3, physics=physics))
    api_test(parallel_to_aec(swarm(3, physics=physics, max_episode_steps=8)), 20)


def test_the_global_state_holds_every_drone_also_after_it_has_arrived(swarm):
    env = swarm(2, world=ROOM)
    env.reset(seed=0, options=FACING | {"goals": [[-2, 0.2, 1.5], [-8, 0, 1.5]]})
    for _ in range(3):
        observations, *_, infos = env.step(dict.fromkeys(env.agents, (0, 1, 0)))
    first, second = env.state().reshape(2, -1)
    assert env.state_space.contains(env.state()) and env.agents == ["drone_1"]
    assert first[:10:4] == pytest.approx([-2, 0, 1.5], abs=0.2) and first[16] == 0
    truth = infos["drone_1"]["state"], infos["drone_1"]["plan"], [-8, 0, 1.5], 1
    assert second == pytest.approx(np.hstack([*truth, observations["drone_1"]]), abs=1e-6)


def test_a_lone_drone_is_told_what_the_single_env_is(swarm, make):
    env, single = swarm(1, world=ROOM), make(world=ROOM, **DRONE)
    env.reset(seed=3), single.reset(seed=3)
    while env.agents:
        *ours, info = (each["drone_0"] for each in env.step({"drone_0": [0.3, 0.3, 0]}))
        *theirs, expected = single.step([0.3, 0.3, 0])
        np.testing.assert_allclose(np.hstack(ours), np.hstack(theirs), atol=1e-6)
        assert {key: type(value) for key, value in info.items()} == {
            key: type(value) for key, value in expected.items()
        }
        for key in info:
            np.testing.assert_allclose(info[key], expected[key], atol=1e-9)
    assert info["is_success"]


@pytest.mark.parametrize("physics", ["numba", "pybullet"])
@pytest.mark.parametrize("shield", [True, False])
def test_head_on_they_stop_short_or_without_the_shield_crash(swarm, physics, shield):
    env = swarm(2, world=ROOM, physics=physics, shield=shield, wind="none", body_radius=0.1)
    observations, _ = env.reset(seed=0, options=FACING)
    assert observations["drone_0"][MOTION] * 6 == pytest.approx(4 - 0.3586, abs=0.03)
    for _ in range(60):
        if env.agents:
            *_, terminated, _, infos = env.step(HEAD_ON)
    apart = infos["drone_1"]["state"][0] - infos["drone_0"]["state"][0]
    assert apart == pytest.approx(2 * 0.3586 if shield else 0.2, abs=0.08)
    for name, info in infos.items():
        assert (
            terminated[name]
            == info["collision"]
            == info["at_fault"]
            != shield
            == info["guaranteed"]
        )


def test_both_physics_fly_alike_and_pybullet_holds_every_drone(swarm):
    envs, rng = [swarm(6, physics=name) for name in ("numba", "pybullet")], np.random.default_rng(0)
    names = [list(env.reset(seed=1)[0]) for env in envs][0]  # noqa: RUF015
    for actions in np.repeat(rng.uniform(-1, 1, (3, 6, 3)), 10, axis=0):
        infos = [env.step(dict(zip(names, actions, strict=True)))[-1] for env in envs]
    physics = envs[1].swarm.bullet
    for index, name in enumerate(names):
        pose = import_pybullet().getBasePositionAndOrientation(
            physics.ids[index], physics.world.client
        )
        np.testing.assert_allclose(pose[0], infos[0][name]["state"][::4], atol=1e-4)
    twin = pickle.loads(pickle.dumps(envs[1]))
    ours, theirs = (env.step(dict.fromkeys(names, (1, 0, 0)))[0] for env in (envs[1], twin))
    np.testing.assert_allclose(ours["drone_5"], theirs["drone_5"], atol=1e-5)
    twin.close()


@pytest.mark.slow
@pytest.mark.parametrize("action", ["velocity", "attitude"])
def test_rammers_never_touch(action):
    crashes, lapses, gap = swarms.ram(15_000, 1, action=action, **swarms.DRONE)
    assert (crashes, lapses) == (0, 0) and 0 < gap < 0.5
    assert swarms.ram(3_000, 1, action=action, shield=False, **swarms.DRONE)[0] > 5


@pytest.mark.parametrize("action", ["velocity", "attitude"])
def test_one_that_has_arrived_hovers_in_the_way(swarm, action):
    env = swarm(2, world=ROOM, action=action)
    env.reset(seed=0, options=FACING | {"goals": [[-1, 0, 1.5], [-8, 0, 1.5]]})
    for step in range(150):
        infos = env.step({"drone_0": [0.2, 0, 0], "drone_1": [-1 * (step > 80), 0, 0]})[-1]
    assert env.agents == ["drone_1"] and -0.9 < infos["drone_1"]["state"][0] < 0.3


def test_a_drone_in_a_gale_voids_the_guarantee_of_those_in_range(swarm):
    def wind(_, state):
        return [0, 25 * (state[0] < -7), 0]

    env = swarm(3, world=ROOM, wind=wind)
    env.reset(seed=0, options={"starts": [[x, 0, 1.5] for x in (-8, -4, 8)]})
    for _ in range(8):
        infos = env.step(dict.fromkeys(env.agents, (0, 0, 0)))[-1]
    assert [info["guaranteed"] for info in infos.values()] == [False, False, True]


@pytest.mark.slow
@pytest.mark.parametrize("physics", ["numba", "pybullet"])
def test_drones_climb_clear_of_a_mover_or_without_the_shield_are_hit(swarm, physics):
    region = [[-99, -99, 0], [99, 99, 1.8]]
    bus = Mover([[0, 0, 9, 0.9], [9, 0, -9, 0.9]], (9, 1, 1.8), (2, 2, 0), region)
    world = World(ROOM.bounds + [[0], [1]], (), ROOM.start, ROOM.goal, [bus])  # noqa: RUF005
    for shield in (True, False):
        env = swarm(2, world=world, physics=physics, shield=shield)
        env.reset(seed=0, options=FACING)
        steps = [env.step(dict.fromkeys(env.agents, (0, 0, 0)))[-1] for _ in range(60)]
        infos = [info for step in steps for info in step.values()]
        assert sum(info["collision"] for info in infos) == 2 * (not shield)
        assert all(info["guaranteed"] == shield for info in infos)


def test_a_bad_action_is_named_and_moves_no_drone(swarm):
    envs = swarm(2, world=ROOM), swarm(2, world=ROOM)
    for env in envs:
        env.reset(seed=0, options=FACING)
    for actions, message in [
        (HEAD_ON | {"drone_1": [0, np.nan, 0]}, "the action of drone_1 must be finite"),
        ({"drone_1": [0, 0, 0]}, "the action of drone_0"),
        (HEAD_ON | {"drone_2": [0, 0, 0]}, "'drone_2', which is no agent"),
        ([[0, 0, 0]] * 2, "a dict"),
    ]:
        with pytest.raises(ValueError, match=message):
            envs[0].step(actions)
    np.testing.assert_array_equal(*(env.step(HEAD_ON)[0]["drone_0"] for env in envs))


@pytest.mark.parametrize(
    ("count", "arguments", "options", "message"),
    [
        (2, {}, {"starts": [[0, 0, 1], [0.7, 0, 1.4]]}, r"drone_0 and drone_1 overlap.*0\.737"),
        (2, {}, {"starts": [[0, 0, 1], [8.9, 0, 1]]}, "drone_1's start .* needs"),
        (2, {}, {"goals": [[0, 0, 1], [99, 0, 1]]}, "drone_1's goal"),
        (2, {}, {"starts": [[0, 0, 1]]}, r"starts must have shape \(2, 3\)"),
        (4000, {}, None, "4000 drones do not fit.*room for about"),
        (64, {"layout": "circle"}, None, r"need a world 26 m wide"),
    ],
)
def test_starts_that_cannot_be_flown_are_refused_with_the_figure(
    swarm, count, arguments, options, message
):
    with pytest.raises(ValueError, match=message):
        swarm(count, world=ROOM, **arguments).reset(seed=0, options=options)


@pytest.mark.slow
def test_the_example_trains_through_supersuit_without_a_crash():
    import shared_policy

    assert shared_policy.main(4096)[1] == 0
