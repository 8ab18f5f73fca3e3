import tomllib

import pytest
from packaging.requirements import Requirement


@pytest.fixture
def lowest(root, monkeypatch):
    monkeypatch.syspath_prepend(root / "scripts")
    from lowest_versions import lowest

    return lowest


def test_every_requirement_of_ours_has_a_floor(lowest, root):
    project = tomllib.loads((root / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    pinned = {Requirement(pin).name for pin in lowest(project)}
    assert pinned >= {"numba", "trimesh", "ray", "pytest"} and "fastrack-gym" not in pinned


def test_caps_go_and_extras_and_markers_stay(lowest):
    extras = {"a": ["own[b]", "two[x,y]<3, >= 2.5"], "dev": ["linter"]}
    project = {"name": "own", "optional-dependencies": extras}
    marked = "one>=1.0; python_version >= '3.12'"
    expected = ["one==1.0; python_version >= '3.12'", "two[x,y]==2.5"]
    assert lowest(project | {"dependencies": [marked]}) == expected
    with pytest.raises(ValueError, match="no lowest version for"):
        lowest(project | {"dependencies": ["one<2; python_version >= '3.12'"]})
