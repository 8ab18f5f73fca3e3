import subprocess
import sys
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hovercraft import Hovercraft, count_crashes

from shields import Shield
from shields.interface import excess, restrict
from shields.methods.polytope.rule import pack


@pytest.mark.parametrize(
    "options",
    [{}, {"action": "control"}, {"controller": "safety"}, {"controller": lambda e, v: 9 * e[::2]}],
    ids=["lqr", "pilot", "safety", "runaway"],
)
def test_no_agent_or_controller_crashes_another_vehicle(hovercraft_table, options):
    env, rng, worst = Shield(Hovercraft(), hovercraft_table, **options), np.random.default_rng(0), 0
    env.reset(seed=0)
    for step in range(3000):
        if step % 60 == 0:
            action = rng.uniform(-2, 2, 2)
        observation, _, crashed, _, info = env.step(action)
        error = observation[[0, 2]] - info["plan"]
        assert not crashed and info["guaranteed"]
        assert observation[4:] == pytest.approx(error / info["bound"], abs=1e-5)
        worst = max(worst, np.abs(error).max())
    assert 0.5 * info["bound"][0] < worst <= info["bound"][0]


def test_the_same_agent_crashes_when_the_shield_is_off(hovercraft_table):
    assert count_crashes(Shield(Hovercraft(), hovercraft_table, "control", enabled=False), 2000) > 5


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
def test_it_is_a_proper_wrapper(hovercraft_table):
    check_env(Shield(Hovercraft(), hovercraft_table), skip_render_check=True)


def test_the_safe_interval_is_what_brute_force_finds(hovercraft_table):
    part, safe = hovercraft_table.game.subsystems[0], hovercraft_table.sets[0][0]
    packed, rng = pack(part, safe, 0.1, 0.5), np.random.default_rng(0)
    controls, fade, narrowed = np.linspace(-2, 2, 4001), np.exp(-0.03), 0
    for x, v, plan in rng.uniform(-1, 1, (400, 3)) * [0.16, 0.8, 0.5]:
        if excess(packed, 0, np.array([x, v]), np.zeros(0)) > 0:
            continue
        steady = controls / 0.3
        landing = [
            x + 0.1 * (steady - plan) + (v - steady) * (1 - fade) / 0.3,
            steady + (v - steady) * fade,
        ]
        # The current adds 0.005 m at most, and the plan's next step 0.05 m.
        worst = safe.normals @ landing + 0.055 * np.abs(safe.normals[:, :1])
        allowed = controls[(worst <= safe.offsets[:, None]).all(axis=0)]
        for asked, nearest in ((-2.0, allowed[0]), (2.0, allowed[-1])):
            control = np.array([asked])
            assert restrict(
                packed, 0, np.array([x, v]), np.array([plan]), control, False, 0.0, np.zeros(0)
            )
            assert control[0] == pytest.approx(nearest, abs=2e-3)
            narrowed += control[0] != asked
    assert narrowed > 50


@pytest.mark.parametrize(
    ("attributes", "message"),
    [
        ({"period": 0.05}, "period of 0.1 s"),
        ({"action_space": gym.spaces.Box(-1, 1, (2,))}, "other control limits"),
        ({"sensing_range": 0.5}, r"minimum is 0\.51"),
        ({"obstacles": [[[0.2, -1], [1, 1]]]}, "no room for the bound"),
        ({"obstacles": [[[2, np.nan], [3, 1]]]}, "not NaN"),
        ({"walls": np.zeros((2, 3))}, r"walls must have shape \(2, 2\)"),
    ],
)
def test_an_env_that_does_not_fit_is_refused(hovercraft_table, attributes, message):
    with pytest.raises(ValueError, match=message):
        Shield(type("Misfit", (Hovercraft,), attributes)(), hovercraft_table).reset()


def test_an_env_without_the_protocol_is_told_what_it_lacks(hovercraft_table):
    with pytest.raises(TypeError, match="lacks period, body_radius, sensing_range"):
        Shield(gym.make("Pendulum-v1"), hovercraft_table)


def test_a_planner_that_is_not_a_point_is_refused(hovercraft_table):
    game = hovercraft_table.game
    spring = replace(game.subsystems[0], dynamics=["v - b + current", "thrust - x"])
    with pytest.raises(ValueError, match="planner that is a point"):
        Shield(Hovercraft(), replace(hovercraft_table, game=replace(game, subsystems=[spring])))


def test_a_controller_that_returns_nan_moves_nothing(hovercraft_table):
    env = Shield(Hovercraft(), hovercraft_table, controller=lambda *_: [np.nan, 0])
    env.reset(seed=0)
    with pytest.raises(ValueError, match="controller's output must be finite"):
        env.step([1, 1])
    assert not env.unwrapped.state.any()


def test_shields_imports_nothing_heavy():
    heavy = {"pybullet", "torch", "matplotlib", "fastrack_gym", "sympy", "gymnasium"}
    program = f"import shields, sys; sys.exit(bool({heavy} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0


