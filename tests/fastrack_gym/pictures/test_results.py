import numpy as np
import pytest
from matplotlib.figure import Figure

from fastrack_gym.pictures.results import draw_learning


@pytest.mark.parametrize(("window", "rates"), [(200, [25, 50]), (400, [])])
def test_success_is_drawn_only_once_slow_episodes_have_had_time_to_end(window, rates):
    columns = {"steps": [100, 200, 300], "episodes": [1, 4, 7], "successes": [1, 1, 4]}
    history = {key: np.array(values) for key, values in columns.items()}
    draw_learning(figure := Figure(), {"run": [history | {"collisions": np.zeros(3)}]}, window)
    assert figure.axes[0].lines[0].get_ydata().tolist() == rates
    assert bool(figure.axes[0].texts) == (not rates)
