import numpy as np
import pytest
from scipy import ndimage

from fastrack_gym import Problem
from fastrack_gym.planners import cell_decomposition as cells
from fastrack_gym.planners.rrt import rrt_connect

SIDES = np.array([[-1.0], [1.0]])


def flyable(problem, path):
    ends = np.array_equal(path[[0, -1]], [problem.start, problem.goal])
    return ends and all(map(problem.is_free, path[:-1], path[1:]))


@pytest.mark.parametrize("limit", [cells.MAX_CELLS, 3000])
def test_cells_give_a_way_just_when_a_flood_fill_does(monkeypatch, limit):
    monkeypatch.setattr(cells, "MAX_CELLS", limit)
    rng, bounds, answers = np.random.default_rng(0), np.array([[0.0] * 3, [8.0] * 3]), []
    for _ in range(40):
        blocked = rng.random((8, 8, 8)) < rng.uniform(0.1, 0.7)
        blocked[0, 0, 0] = blocked[-1, -1, -1] = False
        labels, boxes = (
            ndimage.label(~blocked)[0],
            np.argwhere(blocked)[:, None] + 0.5 + SIDES * 0.6,
        )
        problem = Problem(np.full(3, 0.5), np.full(3, 7.5), bounds, boxes, 1)
        path = cells.through_cells(problem)
        assert path is None or flyable(problem, path)
        answers.append((path is not None, labels[0, 0, 0] == labels[-1, -1, -1]))
    assert {*answers} >= {(True, True), (False, False)}
    assert limit == 3000 or all(found == exists for found, exists in answers)


@pytest.mark.parametrize("spare", [0.002, -0.002])
def test_rrt_finds_a_bent_tunnel_with_millimetres_to_spare(spare):
    wall = np.ones((5, 20, 20), bool)
    wall[:2, 3, 3] = wall[1, 3:15, 3] = wall[1:4, 14, 3] = wall[3, 14, 3:9] = wall[4, 14, 8] = False
    boxes = np.argwhere(wall)[:, None] + 0.5 + SIDES * (1 - spare / 2)
    bounds = np.array([[-5.0, 0, 0], [10, 20, 20]])
    problem = Problem(np.array([-3.0, 15, 15]), np.array([8.0, 2, 15]), bounds, boxes, 1)
    path = rrt_connect(problem)
    assert flyable(problem, path) if spare > 0 else path is None
