"""A world's parts cannot be changed behind the back of an env that has read them."""

import copy
import pickle
from dataclasses import fields, replace

import numpy as np
import pytest

from fastrack_gym import Clutter, Mover, World

MOVER = Mover([[0, 1, 1, 1], [1, 2, 1, 1]], [1] * 3, [1] * 3, [[0] * 3, [4] * 3])
WORLD = World([[0] * 3, [4] * 3], [[[1] * 3, [2] * 3]], [3] * 3, [0.5] * 3, [MOVER])


@pytest.mark.parametrize("thing", [WORLD, MOVER, Clutter()], ids=["world", "mover", "clutter"])
@pytest.mark.parametrize(
    "again", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_an_assignment_is_refused_even_on_a_copy(thing, again):
    other = again(thing)
    assert other == thing
    for name in [*(field.name for field in fields(thing)), "room", "limits", "misspelt"]:
        with pytest.raises(AttributeError):
            setattr(other, name, 0)
        if isinstance(value := getattr(other, name, None), np.ndarray):
            with pytest.raises(ValueError, match="read-only"):
                value[0] = 0


def test_replace_makes_a_checked_copy():
    assert replace(WORLD, goal=[3, 3, 1]).goal.tolist() == [3, 3, 1]
    with pytest.raises(ValueError, match="above the mover's speed"):
        replace(MOVER, speed=[0.5] * 3)
    with pytest.raises(AttributeError):
        MOVER.limits.speed = 0
