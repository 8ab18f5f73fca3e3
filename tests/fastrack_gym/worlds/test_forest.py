import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

from fastrack_gym import Problem
from fastrack_gym.planners.cell_decomposition import through_cells
from fastrack_gym.worlds.forest import forest, passable

CRAZYFLIE = {"vehicle": "crazyflie", "world": "forest", "physics": "numba", "sensing_range": 12}


def way_through(world, margin):
    """Whether the exact search finds a way that keeps the margin, checked here point by point."""
    growth = np.array([[-1], [1]]) * margin
    boxes, bounds = world.boxes + growth, world.bounds - growth
    if (path := through_cells(Problem(world.start, world.goal, bounds, boxes, 1))) is None:
        return False
    points = np.linspace(path[:-1], path[1:], 200).reshape(-1, 1, 3)
    return not ((boxes[:, 0] + 1e-9 < points) & (points < boxes[:, 1] - 1e-9)).all(axis=2).any()


def test_a_forest_follows_the_recipe_and_has_a_way_through():
    for seed in range(8):
        world = forest(np.random.default_rng(seed))
        sizes = np.ptp(world.boxes, axis=1).round(9)
        poles, bars = sizes[:, 2] == 10, sizes[:, 1] == 20
        assert np.ptp(world.bounds, axis=0).tolist() == [80, 20, 10]
        for part, count, least, most in (
            (sizes[poles, :2], 70, 0.5, 1),
            (sizes[bars, ::2], 20, 0.1, 0.2),
            (sizes[~poles & ~bars], 30, 1, 7),
        ):
            assert len(part) == count and least <= part.min() < part.max() <= most
        assert world.start[0] < 5 <= world.boxes[..., 0].min()
        assert world.boxes[..., 0].max() <= 75 < world.goal[0]
        assert way_through(world, 0.64)


def test_a_gap_is_passable_only_with_room_for_the_margin():
    for gap, spacing, expected in ((1.29, 0.25, False), (1.29, 1.0, False), (1.6, 0.25, True)):
        for edge in np.linspace(0, 1, 7):
            wall = np.array([[[40, -10, 0], [40, edge, 10]], [[40, edge + gap, 0], [40, 10, 10]]])
            assert passable(wall, np.array(0.65), spacing) == expected


def test_a_large_body_gets_forests_that_it_can_pass_or_is_refused(make):
    usual, large, redrawn = make(**CRAZYFLIE), make(**CRAZYFLIE, body_radius=0.9), 0
    for seed in range(4, 8):
        usual.reset(seed=seed), large.reset(seed=seed)
        redrawn += usual.unwrapped.world != large.unwrapped.world
        assert way_through(large.unwrapped.world, np.array([0.2586, 0.2586, 0.1637]) + 0.9)
    assert 0 < redrawn < 4
    with pytest.raises(ValueError, match=r"1\.2 m together, not 1\.27"):
        make(**CRAZYFLIE, body_radius=1.0).reset()


def test_the_batch_draws_the_forests_of_single_envs():
    arguments = CRAZYFLIE | {"max_episode_steps": 40}
    batch = gym.make_vec("FaSTrackQuad-v0", 3, **arguments)
    singles = gym.make_vec("FaSTrackQuad-v0", 3, "sync", **arguments)
    assert data_equivalence(batch.reset(seed=7), singles.reset(seed=7), exact=True)
    starts, overridden = set(), 0
    for _ in range(100):
        ours, theirs = (envs.step(np.tile([1, 0, 0], (3, 1))) for envs in (batch, singles))
        assert data_equivalence(ours, theirs, exact=True)
        starts |= {env.unwrapped.world.start[1] for env in singles.envs}
        overridden += ours[-1]["overridden"].sum()
    assert len(starts) == 9 and overridden
