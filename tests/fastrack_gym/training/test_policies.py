import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import stable_baselines3 as sb3
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

from fastrack_gym import make_sb3_env
from fastrack_gym.evaluation.episode import Setup
from fastrack_gym.evaluation.planner_spec import PlannerSpec

BRIEFLY = ("--world", "open", "--physics", "numba", "--episodes", 1, "--max-steps", 3)
SEEN = np.random.default_rng(0).uniform(0, 1, (5, 47)).astype(np.float32)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(fastrack, monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())


def actions(name):
    """What eval's pilot does, in each of two episodes."""
    entrant = PlannerSpec.parse(name)
    pilots = [entrant.agent(None, seed) for seed in range(2)]
    entrant.close()
    return [[pilot.act(observation) for observation in SEEN] for pilot in pilots]


def normalised(mean):
    envs = VecNormalize(make_sb3_env(1))
    envs.obs_rms.mean[:] = mean
    return envs


@pytest.mark.parametrize(
    ("name", "policy", "options"),
    [
        ("A2C", "MlpPolicy", {"use_sde": True}),
        ("SAC", "MlpPolicy", {"use_sde": True, "buffer_size": 9}),
        *((name, "MlpPolicy", {"buffer_size": 9}) for name in ("TD3", "DDPG", "TQC", "CrossQ")),
        *((name, "MlpPolicy", {}) for name in ("PPO", "TRPO", "ARS")),
        ("RecurrentPPO", "MlpLstmPolicy", {}),
    ],
)
def test_every_algorithm_acts_as_its_own_predict_does(name, policy, options):
    algorithm = getattr(sb3, name, None) or getattr(pytest.importorskip("sb3_contrib"), name)
    options = options | ({"zero_policy": False} if name == "ARS" else {})
    model, state, expected = algorithm(policy, make_sb3_env(1), **options), None, []
    model.save("model")
    for observation in SEEN:
        action, state = model.predict(observation, state, deterministic=True)
        expected.append(action)
    np.testing.assert_array_equal(actions("model"), [expected] * 2)


@pytest.mark.parametrize(
    ("model", "own", "other"),
    [
        ("model.zip", "vec_normalize.pkl", "rl_model_vecnormalize_9_steps.pkl"),
        ("model.zip", "scaler.pkl", "rival.pkl"),
        ("rl_model_90_steps.zip", "rl_model_vecnormalize_90_steps.pkl", "vecnormalize.pkl"),
        ("FaSTrackQuad-v0.zip", "FaSTrackQuad-v0/vecnormalize.pkl", "vecnormalize.pkl"),
        ("best_model.zip", "FaSTrackQuad-v0/vecnormalize.pkl", "rival_vecnormalize.pkl"),
    ],
)
def test_a_model_sees_through_its_own_normaliser(model, own, other):
    Path("FaSTrackQuad-v0").mkdir()
    Path("FaSTrackQuad-v0/config.yml").touch(), Path("rival.zip").touch()
    (trained := sb3.PPO("MlpPolicy", normalised(0.5))).save(model)
    normalised(0.5).save(own), normalised(3).save(other)
    expected = trained.predict(SEEN - 0.5, deterministic=True)[0]
    np.testing.assert_allclose(actions(model)[0], expected, atol=1e-6)


def test_a_missing_or_doubtful_normaliser_is_refused_and_a_changed_one_starts_afresh(fastrack):
    def key():
        entrant = replace(PlannerSpec.parse("model.zip"), normaliser="a.pkl")
        return Setup(entrant, {"world": "open", "table": "certified"}, 1).key

    envs = normalised(0)
    sb3.PPO("MlpPolicy", envs, n_steps=64, n_epochs=1).learn(64).save("model.zip")
    command = ("eval", "--planner", "model.zip", *BRIEFLY, "--no-figure")
    assert "trained on normalised observations" in fastrack(*command)[2]
    envs.save("a.pkl"), envs.save("b.pkl")
    assert "several VecNormalize files" in fastrack(*command)[2]
    assert [fastrack(*command, "--vecnormalize", name)[0] for name in ("a.pkl", "none")] == [0, 0]
    before = key()
    normalised(1).save("a.pkl")
    assert key() != before


def test_a_frame_stack_is_named(fastrack):
    sb3.PPO("MlpPolicy", VecFrameStack(make_sb3_env(1), 4)).save("model.zip")
    assert "frame stack of 4" in fastrack("eval", "--planner", "model.zip")[2]


@pytest.mark.slow
def test_workers_find_a_network_in_the_current_folder(fastrack):
    Path("own_layers.py").write_text("import torch\nclass Bend(torch.nn.Tanh):\n    pass\n")
    sys.path.append(str(Path.cwd()))
    own = {"activation_fn": __import__("own_layers").Bend}
    sb3.PPO("MlpPolicy", make_sb3_env(1), policy_kwargs=own).save("models/own.zip")
    del sys.path[-1], sys.modules["own_layers"]
    command = ("eval", "--planner", "models/own.zip", *BRIEFLY, "--no-figure")
    assert fastrack(*command, "--workers", 2)[0] == 0
    Path("own_layers.py").unlink(), sys.modules.pop("own_layers")
    assert "needs the module 'own_layers'" in fastrack(*command)[2]
