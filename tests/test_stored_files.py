"""Files as earlier releases wrote them. They must go on opening, so never regenerate one."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import shields
from fastrack_gym import Mover, World
from shields.methods.grid import checkpoint

STORED = Path(__file__).with_name("stored")


def test_version_1_tables():
    polytope, grid = (shields.load(STORED / f"table-v1-{kind}.h5") for kind in ("polytope", "grid"))
    assert polytope.bound.tolist() == [0.6483, 0.6483, 0.1236]
    assert polytope.game == shields.Game.load(STORED / "game-v1.toml")
    assert grid.bound == pytest.approx([0.4309], abs=1e-4)
    assert shields.verify(polytope, periods=30).passed and shields.verify(grid, periods=30).passed


def test_version_1_world():
    expected = World([[0, 0, 0], [6, 8, 4]], [[[2, 3, 0], [4, 5, 2]]], [1, 1, 1], [5, 7, 3])
    assert World.load(STORED / "world-v1.json") == expected


def test_version_2_world():
    walker = Mover([[0, 5, 1, 1], [4, 5, 5, 1]], (0.6, 0.6, 2), (1, 1, 0), [[0, 0, 0], [6, 8, 2]])
    world = World.load(STORED / "world-v2.json")
    assert world.movers == (walker, Mover([[-1, 1, 7, 3]], (1, 1, 1), (2, 2, 2)))


def test_a_version_1_run_still_flies_well(fastrack):
    options = ("--episodes", 20, "--max-steps", 1000, "--json", "out.json", "--no-figure")
    assert fastrack("eval", "--planner", STORED / "run-v1", *options)[0] == 0
    assert json.loads(Path("out.json").read_text())["successes"] >= 16


def episodes(file, planner):
    return json.loads(Path(file).read_text())["planners"][planner]["results"]


def assert_same_flights(flown, stored, tolerance):
    for ours, theirs in zip(flown, stored, strict=True):
        for key in (key for key in theirs if "latency" not in key):
            assert ours[key] == pytest.approx(theirs[key], abs=tolerance), key


def test_a_version_2_run_flies_as_it_did_and_trains_on(fastrack):
    """It has a camera, both penalties, and its own vehicle, world and table."""
    shutil.copytree(STORED / "run-v2", "run-v2")
    options = "--physics numba --episodes 1 --max-steps 30 --no-figure --json out.json"
    assert fastrack("eval", "--planner", "run-v2", *options.split())[0] == 0
    stored = episodes(STORED / "evaluations-v1" / "run-v2.json", "run-v2")
    assert_same_flights(episodes("out.json", "run-v2"), stored, 1e-4)  # The network is float32.

    assert fastrack("train", "run-v2", "--resume", "--steps", 6144)[0] == 0
    old, new = (json.loads((top / "run-v2/run.json").read_text()) for top in (STORED, Path()))
    assert (new["version"], new["recipe"]) == (2, old["recipe"] | {"steps": 6144})
    assert new["history"][:-1] == old["history"] and new["history"][-1][0] == 6144


OWN_VEHICLE = [
    *("eval", "--vehicle", STORED / "vehicle-v1.toml", "--world", STORED / "world-v1.json"),
    *("--sensing-range", 6, "--physics", "numba", "--no-figure", "--json", "out.json"),
]


def test_a_version_1_vehicle_flies_as_it_did(fastrack):
    assert fastrack(*OWN_VEHICLE, "--episodes", 2)[0] == 0
    stored = episodes(STORED / "evaluations-v1" / "vehicle.json", "rrt")
    assert_same_flights(episodes("out.json", "rrt"), stored, 1e-6)


def test_a_version_1_journal_is_resumed(fastrack, monkeypatch):
    # A journal's name depends on the package's version, so have the command leave one behind.
    with monkeypatch.context() as patch:
        patch.setattr(Path, "unlink", lambda *_, **__: None)
        fastrack(*OWN_VEHICLE, "--episodes", 1)
    (journal,) = Path().glob("*.partial")
    shutil.copy(STORED / "journal-v1.partial", journal)
    assert fastrack(*OWN_VEHICLE, "--episodes", 3)[0] == 0
    *resumed, last = episodes("out.json", "rrt")
    stored = episodes(STORED / "evaluations-v1" / "vehicle.json", "rrt")
    for ours, theirs in zip(resumed, stored, strict=True):
        assert theirs.items() <= ours.items()  # The timings too, so they were not flown again.
    assert last["seed"] == 2


def test_version_2_games_and_table():
    table = shields.load(STORED / "table-v2-tube.h5")
    assert table.game == shields.Game.load(STORED / "game-v2.toml")
    assert table.bound == pytest.approx([0.259, 0.259, 0.164], abs=1e-3)
    fitted = shields.Game.load(STORED / "game-v2-fitted.toml")
    across, up = fitted.subsystems
    assert (fitted.solver, fitted.period, fitted.delay, up.delay) == ("tube", 0.02, 0.06, 0.065)
    assert (fitted.planner_acceleration, up.planner_acceleration) == (1.3, 0.7)
    assert (across.push, across.noise, up.wind) == ({"v": 0.548}, {"x": 0.01, "v": 0.03}, {"w": 1})
    assert across.rates([0, 1, 0.1], [0.5], [2], [0]) == pytest.approx([-1, 0.685, 0.351 / 0.149])


def test_a_version_1_counterexample_replays():
    table = shields.load(STORED / "table-v1-polytope.h5")
    flat, upright = table.sets[0]
    lie = replace(table, sets=((flat, replace(upright, bound=0.8 * upright.bound)),))
    verdicts = [shields.verify(t, replay=STORED / "counterexample-v1.json") for t in (table, lie)]
    assert [verdict.passed for verdict in verdicts] == [True, False]


def test_a_version_1_checkpoint_is_found_and_read(tmp_path):
    states, controls = {"x": (-1, 1), "v": (-2, 2)}, {"a": (-1, 1)}
    part = shields.Subsystem(
        states=states, nodes=(21, 21), controls=controls, planner=["b"], dynamics=["v - b", "a"]
    )
    game = shields.Game(subsystems=[part], solver="grid", period=0.1, planner_speed=0.5)
    name = checkpoint.locate(tmp_path, game, part, 0.5).name
    assert checkpoint.load(STORED / "checkpoints-v1" / name, (21, 21)).steps > 0


@pytest.mark.parametrize("physics", ["numba", "pybullet"])
@pytest.mark.parametrize("action", ["velocity", "attitude"])
@pytest.mark.parametrize("table", ["certified", "adaptive", "paper"])
def test_the_first_releases_flights_repeat(make, table, action, physics):
    env, rows = make(table=table, action=action, physics=physics, max_episode_steps=250), []
    env.reset(seed=3)
    for held in np.repeat(np.random.default_rng(1).uniform(-1.3, 1.3, (40, 3)), 15, axis=0):
        _, *outcome, info = env.step(held.astype(np.float32))
        flags = [info[key] for key in ("intervened", "guaranteed", "collision")]
        rows.append([*info["state"], *info["plan"], *info["bound"], *outcome, *flags])
        if any(outcome[1:]):
            env.reset()
    with np.load(STORED / "flights-v1.npz") as stored:
        np.testing.assert_allclose(rows[24::25], stored[f"{table}-{action}-{physics}"], atol=1e-6)
