"""Files as earlier releases wrote them. They must go on opening, so never regenerate one."""

import json
from pathlib import Path

import pytest

import shields
from fastrack_gym import World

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


def test_a_version_1_run_still_flies_well(fastrack):
    options = ("--episodes", 20, "--max-steps", 1000, "--json", "out.json", "--no-figure")
    assert fastrack("eval", "--planner", STORED / "run-v1", *options)[0] == 0
    assert json.loads(Path("out.json").read_text())["successes"] >= 16