@pytest.mark.parametrize("when", ["reset", "step"])
def test_a_body_that_grows_is_kept_further_from_the_walls(hovercraft_table, when):
    env = Shield(Hovercraft(), hovercraft_table)
    if when == "step":
        env.reset(seed=0)
    env.unwrapped.body_radius = 0.6
    if when == "reset":
        env.reset(seed=0)
    steps = [env.step([0, -1]) for _ in range(80)]
    assert not any(step[2] for step in steps)
    assert steps[-1][-1]["plan"][1] == pytest.approx(-2.4 + hovercraft_table.bound[1])


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("sensing_range", 0.1, "too short"),
        ("period", 0.2, "period"),
        ("body_radius", np.nan, "body_radius"),
        ("action_space", gym.spaces.Box(-1, 1, (2,)), "control limits"),
    ],
)
def test_a_change_in_flight_that_voids_the_table_is_refused(hovercraft_table, name, value, message):
    env = Shield(Hovercraft(), hovercraft_table)
    env.reset(seed=0)
    setattr(env.unwrapped, name, value)
    for call in (lambda: env.step([0, 0]), env.reset):
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("state", np.array([0.0, 1.9, 0, 0])),
        ("state", np.full(4, np.nan)),
        ("obstacles", [[[0, 0]] * 2]),
    ],
)
def test_what_happens_within_a_step_shows_in_that_step(hovercraft_table, name, value):
    class Jolted(Hovercraft):
        def step(self, action):
            assert np.isfinite(action).all()
            result = super().step(action)
            setattr(self, name, np.array(value, float))
            return result

    env = Shield(Jolted(), hovercraft_table)
    env.reset(seed=0)
    assert [env.step([0, 0])[-1]["guaranteed"] for _ in range(2)] == [False, False]


def test_a_state_that_is_changed_between_steps_is_checked(hovercraft_table):
    env = Shield(Hovercraft(), hovercraft_table)
    env.reset(seed=0)
    env.step([0, 0])
    env.unwrapped.state = np.array([hovercraft_table.bound[0] + 0.005, -0.4, 0, 0])
    observation, *_, info = env.step([0, 0])
    assert abs(observation[4]) < 1 and not info["guaranteed"]


class Skipping(gym.Wrapper):
    def step(self, action):
        self.env.step(action)
        return self.env.step(action)


class Estimating(gym.Wrapper):
    state = np.zeros(4)


@pytest.mark.parametrize(
    "wrap",
    [
        Skipping,
        Estimating,
        lambda env: gym.wrappers.TransformAction(env, lambda a: a / 2, env.action_space),
        lambda env: gym.wrappers.TimeLimit(gym.wrappers.DelayObservation(env, 1), 9),
    ],
)
def test_a_wrapper_that_the_shield_would_bypass_gets_a_warning(hovercraft_table, wrap):
    with pytest.warns(UserWarning, match="(Skipping|Estimating|Action|Observation) is under"):
        Shield(wrap(Hovercraft()), hovercraft_table)


@pytest.mark.filterwarnings("error")
def test_harmless_wrappers_pass_and_get_controls_from_their_own_space(hovercraft_table):
    inner = gym.wrappers.TransformReward(gym.wrappers.TimeLimit(Hovercraft(), 99), abs)
    env = Shield(gym.wrappers.RecordEpisodeStatistics(inner), hovercraft_table, "control")
    env.reset(seed=0)
    for step in range(90):
        info = env.step([1, -1] if step % 40 < 20 else [-1, 1])[-1]
        assert inner.action_space.contains(info["control"]) and info["guaranteed"]
        assert info["overridden"] == env.overridden == (np.abs(info["control"]) != 2).any()
        asked = [1, -1] if step % 40 < 20 else [-1, 1]
        assert info["correction"] == pytest.approx(np.hypot(*info["control"] / 2 - asked), abs=1e-6)


def test_a_step_that_the_env_refuses_leaves_the_plan_where_it_was(hovercraft_table, monkeypatch):
    env = Shield(Hovercraft(), hovercraft_table)
    env.reset(seed=0)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(Hovercraft, "step", lambda *_: 1 / 0)
        env.step([1, 1])
    assert env.step([1, 0])[-1]["plan"] == pytest.approx([0.05, 0])


@pytest.mark.parametrize(("wind", "guaranteed"), [(0.05, True), (-0.051, False), (np.nan, False)])
def test_a_reported_wind_beyond_its_bound_drops_the_guarantee(hovercraft_table, wind, guaranteed):
    env = Shield(Hovercraft(), hovercraft_table)
    env.reset(seed=0)
    env.unwrapped.wind = [0, wind]
    assert env.step([0, 0])[-1]["guaranteed"] == guaranteed


def test_an_attribute_assigned_to_the_wrapper_is_obeyed_or_refused(hovercraft_table):
    env = Shield(Hovercraft(), hovercraft_table)
    for name in ("table", "action", "controller", "enabled"):
        with pytest.raises(AttributeError, match=f"{name} cannot be changed"):
            setattr(env, name, getattr(env, name))
    env.body_radius = 0.3
    env.reset(seed=0)
    assert env.filter.body_radius == env.unwrapped.body_radius == 0.3
