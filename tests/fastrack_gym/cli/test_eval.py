import json
import socket
import subprocess
import sys
from pathlib import Path

import imageio_ffmpeg
import pytest
from PIL import Image

from fastrack_gym import extras

SHORT = ("--world", "open", "--goal", -10, 0, 0, "--episodes", 2)


def test_the_script_flies_the_papers_world_without_torch(root, tmp_path):
    script = [sys.executable, "-X", "importtime", root / "scripts" / "eval_rrt.py"]
    options = ["--episodes", "2", "--seed", "5", "--json", "out.json"]
    done = subprocess.run(
        script + options, cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert "torch" not in done.stderr
    assert "2/2" in done.stdout and "certified bound" in done.stdout
    report = json.loads((tmp_path / "out.json").read_text())
    counts = [report[key] for key in ("episodes", "successes", "collisions", "bound_violations")]
    assert counts == [2, 2, 0, 0]
    assert all(0 < e <= b for e, b in zip(report["max_error"], report["bound"], strict=True))
    assert [result["seed"] for result in report["planners"]["rrt"]["results"]] == [5, 6]
    assert {file.name for file in tmp_path.iterdir()} == {"out.json", "fastrack-eval.png"}


def test_a_numerical_bound_is_labelled(fastrack):
    assert "numerical bound" in fastrack("eval", *SHORT, "--table", "paper", "--no-figure")[1]


def test_a_video_has_a_frame_for_each_step(fastrack):
    assert fastrack("eval", *SHORT, "--video", "a.MP4", "--json", "a.json", "--no-figure")[0] == 0
    steps = json.loads(Path("a.json").read_text())["planners"]["rrt"]["results"][0]["steps"]
    assert imageio_ffmpeg.count_frames_and_secs("a.MP4")[0] == steps + 1
    assert fastrack("eval", *SHORT, "--video", "a.gif", "--no-figure")[0] == 0
    with Image.open("a.gif") as gif:
        assert gif.n_frames == steps // 6 + 1


def test_several_planners_share_a_table_and_a_figure(fastrack):
    Path("$mine^$.py").write_text("def straight(problem):\n    return [problem.goal]\n")
    planners = ("--planner", "rrt", "$mine^$:straight")
    code, out, _ = fastrack("eval", *SHORT, *planners, "--figure", "both.svg")
    assert code == 0
    assert out.splitlines()[0].split() == ["planner", "rrt", "$mine^$:straight"]
    assert "$mine^$:straight" in Path("both.svg").read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--planner", "astar"], "unknown planner 'astar': give rrt"),
        (["--planner", "absent:plan"], "No module named 'absent'"),
        (["--planner", "math:pi"], "not a function or a class"),
        (["--planner", "."], "not a training run"),
        (["--world", "absent.json"], "no world"),
        (["--world", "clutter", "--goal", 1, 1, 1], "draws its own"),
        (["--start", -9.5, 0, 0], "no room for the bound"),
        (["--start", "nan", 0, 0], "start must be finite"),
        (["--sensing-range", 1], "minimum is"),
        (["--table", Path(__file__).parents[3] / "tables/paper.toml"], "a game, not a table"),
        (["--episodes", 0], "--episodes must be"),
        (["--seed", -1], "--seed must be"),
        (["--json", "absent/out.json"], "does not exist"),
        (["--video", "flight.avi"], ".mp4, .gif"),
        (["--figure", "flight.txt"], ".png"),
        (["--ray", "nowhere"], "HOST:PORT"),
    ],
)
def test_a_mistake_gives_one_line_before_any_flight(fastrack, options, message):
    if "--ray" in options:
        pytest.importorskip("ray")
    code, out, err = fastrack("eval", *options)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("arguments", "extra"),
    [(["eval", "--planner", "prm"], "ompl"), (["eval", "--ray", "x"], "ray"), (["train"], "train")],
)
def test_a_missing_extra_says_what_to_install(fastrack, monkeypatch, arguments, extra):
    monkeypatch.setattr(extras, "find_spec", lambda _: None)
    code, _, err = fastrack(*arguments)
    assert (code, err.count("\n")) == (2, 1)
    assert f"pip install '.[{extra}]'" in err


def test_an_unreachable_cluster_says_what_to_do(fastrack):
    pytest.importorskip("ray")
    with socket.socket() as closed:  # Bound, so that it is ours, but not listening.
        closed.bind(("127.0.0.1", 0))
        code, _, err = fastrack("eval", "--ray", f"127.0.0.1:{closed.getsockname()[1]}")
    assert (code, err.count("\n")) == (2, 1)
    assert "docs/evaluation.md" in err
