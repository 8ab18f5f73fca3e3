"""The fan's policy, its teacher and its recipe."""

import json
import math
import runpy
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from gymnasium import spaces
from stable_baselines3 import PPO

from fastrack_gym import World, make_sb3_env
from fastrack_gym.env.fan import FAN_SIZE, SUMMARY, fan_space
from fastrack_gym.env.fan_channels import ACTION, CHANNELS, ROOM
from fastrack_gym.env.fan_rays import RAYS
from fastrack_gym.planners import learned
from fastrack_gym.training.cost_to_go import FAR, cost_at, solve_field
from fastrack_gym.training.export import to_onnx
from fastrack_gym.training.exported import ExportedPolicy, make_record
from fastrack_gym.training.fan_policy import FanPolicy
from fastrack_gym.training.fan_ppo import FanPPO
from fastrack_gym.training.recipe import SHORTLIST_SIZE, Recipe
from fastrack_gym.training.run import Run
from fastrack_gym.training.teacher import Teacher

PLAN = {"physics": "plan", "observation": "fan"}
ACTIONS = spaces.Box(-1, 1, (3,))


@pytest.fixture(scope="module")
def observations():
    """From clutter, after some steps at random."""
    envs, rng = make_sb3_env(64, **PLAN), np.random.default_rng(0)
    envs.seed(0)
    envs.reset()
    actions = rng.uniform(-1, 1, (64, 3))
    return [envs.step(actions)[0] for _ in range(40)][-1]


def test_the_cost_to_go_is_the_way_round_a_wall():
    walls, goal = np.array([[-6.0, -6, 0], [6, 6, 1]]), np.array([3, 0, 0.5])
    boxes = np.array([[[0.0, -6, 0], [0, 2, 1]], [[-6, -4, 0], [6, -4, 1]]])
    field = solve_field(boxes, walls, goal, np.full(3, 0.2))
    assert cost_at(field, 3.0, 4.0, 0.5) == pytest.approx(4, rel=0.03)
    assert cost_at(field, -3.0, 0.0, 0.5) == pytest.approx(2 * math.hypot(2.8, 2.2) + 0.4, rel=0.08)
    assert cost_at(field, 3.0, -5.0, 0.5) == FAR


@pytest.mark.parametrize("side", [-1, 1])
def test_the_teacher_knows_on_which_side_a_long_wall_ends(side):
    wall = np.sort([[0, -8 * side, 0], [0.2, 4 * side, 3]], axis=0)
    world = World([[-5, -8, 0], [5, 8, 3]], [wall], [-1.2, 0, 1.5], [4, 0, 1.5])
    envs = make_sb3_env(1, world=world, **PLAN)
    seen = envs.reset()
    best = Teacher(envs.fleets).values(seen)[0].argmax()
    assert seen[0, :-SUMMARY].reshape(CHANNELS, RAYS)[ACTION + 1, best] == pytest.approx(side)


def test_actions_are_drawn_as_their_probabilities_say(observations):
    torch.manual_seed(0)
    policy = FanPolicy(fan_space(), ACTIONS, lambda _: 0.0)
    policy.score.weight.data *= 100
    with torch.no_grad():
        choice = policy.get_distribution(torch.tensor(observations[:1]).expand(3000, -1))
        actions = choice.get_actions()
        assert choice.entropy()[0] < math.log(RAYS) - 1.5  # Far from uniform.
        assert abs(choice.log_prob(actions).mean() + choice.entropy()[0]) < 0.1
    limited = policy.unscale_action(3 * actions.numpy())
    assert np.abs(limited).max() == 1 and np.abs(np.cross(limited, actions)).max() < 1e-5


def test_the_sampled_gradient_is_the_exact_one_on_average(observations):
    torch.manual_seed(0)
    policy, seen = FanPolicy(fan_space(), ACTIONS, lambda _: 0.0), torch.tensor(observations)
    policy.score.weight.data *= 5
    exact = policy.get_distribution(seen)
    actions = exact.get_actions(deterministic=True).detach()
    sampled = policy.evaluate_actions(seen.repeat(10, 1), actions.repeat(10, 1))[1:]
    for one, other in zip((exact.log_prob(actions), exact.entropy()), sampled, strict=True):
        assert torch.allclose(one, other[: len(seen)], atol=1e-4)
        true, estimate = (
            torch.autograd.grad(each.mean(), policy.layers[0].weight, retain_graph=True)[0]
            for each in (one, other)
        )
        assert (true - estimate).norm() < 0.1 * true.norm()


def test_a_shortlist_keeps_the_best_ray_and_the_value(observations):
    torch.manual_seed(0)
    policy, seen = FanPolicy(fan_space(), ACTIONS, lambda _: 0.0), torch.tensor(observations)
    with torch.no_grad():
        short = policy.shortlist(seen)
        assert short.shape == (len(seen), SHORTLIST_SIZE)
        for whole, part in zip(policy(seen, True)[:2], policy(short, True)[:2], strict=True):
            assert torch.allclose(whole, part, atol=1e-5)


