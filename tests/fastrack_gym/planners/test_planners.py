import numpy as np
import pytest
from scipy import ndimage

from fastrack_gym import Problem
from fastrack_gym.planners.astar import astar_path
from fastrack_gym.planners.ompl import PLANNERS, OmplPlanner
from fastrack_gym.planners.room import flight_time, nearest_free
from fastrack_gym.planners.rrt import rrt_connect

BOUNDS = np.array([[0.0, 0, 0], [8, 8, 3]])
START, GOAL = np.array([0.5, 0.5, 0.5]), np.array([7.5, 7.5, 2.5])


def mazes(count, fill):
    """Worlds of unit cubes, a little swollen, where a flood fill knows whether there is a way."""
    rng = np.random.default_rng(0)
    for seed in range(count):
        solid = rng.random((8, 8, 3)) < fill
        solid[0, 0, 0] = solid[-1, -1, -1] = False
        cubes = np.argwhere(solid)[:, None] + np.array([[-0.05], [1.05]])
        regions, _ = ndimage.label(~solid)
        yield Problem(START, GOAL, BOUNDS, cubes, seed + 1), regions[0, 0, 0] == regions[-1, -1, -1]


def assert_sound(path, problem):
    assert path[[0, -1]].tolist() == [START.tolist(), GOAL.tolist()]
    points = np.linspace(path[:-1], path[1:], 300).reshape(-1, 1, 3)
    low, high = problem.obstacles[:, 0] + 1e-9, problem.obstacles[:, 1] - 1e-9
    assert not ((low < points) & (points < high)).all(axis=2).any()
    assert ((BOUNDS[0] <= points) & (points <= BOUNDS[1])).all()


@pytest.mark.parametrize("planner", [rrt_connect, astar_path])
def test_a_way_is_found_just_when_there_is_one(planner):
    answers = []
    for problem, solvable in mazes(40, 0.35):
        path = planner(problem)
        assert (path is not None) == solvable
        if solvable:
            assert_sound(path, problem)
        answers.append(solvable)
    assert 5 < sum(answers) < 38


@pytest.mark.parametrize("planner", [rrt_connect, astar_path])
def test_the_path_comes_close_to_the_shortest_way_round_a_wall(planner):
    wall = np.array([[[3.9, -1, -1], [4.1, 6, 4]]])
    start, goal = np.array([1.0, 1, 1]), np.array([7.0, 1, 1])
    seeds = range(30 if planner is rrt_connect else 1)
    paths = [planner(Problem(start, goal, BOUNDS, wall, seed)) for seed in seeds]
    lengths = [np.linalg.norm(np.diff(path, axis=0), axis=1).sum() for path in paths]
    shortest = 2 * np.hypot(2.9, 5) + 0.2
    assert shortest <= min(lengths) <= np.median(lengths) < 1.03 * shortest


def test_a_wary_path_is_sound_and_exists_just_when_there_is_a_way():
    for problem, solvable in mazes(10, 0.35):
        path = astar_path(problem, shade=lambda *_: None)
        assert (path is not None) == solvable
        if solvable:
            assert_sound(path, problem)


def test_a_wary_path_takes_a_wide_gap_unless_that_is_in_shadow():
    """A thick wall has a slit straight ahead, at y = 3, and a wide gap at y = 5."""
    parts = [[[3, low, -1], [5, high, 4]] for low, high in ((-1, 2.85), (3.15, 4), (6, 9))]
    problem = Problem(np.array([0.5, 3, 1]), np.array([7.5, 3, 1]), BOUNDS, np.array(parts), 0)

    def shade(weights, origin, spacing):
        beyond = weights[:, int((3.5 - origin[1]) / spacing) :]
        beyond[beyond > 0] += 25

    widest = [astar_path(problem, shade=how)[:, 1].max() for how in (None, lambda *_: None, shade)]
    assert widest[0] == 3 and widest[1] > 4.3 and widest[2] < 3.15


@pytest.mark.parametrize("name", PLANNERS)
def test_ompl_cuts_no_corner_and_repeats_itself(name):
    pytest.importorskip("ompl")
    for problem, solvable in mazes(6, 0.15):
        path = OmplPlanner(name)(problem)
        assert solvable
        assert_sound(path, problem)
        np.testing.assert_array_equal(OmplPlanner(name)(problem), path)
    wall = np.array([[[4, -1, -1], [4 + 1e-6, 9, 4]]])  # Any sampled test would step over it.
    assert OmplPlanner(name)(Problem(START, GOAL, BOUNDS, wall, 1)) is None


@pytest.mark.parametrize("name", ["rrt", *PLANNERS])
def test_a_way_out_of_a_bay_stays_short_as_the_bounds_recede(name):
    planner = rrt_connect if name == "rrt" else pytest.importorskip("ompl") and OmplPlanner(name)
    bay = np.array(
        [[[4, -4, -1], [5, 4, 5]], [[-4, 4, -1], [5, 5, 5]], [[-4, -5, -1], [5, -4, 5.0]]]
    )
    start, goal = np.array([0.0, 0, 2]), np.array([9.0, 0, 2])
    shortest = np.hypot(4, 4) + 1 + 9 + np.hypot(4, 5)
    for seed, reach in enumerate((50.0, 500.0, 9000.0), 1):
        bounds = np.array([[-reach, -reach, 0], [reach, reach, 4]])
        path = planner(problem := Problem(start, goal, bounds, bay, seed))
        assert all(map(problem.is_free, path[:-1], path[1:]))
        assert shortest <= np.linalg.norm(np.diff(path, axis=0), axis=1).sum() < 1.7 * shortest


def test_the_nearest_free_point_beats_random_ones():
    rng = np.random.default_rng(0)
    for problem, _ in mazes(10, 0.5):
        point = problem.obstacles[0].mean(axis=0) + rng.uniform(-0.4, 0.4, 3)
        found = nearest_free(point, problem.obstacles, BOUNDS)
        rivals = [p for p in point + rng.uniform(-2, 2, (2000, 3)) if problem.is_free(p, p)]
        assert problem.is_free(found, found)
        assert np.linalg.norm(found - point) <= np.linalg.norm(rivals - point, axis=1).min()


def test_flight_time_charges_the_slow_rung_only_where_it_is_needed():
    path, beside = np.array([[1.0, 4, 1.5], [7, 4, 1.5]]), np.array([[[3.5, 4.3, 0], [4.5, 5, 3]]])
    margins, speeds, work = np.array([[0.2] * 3, [0.49] * 3]), np.array([0.1, 1]), np.empty((2, 3))
    assert flight_time(path, beside, BOUNDS, margins, speeds, work) == pytest.approx(4 + 2 / 0.1)
    assert flight_time(path, beside - 0.2, BOUNDS, margins, speeds, work) == np.inf
