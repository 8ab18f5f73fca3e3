import numpy as np
import pytest

from fastrack_gym.worlds.marking import mark_boxes


@pytest.mark.parametrize("seed", range(10))
def test_just_the_indices_in_or_on_a_box_are_marked(seed):
    rng = np.random.default_rng(seed)
    lows = rng.integers(-8, 20, (12, 3)) / 2
    highs = lows + rng.integers(-1, 12, (12, 3)) / 2
    lows[0, 0], highs[1, 2] = -np.inf, 1e300
    grid, value = (np.ones((7, 8, 9), bool), False) if seed % 2 else (np.ones((7, 8, 9), "u1"), 5)
    mark_boxes(grid, lows, highs, value)
    nodes = np.argwhere(np.ones(grid.shape))[:, None]
    inside = ((lows <= nodes) & (nodes <= highs)).all(axis=2).any(axis=1)
    assert inside.any() and np.array_equal(grid.ravel(), np.where(inside, value, 1))
