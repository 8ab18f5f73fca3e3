"""Exported policies: their files, and flights under the shipped one."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import onnx
import pytest

from fastrack_gym import Autopilot, Navigator, World
from fastrack_gym.env.fan import FAN_SIZE, make_fan, sharpen
from fastrack_gym.env.fan_rays import GOAL_RAY
from fastrack_gym.planners import learned
from fastrack_gym.training.exported import KEY, ExportedPolicy

FOREST = {"vehicle": "crazyflie", "world": "forest", "sensing_range": 12.0, "body_radius": 0.25}


@pytest.fixture
def stored(root):
    return root / "tests/stored/policy-v1.onnx"


def with_record(model, **changes):
    record = json.loads(model.metadata_props[0].value) | changes
    onnx.helper.set_model_props(model, {KEY: json.dumps(record)})


def foreign(model):
    model.producer_name = "pytorch"
    del model.metadata_props[:]


def external(model):
    tensor = model.graph.initializer[-1]
    onnx.external_data_helper.set_external_data(tensor, "weights.bin")
    Path("weights.bin").write_bytes(tensor.raw_data)
    tensor.ClearField("raw_data")


def external_in_a_node(model):
    external(model)
    tensor = model.graph.initializer.pop()
    model.graph.node.insert(0, onnx.helper.make_node("Constant", [], [tensor.name], value=tensor))


def other_input(model):
    model.graph.input[0].type.tensor_type.shape.dim[1].dim_value = FAN_SIZE + 1


def not_finite(model):
    weights = [each for each in model.graph.initializer if each.dims == [32, 1]][-1]
    weights.raw_data = np.full(32, np.nan, np.float32).tobytes()


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (foreign, "by 'pytorch' for another project"),
        (external, "weights in another file"),
        (external_in_a_node, "weights in another file"),
        (other_input, "made for other spaces"),
        (not_finite, "not three finite numbers"),
        (lambda model: setattr(model.graph.node[0], "domain", "ai.onnx.contrib"), "not ONNX's own"),
        (lambda model: setattr(model.graph.node[0], "op_type", "Slyce"), "cannot run it"),
        (lambda model: with_record(model, version=2), "version"),
        (lambda model: with_record(model, fan_version=2), "other spaces"),
        (lambda model: with_record(model, trained_on={"table": "other.h5"}), "its table"),
        (lambda model: with_record(model, traits={"length": "far"}), "length"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(stored, tmp_path, monkeypatch, damage, cause):
    monkeypatch.chdir(tmp_path)
    damage(model := onnx.load(stored))
    with pytest.raises(ValueError, match=f"^bad: .*{cause}"):
        ExportedPolicy(model.SerializeToString(), "bad")


def test_a_file_that_is_cut_anywhere_says_so(stored):
    whole = stored.read_bytes()
    for size in [0, *range(20, len(whole), 97), *range(len(whole) - 400, len(whole))]:
        with pytest.raises(ValueError, match="cut off"):
            ExportedPolicy(whole[:size], "cut")


def test_the_stored_policy_gives_the_actions_that_it_was_released_with(stored, make):
    env = make(observation="fan", physics="plan", **FOREST)
    observation, policy = env.reset(seed=0)[0], learned.load(stored)
    for expected in json.loads(stored.with_suffix(".json").read_text()):
        assert policy.act(observation[None])[0] == pytest.approx(expected, abs=1e-4)
        observation = env.step(expected)[0]
    assert policy.trained_on == FOREST | {"table": "crazyflie"}


def test_another_table_or_range_gets_a_warning(stored, recwarn):
    Navigator(Autopilot("crazyflie", sensing_range=11.0, body_radius=0.25), stored, [5, 0, 1])
    Navigator(Autopilot("crazyflie", sensing_range=3.0), "learned", [5, 0, 1])
    assert not recwarn
    with pytest.warns(UserWarning, match=r"fan of 11.48 m, which the sensing range sets \(here 2"):
        Navigator(Autopilot("crazyflie", sensing_range=3.0, body_radius=0.25), stored, [5, 0, 1])


def test_a_navigator_shows_the_policy_what_the_env_would(make):
    env, policy = make(observation="fan", physics="plan", **FOREST), learned.load("learned")
    observation = env.reset(seed=1)[0]
    navigator = Navigator(env, "learned", env.unwrapped.world.goal)
    fan = make_fan((shield := env.get_wrapper_attr("filter")).parameters, 0.1)
    for _ in range(100):
        action, wanted = navigator.act(), policy.act(observation[None])[0] * fan.speeds
        assert action == pytest.approx(sharpen(fan, shield.head[1], wanted) / fan.speeds, abs=1e-4)
        observation = env.step(action)[0]


def test_a_point_plans_policy_is_shown_a_box_that_has_passed_out_of_range(make):
    world = World([[-9, -9, 0], [9, 9, 4]], [[[1.5, -1, 0], [2, 1, 4]]], [0, 0, 2], [8, 0, 2])
    env = make(observation="fan", physics="plan", world=world)
    env.reset(seed=0)
    for _ in range(20):  # 1 m back, so that the box is 2.5 m away.
        observation = env.step([-1, 0, 0])[0]
    assert observation[GOAL_RAY] == pytest.approx(1)
    (navigator := Navigator(env, "learned", world.goal)).act()
    room = navigator._policy._observation[0, GOAL_RAY] ** 2 * navigator._policy._fan.length
    assert room == pytest.approx(2.5 - env.unwrapped.settings.margin[0], abs=1e-3)


@pytest.mark.parametrize("arguments", [FOREST, {"world": "clutter"}], ids=["forest", "clutter"])
def test_the_shipped_policy_arrives(make, arguments):
    env = make(observation="fan", physics="plan", max_episode_steps=700, **arguments)
    for seed in range(5):
        env.reset(seed=seed)
        navigator, ended = Navigator(env, "learned", env.unwrapped.world.goal), False
        while not ended:
            *_, terminated, truncated, info = env.step(navigator.act())
            ended = terminated or truncated
        assert info["is_success"]
    assert learned.SHIPPED.stat().st_size < 1_000_000


def test_it_comes_to_rest_at_each_goal_that_it_is_given(make):
    world = World([[-20, -20, 0], [20, 20, 6]], [[[4, -1, 0], [5, 1, 6]]], [0, 0, 2], [-19, 19, 5])
    env = make(observation="fan", physics="plan", **FOREST | {"world": world})
    env.reset(seed=0)
    navigator = Navigator(env, "learned", [0, 0, 2])
    for navigator.goal in ([10, 0, 2], [10, 0, 4.5], [-3, -6, 1]):
        plans = np.array([env.step(navigator.act())[4]["plan"] for _ in range(150)])
        assert np.abs(plans[-20:] - navigator.goal).max() < 0.06


def test_loading_needs_no_torch_and_turns_telemetry_off_first():
    program = """
import os, sys
class Watch:
    def find_spec(self, name, *_):
        assert name not in ("torch", "stable_baselines3", "onnx"), name
        assert name != "onnxruntime" or os.environ.get("ORT_DISABLE_TELEMETRY") == "1"
sys.meta_path.insert(0, Watch())
from fastrack_gym.planners.learned import load
load("learned")
assert "onnxruntime" in sys.modules
"""
    without = {key: value for key, value in os.environ.items() if key != "ORT_DISABLE_TELEMETRY"}
    subprocess.run([sys.executable, "-c", program], env=without, check=True)
