"""Whatever is assigned to an env is obeyed or refused."""

import copy

import gymnasium as gym
import numpy as np
import pytest

import fastrack_gym
from fastrack_gym.env.settings import ARGUMENTS

ID = "FaSTrackQuad-v0"
OBEYED = {"world", "sensing_range", "render_mode", "traced", "route", "yaw", "np_random"}
OBEYED |= {"spec", "metadata"}


def shielded(env):
    while isinstance(env.env, gym.Wrapper):
        env = env.env
    return env


OWNERS = {
    "bare": (lambda: gym.make(ID, physics="numba").unwrapped, OBEYED),
    "shielded": (lambda: shielded(gym.make(ID, physics="numba")), OBEYED),
    "batch": (lambda: gym.make_vec(ID, 2), {"np_random", "spec", "metadata", "closed"}),
    "sb3": (lambda: fastrack_gym.make_sb3_env(2), {"metadata", "brief", "totals", "reset_infos"}),
    "parallel": (lambda: fastrack_gym.parallel_env(2), {"metadata", "render_mode", "max_cycles"}),
    "swarm": (lambda: fastrack_gym.parallel_env(2).swarm, {"logged"}),
}


@pytest.mark.parametrize("kind", OWNERS)
def test_every_attribute_and_argument_that_is_not_obeyed_is_refused(kind):
    make, obeyed = OWNERS[kind]
    (owner := make()).reset()
    names = {name for name in dir(owner) if not name.startswith("_")} - {"assignable"}
    names = {name for name in names if not callable(getattr(owner, name, None))}
    for name in (names | {*ARGUMENTS, "goal", "start", "num_envs"}) - obeyed:
        with pytest.raises(AttributeError, match=f"{name} cannot be assigned"):
            setattr(owner, name, 1)
    owner.my_own_note = 3
    assert owner.my_own_note == 3
    owner.close()


@pytest.mark.parametrize("name", ["table", "shield", "vehicle", "wind", "goal", "state", "speeds"])
def test_a_refusal_comes_up_through_gymnasiums_wrappers(make, name):
    with pytest.raises(AttributeError, match=name):
        make(physics="numba").set_wrapper_attr(name, None)


def test_what_is_assigned_to_the_shield_reaches_the_quadrotor(make):
    env = make(physics="numba", table="adaptive")
    wrapper = shielded(env)
    wrapper.world, wrapper.sensing_range, wrapper.render_mode = "open", 0.6, "rgb_array"
    env.reset(seed=0)
    assert env.step([1, 0, 0])[-1]["plan"][0] == pytest.approx(-12 + 0.017)
    assert env.render().shape == (480, 640, 3)
    with pytest.raises(ValueError, match="render_mode"):
        wrapper.render_mode = "ansi"


def test_the_envs_filter_is_live_and_obeyed(make):
    wall = fastrack_gym.World([[-9] * 3, [9] * 3], [[[2, -9, -9], [3, 9, 9]]], [0] * 3, [8, 0, 0])
    env = make(physics="numba", world=wall)
    shield, (_, info) = env.get_wrapper_attr("filter"), env.reset(seed=0)
    shield.configure(body_radius=0.5, sensing_range=3.0)
    for _ in range(40):
        info = env.step([1, 0, 0])[-1]
        decision = shield.decision()
        assert all(np.array_equal(info[key], value) for key, value in decision._asdict().items())
    assert info["plan"][0] == pytest.approx(2 - 0.5 - info["bound"][0])
    assert env.unwrapped.sensing_range == 3.0 and not shield.moving and shield.reason == ""
    plan = (twin := copy.deepcopy(env)).step([-1, 0, 0])[-1]["plan"]
    assert twin.get_wrapper_attr("filter").head[0, 0] == plan[0] < shield.head[0, 0]


def test_a_swarms_max_cycles_is_its_time_limit():
    swarm = fastrack_gym.parallel_env(2, physics="numba")
    swarm.max_cycles = 3
    swarm.reset(seed=0)
    ends = [swarm.step(dict.fromkeys(swarm.agents, (0, 0, 0)))[3]["drone_1"] for _ in range(3)]
    assert ends == [False, False, True]
