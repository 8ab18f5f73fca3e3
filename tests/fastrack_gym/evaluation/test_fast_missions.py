"""Short twins of benchmarks/fast_flight.py and benchmarks/planner_table.py."""

import json
from pathlib import Path

import fast_flight as benchmark
import numpy as np
import planner_table
import pytest
from other_forests import GENERATORS

from fastrack_gym import World
from fastrack_gym.evaluation.episode import Setup, fly, make_env
from fastrack_gym.evaluation.planner_spec import PlannerSpec
from fastrack_gym.worlds.forest import forest

both = pytest.mark.parametrize("planner", benchmark.PLANNERS)


def arrivals(planner, episodes, **arguments):
    summary = benchmark.campaign(planner, range(episodes), **arguments)
    assert summary["outcomes"] == {"success": episodes} and summary["bound_violations"] == 0
    assert summary["override_rate"] < 0.05
    return summary


@both
@pytest.mark.parametrize(("reach", "limit"), [(2.0, 100), (3.4, 50)])
def test_the_papers_world_is_crossed_in_time(planner, reach, limit):
    assert arrivals(planner, 1, world="paper", table="fast", sensing_range=reach)["longest"] < limit


@pytest.mark.slow
def test_the_authors_mission_is_flown_sooner_and_with_a_smaller_bound():
    arguments = benchmark.mission_arguments()
    mpc, rrt = (arrivals(planner, 2, **arguments) for planner in benchmark.PLANNERS)
    assert max(mpc["bound"]) <= 0.45 and max(mpc["longest"], rrt["longest"]) < 13.4


@both
def test_the_command_flies_forests_fast(fastrack, planner):
    options = "--vehicle crazyflie --world forest --sensing-range 12 --body-radius 0.25"
    options += f" --planner {planner} --episodes 1 --no-figure --json a.json"
    assert fastrack("eval", *options.split())[0] == 0
    report = json.loads(Path("a.json").read_text())
    assert report["successes"] == 1 and report["override_rate"] < 0.05
    assert report["mean_speed"] >= {"mpc": 2.5, "rrt": 1.5}[planner]
    assert report["top_speed"] >= 4.5


@pytest.mark.parametrize("name", GENERATORS)
def test_mpc_flies_other_generators_worlds(name):
    summary = arrivals("mpc", 1, world=GENERATORS[name], physics="numba", **planner_table.CRAZYFLIE)
    assert summary["mean_speed"] >= 2.5


@pytest.mark.slow
def test_mpc_flies_rotorpy_through_part_of_a_forest():
    pytest.importorskip("rotorpy")
    from rotorpy_forests import cross

    record, _ = cross(forest(np.random.default_rng(0)), 0, seconds=7)
    assert record.guaranteed.all() and record.error.max() <= 1
    assert 0 < record.clearance.min() < 1 and np.abs(record.velocity).max() > 4.5


def test_the_body_radius_decides_whether_a_gap_is_passed(fastrack):
    wall = [[[0, -2, 0], [0, -0.5, 2]], [[0, 0.5, 0], [0, 2, 2]]]
    World([[-2, -2, 0], [2, 2, 2]], wall, [-1, 1, 1], [1, 1, 1]).save("gap.json")
    options = "--vehicle crazyflie --world gap.json --physics numba --episodes 1 --no-figure"
    assert "1/1" in fastrack("eval", *options.split(), "--body-radius", 0.2)[1]
    assert "1 no path" in fastrack("eval", *options.split(), "--body-radius", 0.25)[1]


@pytest.mark.parametrize("vehicle", ["paper", "crazyflie"])
def test_speeds_are_distance_flown_over_time(vehicle):
    setup = Setup(PlannerSpec.parse("rrt"), {"vehicle": vehicle, "physics": "numba"}, 100)
    points = []
    result = fly(setup, make_env(setup), 0, lambda info, _: points.append(info["state"][[0, 4, 8]]))
    speeds = np.linalg.norm(np.diff(points, axis=0), axis=1) / 0.1
    assert result.mean_speed == pytest.approx(speeds.mean(), rel=0.005)
    assert result.top_speed == pytest.approx(speeds.max(), rel=0.005)


def test_the_table_of_planners_has_a_row_for_each(capsys):
    options = "--episodes 1 --worlds clutter --planners learned mpc --physics plan"
    assert planner_table.main(options.split()) == 0
    rows = [line.strip("| ").split(" | ") for line in capsys.readouterr().out.splitlines()[2:]]
    assert [row[:3] for row in rows] == [["`clutter`", n, "1 of 1"] for n in ("`learned`", "`mpc`")]
    assert all(18 / 5 < float(row[3].removesuffix(" s")) < 30 for row in rows)
