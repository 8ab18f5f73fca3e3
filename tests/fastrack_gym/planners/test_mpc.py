import json
from itertools import count
from pathlib import Path

import numpy as np
import piqp
import pytest

from fastrack_gym import World
from fastrack_gym.planners.astar import astar_path
from fastrack_gym.planners.mpc import Mpc
from fastrack_gym.planners.regions import cut_off, free_share

HALL = World([[-2, -4, 0], [22, 4, 3]], [[[12, -1, 0], [13, 2, 3]]], [0, 0, 1.5], [20, 0, 1.5])


@pytest.fixture
def spoil(monkeypatch):
    """Make the programs with these numbers infeasible, or leave PIQP too few iterations."""

    def spoil(numbers, fault="infeasible"):
        calls = count()

        class Spoiled(piqp.DenseSolver):
            def setup(self, *data):
                if next(calls) in numbers and fault == "infeasible":
                    least, most = data[-2:]
                    least[0], most[0] = 50, 60  # m/s, after one step.
                elif fault != "infeasible":
                    self.settings.max_iter = 1
                super().setup(*data)

        monkeypatch.setattr(piqp, "DenseSolver", Spoiled)

    return spoil


def test_an_infeasible_program_brakes_replans_and_is_counted(flight, spoil, monkeypatch):
    guides = []

    def guide(problem):
        guides.append(problem)
        return astar_path(problem)

    monkeypatch.setattr(Mpc.__init__, "__defaults__", (0, 0.1, guide))
    sound, usual = flight("mpc", HALL), len(guides)
    spoil(range(20, 25))
    flown = flight("mpc", HALL)
    assert (sound.pilot.failures, flown.pilot.failures) == (0, 5)
    assert flown.speeds[19] > 2.5 and np.diff(flown.speeds[19:25]).max() <= -0.149
    assert len(guides) - usual >= usual + 4
    assert flown.arrived and sound.seconds < flown.seconds < sound.seconds + 2


def test_a_solver_that_always_fails_does_not_end_the_run(fastrack, spoil):
    spoil((), "out of iterations")
    HALL.save("hall.json")
    options = "--vehicle crazyflie --world hall.json --physics numba --episodes 1 --no-figure"
    code, out, _ = fastrack("eval", "--planner", "mpc", "--json", "a.json", *options.split())
    report = json.loads(Path("a.json").read_text())
    assert (code, report["outcomes"]) == (0, {"success": 1})
    assert report["solver_failures"] > 10
    assert f"braked on {report['solver_failures']} steps" in out


def test_the_whole_horizon_keeps_to_the_limits_and_off_the_obstacle(flight):
    flown = flight("mpc", HALL, steps=30)
    spans, solution = flown.pilot._spans, flown.pilot._solution
    assert (np.abs(np.diff(solution, axis=0)) / spans[1:, None] <= [1.501, 1.501, 1.001]).all()
    strides = (solution[1:] + solution[:-1]) / 2 * spans[1:, None]
    points = flown.points[-1] + strides.cumsum(axis=0)
    gaps = np.maximum(HALL.boxes[0, 0] - points, points - HALL.boxes[0, 1])[:, :2].max(axis=1)
    assert points[-1, 0] > 13 and gaps.min() > 0.2586 + 0.1


def test_a_plan_that_stops_at_once_is_refused(fastrack):
    code, _, err = fastrack("eval", "--planner", "mpc")
    assert code == 2 and "'fast' and 'crazyflie'" in err


def test_a_region_holds_its_segment_and_no_point_of_any_box():
    rng, margin, counts = np.random.default_rng(0), np.array([0.3, 0.3, 0.2]), []
    for _ in range(60):
        lows = rng.uniform(-5, 4, (25, 3))
        boxes = np.stack([lows, lows + rng.uniform(0, 2, (25, 3))], axis=1)
        boxes = boxes[np.maximum(boxes[:, 0], -boxes[:, 1]).max(axis=1) > 0.4]
        start, step, planes = np.zeros(3), rng.normal(0, 2, 3), np.empty((25, 4))
        step *= free_share(start, step, boxes, margin)
        counts.append(cut_off(start, step, boxes, margin, 20.0, np.empty(25, int), planes))
        normals, offsets = planes[: counts[-1], :3], planes[: counts[-1], 3]
        assert (offsets > 0).all() and (normals @ step < offsets).all()
        shares = rng.uniform(-0.5, 1.5, (200, len(boxes), 3)).clip(0, 1)  # Faces and corners too.
        points = boxes[:, 0] - margin + shares * (boxes[:, 1] - boxes[:, 0] + 2 * margin)
        assert (points @ normals.T >= offsets - 1e-6).any(axis=-1).all()
    assert 3 < np.mean(counts) < 15
