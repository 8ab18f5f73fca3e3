import numpy as np
import pytest
from scipy.optimize import linprog

from shields import space
from shields.geometry import is_free

WALLS, MARGIN = np.array([[-3.0] * 3, [3.0] * 3]), np.array([0.3, 0.3, 0.1])


def slide(point, step, boxes, walls, margin, leaving=False):
    return space.slide(space.Space(boxes, walls, walls), point, step, margin, leaving)


def cases(count):
    rng = np.random.default_rng(0)
    for _ in range(count):
        low = rng.uniform(-2, 1, (4, 3))
        boxes = np.stack([low, low + rng.uniform(0, 2, (4, 3)) * (rng.random((4, 3)) > 0.2)], 1)
        yield rng.uniform(-2.6, 2.6, 3), rng.uniform(-2, 2, 3) * (rng.random(3) > 0.2), boxes


def depth(point, step, box):
    """How deep the segment gets into the inflated box, by a linear program in (time, depth)."""
    rows = np.column_stack([np.r_[-step, step], np.ones(6)])
    limits = np.r_[point - box[0] + MARGIN, box[1] + MARGIN - point]
    return -linprog([0, -1], rows, limits, bounds=[(0, 1), (None, None)]).fun


def test_the_segment_test_agrees_with_linear_programs():
    answers = []
    for point, step, boxes in cases(150):
        walled = (np.abs(point + step) <= 3 - MARGIN).all()
        answers.append(is_free(point, step, boxes, WALLS, MARGIN))
        assert answers[-1] == (walled and all(depth(point, step, box) <= 0 for box in boxes))
    assert 30 < sum(answers) < 120


def test_a_slide_is_free_never_longer_and_blind_to_the_order():
    shortened = 0
    for point, wish, boxes in cases(3000):
        step, other = wish.copy(), wish.copy()
        had_room = slide(point, step, boxes, WALLS, MARGIN)
        slide(point, other, boxes[::-1].copy(), WALLS, MARGIN)
        assert had_room == is_free(point, 0 * step, boxes, WALLS, MARGIN)
        assert is_free(point, step, boxes, WALLS, MARGIN) if had_room else not step.any()
        assert (np.abs(step) <= np.abs(wish)).all() and (step * wish >= 0).all()
        assert (step == other).all()
        assert (step == wish).all() or not is_free(point, wish, boxes, WALLS, MARGIN)
        shortened += had_room and (step != wish).any()
    assert shortened > 500


def test_a_slide_keeps_the_motion_along_a_face_and_cannot_jump_a_thin_wall():
    step, wall = np.array([2.0, 0.5, 0]), np.array([[[0.0, -3, -3], [0, 3, 3]]])
    assert slide(np.array([-1.0, 0, 0]), step, wall, WALLS, MARGIN)
    assert step == pytest.approx([0.7, 0.5, 0])
