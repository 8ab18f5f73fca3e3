"""The manual's samples run, its links lead somewhere, and it covers every public name."""

import re
import shlex
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

import fastrack_gym
import shields
from fastrack_gym.shipped import NAMES as TABLES
from fastrack_gym.worlds.maps.conversion import Conversion

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SHORT = {
    "eval": ["--episodes", "1", "--max-steps", "30"],
    "train": ["--steps", "2048", "--num-envs", "16"],
    "verify": ["--periods", "30"],
}


def blocks(page):
    return re.findall(r"^```(python|sh|toml|json)\n(.*?)^```", page.read_text(), re.M | re.S)


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda p: p.name)
def test_samples_run(page, fastrack, monkeypatch):
    if "--planner rrt rrtstar" in page.read_text() and not find_spec("ompl"):
        pytest.skip("the page uses OMPL")
    monkeypatch.setattr(sys, "path", sys.path.copy())
    Path("examples").symlink_to(ROOT / "examples")
    namespace = {}
    for language, text in blocks(page):
        if language == "sh":
            for program, *arguments in (shlex.split(line, True) for line in text.splitlines()):
                code, _, err = fastrack(*arguments, *SHORT.get(arguments[0], []))
                assert (program, code) == ("fastrack", 0), err
        elif language == "python":
            if name := re.match(r"# (\w+\.py)\n", text):
                Path(name[1]).write_text(text)
            exec(compile(text, page.name, "exec"), namespace)
        else:
            (file := Path(f"sample.{language}")).write_text(text)
            (shields.Game if language == "toml" else fastrack_gym.World).load(file)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            slugs = [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]
            assert anchor in slugs, f"{path}#{anchor}"


@pytest.mark.parametrize("package", [fastrack_gym, shields], ids=lambda package: package.__name__)
def test_every_public_name_is_documented(package):
    page = (ROOT / "docs" / "api.md").read_text()
    listed = re.findall(rf"^::: {package.__name__}\.(\w+)$", page, re.M)
    if package is shields:  # What both packages give is described once.
        listed += [name for name in fastrack_gym.__all__ if name in shields.__all__]
    assert sorted(listed) == sorted(package.__all__)
    for name in listed:
        assert f"`{name}`" in page  # For readers of the plain file.
        assert getattr(package, name).__doc__


@pytest.mark.parametrize("name", TABLES)
def test_the_table_of_tables_is_true(name):
    page, table = (ROOT / "docs" / "choosing-a-table.md").read_text(), fastrack_gym.load_table(name)
    _, bounds, _, _, proved = re.search(rf"^\| `{name}` \| (.*) \|$", page, re.M)[1].split(" | ")
    rungs = sorted({0, len(table.bounds) - 1})
    expected = table.bounds[rungs][:, [0, 2]].T.ravel()
    assert list(map(float, re.findall(r"[\d.]+", bounds))) == pytest.approx(expected, abs=1e-4)
    assert proved.startswith("Yes") == (table.kind == "certified")


def test_every_page_is_in_the_sites_menu():
    listed = re.findall(r"([\w-]+\.md)$", (ROOT / "mkdocs.yml").read_text(), re.M)
    assert sorted(listed) == [page.name for page in PAGES[1:]]


def test_the_contributors_map_format_reads_a_cloud(tmp_path):
    page, cloud = (ROOT / "docs" / "architecture.md").read_text(), tmp_path / "cloud.npy"
    exec(re.search(r"```py\n(.*?)```", page, re.S)[1], module := {})
    np.save(cloud, [[0.25, 0.25, 0.25], [2.25, 2.25, 2.25]])
    parts = module["read"](cloud, Conversion(resolution=0.5, bounds=[[0, 0, 0], [3, 3, 3]]))
    np.testing.assert_allclose(parts["boxes"], [[[0] * 3, [0.5] * 3], [[2] * 3, [2.5] * 3]])


@pytest.mark.slow
def test_the_site_builds_strictly_and_loads_nothing_from_outside(tmp_path):
    pytest.importorskip("zensical")
    command = [sys.executable, "scripts/build_site.py", tmp_path]
    build = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert build.returncode == 0, build.stderr
    assert "THRUST" in (tmp_path / "source/examples/hovercraft.py.html").read_text()
    for page in tmp_path.rglob("*.html"):
        text = page.read_text()
        assert not re.search(r'<(?!a )[^>]*(src|href)="(https?:)?//', text), page
        assert 'data-md-component="source"' not in text and 'class="mermaid"' not in text, page


@pytest.mark.slow
def test_the_hovercraft_example_stops_crashing(capsys):
    source = (ROOT / "examples" / "hovercraft.py").read_text()
    exec(source, {"__name__": "__main__"})
    without, under = map(int, re.findall(r"shield: (\d+)", capsys.readouterr().out))
    assert under == 0 and without > 50
    assert source.count("\n") < 80 and "fastrack_gym" not in source