def test_in_flight_no_ray_without_room_is_chosen(observations):
    torch.manual_seed(0)
    policy, seen = FanPolicy(fan_space(), ACTIONS, lambda _: 0.0), observations.copy()
    table = seen[:, :-SUMMARY].reshape(-1, CHANNELS, RAYS)
    open_rays = np.random.default_rng(0).integers(RAYS, size=len(seen))
    table[:, ROOM] = np.where(np.arange(RAYS) == open_rays[:, None], 0.05, 0.003)
    expected = table[np.arange(len(seen)), ACTION:, open_rays]
    exported = ExportedPolicy(to_onnx(policy, make_record({}, None)), "new")
    for actions in policy.predict(seen, deterministic=True)[0], exported.act(seen):
        assert actions / np.abs(actions).max(axis=1)[:, None] == pytest.approx(expected, abs=1e-5)


def test_the_policy_refuses_other_spaces():
    with pytest.raises(ValueError, match="observation='fan'"):
        FanPolicy(spaces.Box(-10, 10, (FAN_SIZE,)), ACTIONS, lambda _: 0.0)


@pytest.mark.slow
def test_a_short_imitation_learns_to_arrive():
    envs = make_sb3_env(64, max_episode_steps=700, **PLAN)
    model = FanPPO(env=envs, imitation_steps=25_000, seed=0).learn(24_900)
    envs = make_sb3_env(16, max_episode_steps=700, **PLAN)
    envs.seed(1000)
    seen = envs.reset()
    for _ in range(600):  # Too few for anyone to arrive twice.
        seen = envs.step(model.predict(seen, deterministic=True)[0])[0]
    assert envs.totals["successes"] >= 12


def test_a_run_trains_resumes_and_exports_its_own_actions(fastrack, observations):
    tiny = "--observation", "fan", "--num-envs", 16, "--steps", 4000
    assert fastrack("train", "run", *tiny)[0] == 0
    assert fastrack("train", "run", "--resume", "--steps", 12_000)[0] == 0
    written = json.loads(Path("run/run.json").read_text())
    assert (written["version"], written["recipe"]["physics"]) == (3, "plan")
    assert fastrack("export", "run", "-o", "run.onnx")[0] == 0
    model = PPO.load("run/model.zip")
    assert model.num_timesteps >= 12_000
    expected = model.predict(observations, deterministic=True)[0]
    for source in ("run.onnx", "run"):
        assert learned.load(source).act(observations) == pytest.approx(expected, abs=1e-5)
    assert learned.trained_on("run.onnx") == {
        "vehicle": "paper",
        "table": "certified",
        "world": "clutter",
        "sensing_range": 2.0,
    }


def test_export_prints_the_command_that_flies_a_policy_with_its_own_table(fastrack, root):
    own = "--vehicle", "crazyflie", "--table", root / "tables/crazyflie-velocity.h5"
    tiny = "--observation", "fan", "--num-envs", 16, "--steps", 100
    assert fastrack("train", "my run", *own, *tiny)[0] == 0
    _, *command = shlex.split(fastrack("export", "my run", "-o", "a.onnx")[1].split("Fly it: ")[1])
    code, printed, errors = fastrack(*command, "--episodes", 1, "--max-steps", 3, "--no-figure")
    assert code == 0 and "0.542" in printed and "trained" not in errors


def test_the_example_saves_a_model_that_exports(fastrack, root, monkeypatch, observations):
    monkeypatch.setattr(sys, "argv", ["fan_policy.py", "100"])
    model = runpy.run_path(root / "examples/fan_policy.py")["model"]
    assert fastrack("export", "fan.zip", "-o", "fan.onnx")[0] == 0
    expected = model.predict(observations, deterministic=True)[0]
    assert learned.load("fan.onnx").act(observations) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--observation fan --action attitude", "asks for velocities"),
        ("--observation fan --no-shield", "no shield"),
        ("--observation fan --algorithm sac", "SAC"),
        ("--observation fan --camera 16 8 90 5", "camera"),
        ("--observation fan --wind gusts", "no wind blows"),
        ("--observation fan --num-envs 8192", "choose fewer"),
        ("--no-shield --correction-penalty 1", "no intervention"),
    ],
)
def test_flags_that_contradict_are_refused(fastrack, flags, cause):
    code, _, errors = fastrack("train", "run", *flags.split())
    assert code == 2 and cause in errors and not Path("run").exists()


def test_a_run_keeps_its_sensor_and_takes_its_range(tmp_path):
    Run.create(tmp_path, recipe := Recipe(observation="fan", sensor="lidar"))
    assert Run.load(tmp_path).recipe == recipe
    assert (recipe.env_arguments()["sensor"], recipe.sensing_range) == ("lidar", 10)


def test_what_cannot_be_exported_says_why(fastrack, root):
    Run.create("new", Recipe(observation="fan"))
    Path("empty").mkdir()
    Path("notes.zip").write_text("no model")
    for source, output, cause in (
        (root / "tests/stored/run-v1", "a.onnx", "observes the vector"),
        ("new", "a.onnx", "has the run reached a checkpoint"),
        ("empty", "a.onnx", "no run.json"),
        ("notes.zip", "a.onnx", "neither a run nor"),
        ("new", "new/run.json", "must end in .onnx"),
    ):
        code, _, errors = fastrack("export", source, "-o", output)
        assert code == 2 and cause in errors and not Path("a.onnx").exists()
