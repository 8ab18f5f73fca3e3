import numpy as np
import pytest

from fastrack_gym import World
from fastrack_gym.evaluation.episode import Result, Setup, fly, make_env
from fastrack_gym.evaluation.planner_spec import PlannerSpec
from fastrack_gym.evaluation.summary import summarise


def missions(episodes, planner="rrt", watch=None, **arguments):
    setup = Setup(PlannerSpec.parse(planner), arguments, 6000)
    env = make_env(setup)
    summary = summarise([fly(setup, env, seed, watch) for seed in range(episodes)], [], "", 0.1)
    env.close()
    assert summary["collisions"] == summary["bound_violations"] == 0
    return summary


@pytest.mark.parametrize(("world", "episodes"), [("paper", 10), ("clutter", 40)])
def test_rrt_arrives_and_is_rarely_overridden(world, episodes):
    summary = missions(episodes, world=world)
    assert summary["successes"] == episodes
    assert 0 < summary["override_rate"] < 0.1


@pytest.mark.parametrize("options", [{"table": "paper"}, {"controller": "safety"}])
def test_rrt_arrives_with_the_papers_table_or_the_safety_controller(options):
    assert missions(2, world="paper", **options)["successes"] == 2


@pytest.mark.parametrize("planner", ["RRT*", "BIT*", "prm"])
def test_ompls_planners_finish_clutter(planner):
    pytest.importorskip("ompl")
    assert missions(20, planner, world="clutter")["successes"] == 20


@pytest.mark.parametrize(
    ("name", "ends"),
    [
        ("dynobench_window.yaml", []),
        ("dynobench_quad_one_obs.yaml", []),
        ("rotorpy_custom_pillars.json", [[0, -5, 1], [0, 5, 1]]),
        ("rotorpy_double_pillar.json", [[-3, 0, 0], [3, 0, 2.5]]),
    ],
)
def test_the_ladder_flies_other_peoples_worlds(shared_worlds, name, ends):
    world = World.load(shared_worlds / name, *ends)
    assert missions(20, world=world, table="adaptive")["successes"] >= 19


def test_only_the_ladder_finds_the_small_opening(holed_wall):
    assert missions(20, world=holed_wall, table="adaptive")["successes"] >= 19
    plans = []
    summary = missions(1, world=holed_wall, watch=lambda info, _: plans.append(info["plan"]))
    assert summary["outcomes"] == {"no path": 1}
    assert not np.ptp(plans[-100:], axis=0).any()


def test_the_ladder_goes_round_a_tunnel_when_that_is_quicker():
    tunnel = [[[-2, -1.2, 0], [2, -0.22, 3]], [[-2, 0.22, 0], [2, 1.2, 3]]]
    for width, goes_round in ((4, True), (1.2, False)):
        world = World([[-6, -width, 0], [6, width, 3]], tunnel, [-4, 0, 1.5], [4, 0, 1.5])
        summary = missions(3, world=world, table="adaptive", sensing_range=8)
        assert summary["successes"] == 3
        assert (summary["flight_time"] < 4 / 0.05) == goes_round


def test_with_a_longer_range_the_ladder_beats_the_certified_table():
    ladder, single = (
        missions(4, world="paper", table=table, sensing_range=3.4, physics="numba")
        for table in ("adaptive", "certified")
    )
    assert ladder["successes"] == single["successes"] == 4
    assert ladder["flight_time"] < 0.8 * single["flight_time"]


def test_a_goal_inside_an_obstacle_is_no_path():
    world = World([[-5] * 3, [5] * 3], [[[1, -2, -2], [4, 2, 2]]], [-3, 0, 0], [2.5, 0, 0])
    assert missions(1, world=world, table="adaptive")["outcomes"] == {"no path": 1}


def test_violations_are_counted_when_there_are_some():
    setup = Setup(PlannerSpec.parse("rrt"), {"world": "open", "wind": lambda *_: [0, 0, 3]}, 20)
    result = fly(setup, make_env(setup), 0)
    assert result.bound_violations == 20
    assert result.max_error_ratio == pytest.approx(result.max_error[2] / 0.1236)


def test_intervals_match_the_textbook():
    results = [Result(0, "success", steps=n) for n in (100, 120, 140)] + [Result(0)] * 7
    summary = summarise(results, [], "", 0.1)
    assert summary["success_interval"] == pytest.approx([0.1078, 0.6032], abs=1e-4)
    assert summary["flight_time_interval"] == pytest.approx([12 - 4.968, 12 + 4.968], abs=1e-3)
    assert summarise(results[:2], [], "", 0.1)["flight_time_interval"][0] == 0  # Not 11 - 12.7.
