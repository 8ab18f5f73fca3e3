import numpy as np
import pytest

from shields.arrays import BadValue
from shields.readings import read_surroundings

WALLS = np.array([[0.0, 0, 0], [9, 9, 9]])


@pytest.mark.parametrize(
    ("kinds", "error"), [([None], BadValue), ([2], BadValue), ([0, 1], ValueError)]
)
def test_a_missing_kind_is_a_bad_value_and_a_wrong_shape_is_not(kinds, error):
    with pytest.raises(ValueError, match="kinds") as caught:
        read_surroundings(np.zeros(10), (), WALLS, [WALLS / 9], kinds, 3, 2)
    assert caught.type is error
