import numpy as np

from fastrack_gym.planners.boxes import merged


def test_merged_boxes_fill_the_same_cells_with_far_fewer():
    filled = np.random.default_rng(0).random((4, 4, 4)).repeat(3, 0).repeat(2, 1).repeat(3, 2) < 0.4
    lows = np.random.default_rng(1).permutation(np.argwhere(filled))
    boxes, counts = merged(np.stack([lows, lows + 1], axis=1) * 0.25 - 1), np.zeros(filled.shape)
    for low, high in ((boxes + 1) * 4).astype(int):
        counts[tuple(map(slice, low, high))] += 1
    np.testing.assert_array_equal(counts, filled)
    assert len(boxes) < len(lows) / 10 and merged(boxes[:0]).shape == (0, 2, 3)
