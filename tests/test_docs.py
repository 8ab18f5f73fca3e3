"""The manual's samples run, its links lead somewhere, and it covers every public name."""

import re
import shlex
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

import fastrack_gym
import shields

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
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("package", [fastrack_gym, shields], ids=lambda package: package.__name__)
def test_every_public_name_is_documented(package):
    listed = (ROOT / "docs" / "architecture.md").read_text()
    for name in package.__all__:
        assert f"`{name}`" in listed
        assert getattr(package, name).__doc__


@pytest.mark.slow
def test_the_hovercraft_example_stops_crashing(capsys):
    source = (ROOT / "examples" / "hovercraft.py").read_text()
    exec(source, {"__name__": "__main__"})
    without, under = map(int, re.findall(r"shield: (\d+)", capsys.readouterr().out))
    assert under == 0 and without > 50
    assert source.count("\n") < 80 and "fastrack_gym" not in source
