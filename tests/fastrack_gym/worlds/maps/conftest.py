import numpy as np
import pytest

from fastrack_gym import World


@pytest.fixture
def maps(root):
    if not (folder := root.parent / "shared" / "data" / "maps").is_dir():
        pytest.skip("the OctoMaps are not beside the checkout")
    return folder


@pytest.fixture
def load(tmp_path):
    """Load a map from its contents, in a room of ±10 m."""

    def load(suffix, content, **settings):
        file = tmp_path / f"map{suffix}"
        file.write_bytes(content.encode() if isinstance(content, str) else content)
        settings = {"bounds": [[-10] * 3, [10] * 3], "up": "z"} | settings
        return World.load(file, [-9.5] * 3, [9.5] * 3, **settings)

    return load


@pytest.fixture
def blocked():
    """For each point, whether it is in or on one of a world's boxes."""

    def blocked(world, *points):
        points, (lows, highs) = np.array(points)[:, None], world.boxes.transpose(1, 0, 2)
        return ((lows - 1e-6 <= points) & (points <= highs + 1e-6)).all(2).any(1).tolist()

    return blocked
