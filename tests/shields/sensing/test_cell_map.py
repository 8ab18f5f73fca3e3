"""The map's answers, against the same cells as a plain list of boxes."""

import numpy as np
import pytest

from shields import FreeSpace
from shields.compiled import kernel
from shields.sensing.cell_map import FREE, HIT, UNKNOWN
from shields.sensing.contact import free_length
from shields.space import first_contact

EDGE = 0.15


@kernel
def ask(obstacles, start, step, margin, earliest, leaving):
    return first_contact(obstacles, start, step, margin, earliest, leaving)


@pytest.fixture(scope="module")
def speckled():
    """A map with scattered unknown and struck cells; and its cells, to one beyond its window."""
    rng = np.random.default_rng(0)
    space = FreeSpace(EDGE, extent=(1.8, 1.2, 1.2))
    space.clear(np.array([-40.0, 25, 3]) + np.array([[-9], [9]]))
    cells = space.snapshot()
    states = rng.choice(
        [UNKNOWN, FREE, HIT], np.multiply(cells.blocks.shape[:3], 4), p=[3e-4, 0.9994, 3e-4]
    )
    states[30:36, 3:12, 20:], states[5:7, 20:30, 4:19] = UNKNOWN, HIT
    x, y, z = cells.blocks.shape[:3]
    bits = states.reshape(x, 4, y, 4, z, 4).transpose(0, 2, 4, 1, 3, 5).reshape(x, y, z, 64)
    for word, state in enumerate((FREE, HIT)):
        cells.blocks[..., word] = np.packbits(bits == state, -1, "little").view("<i8")[..., 0]
    return cells, np.pad(states, 1), 4 * cells.corner - 1


def boxes_of(marked, first):
    index = np.argwhere(marked) + first
    return np.stack([index, index + 1], axis=1) * EDGE


@pytest.mark.parametrize("leaving", [False, True])
@pytest.mark.parametrize("hopeful", [False, True])
def test_a_swept_box_meets_the_cells_as_it_would_boxes(speckled, hopeful, leaving):
    (cells, states, first), rng, kinds = speckled, np.random.default_rng(1), set()
    boxes = boxes_of(states == HIT if hopeful else states != FREE, first)
    cells = cells._replace(hopeful=hopeful)
    for trial in range(1500):
        start, margin = rng.uniform(*cells.window), rng.uniform(0.01, 0.5, 3)
        step = rng.normal(size=3) * rng.choice([0, 1e-9, 0.05, 1, 9], 3)
        if trial % 3 == 0:  # On the cells' own lattice, where faces touch and contacts tie.
            start, margin, step = (np.ceil(each / EDGE) * EDGE for each in (start, margin, step))
            start = np.minimum(start, cells.window[1] - EDGE)
        time, axis = ask(cells, start, step, margin, True, leaving)
        expected = ask(boxes, start, step, margin, True, leaving)
        assert (time, axis) == expected or max(time, expected[0]) < 0
        assert (ask(cells, start, step, margin, False, leaving)[0] < np.inf) == (time < np.inf)
        kinds.add(np.sign(time) + (time == np.inf))
    assert kinds >= {0 if leaving else -1, 1, 2}


def test_nothing_beyond_the_window_is_free(speckled):
    cells, margin = speckled[0], np.full(3, 0.01)
    middle = cells.window.mean(axis=0)
    for start in (middle + 50, middle + 1e300, middle * np.nan):
        assert ask(cells, start, np.zeros(3), margin, True, True)[0] < 0
        assert not cells.is_free([start])[0]
    assert 0 < ask(cells, middle, np.array([1e12, 0, 1e12]), margin, True, False)[0] < 1e-11


def test_states_points_and_rays_agree_with_the_cells(speckled):
    cells, states, first = speckled
    corner, found = cells.states(cells.window + np.array([[-0.1], [0.1]]))
    assert np.allclose(corner, first * EDGE) and np.array_equal(found, states)
    centres = boxes_of(np.ones_like(states), first).mean(axis=1)
    assert np.array_equal(cells.is_free(centres), states.ravel() == FREE)
    origin = (first + np.array([11, 25, 10])) * EDGE  # Along the edges of cells.
    assert free_length(cells, origin, np.array([-1.0, 0, 0]), 5.0) == pytest.approx(3 * EDGE)


def test_few_boxes_cover_the_hits(speckled):
    cells, states, first = speckled
    boxes, hits = cells.hit_boxes(), boxes_of(states == HIT, first).mean(axis=1)[:, None]
    assert ((boxes[:, 0] < hits) & (hits < boxes[:, 1])).all(axis=2).any(axis=1).all()
    assert np.prod(boxes[:, 1] - boxes[:, 0], axis=1).sum() < 1.2 * len(hits) * EDGE**3
    wall = (first + np.array([[6, 21, 5], [8, 31, 20]])) * EDGE
    assert np.allclose(cells.hit_boxes(wall), [wall])
