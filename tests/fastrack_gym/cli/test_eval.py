import json
import os
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import imageio_ffmpeg
import pytest
from PIL import Image

from fastrack_gym import extras
from fastrack_gym.evaluation.journal import Journal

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
    assert fastrack("eval", *SHORT, "--video", "a.mp4", "--video-speed", 9, "--no-figure")[0] == 0
    assert imageio_ffmpeg.count_frames_and_secs("a.mp4")[0] == steps // 9 + 1


@pytest.mark.skipif(os.name != "posix", reason="needs a shell script")
@pytest.mark.parametrize("ending", ["cat > /dev/null; exit 1", "exit 0", "kill -9 $$"])
def test_a_failing_ffmpeg_leaves_the_old_video(fastrack, monkeypatch, tmp_path, ending):
    (ffmpeg := tmp_path / "ffmpeg").write_text(
        f'#!/bin/sh\nfor last; do :; done\necho half > "$last"\n{ending}\n'
    )
    ffmpeg.chmod(0o755)
    monkeypatch.setenv("IMAGEIO_FFMPEG_EXE", str(ffmpeg))
    Path("a.gif").write_text("good")
    code, _, err = fastrack("eval", *SHORT, "--max-steps", 2, "--video", "a.gif", "--no-figure")
    assert (code, Path("a.gif").read_text()) == (2, "good") and "ffmpeg failed" in err


@pytest.mark.parametrize(
    "command",
    [
        "eval --planner own_planner:plan --json own_planner.py",
        "eval --planner run --json run/run.json",
        "eval --planner run --json run/model.zip",
        "eval --world world-v1.json --figure link.png",
        "solve game-v1.toml -o game-v1.toml --force",
        "verify table-v1-grid.h5 --counterexample table-v1-grid.h5",
    ],
)
def test_no_output_overwrites_an_input(fastrack, root, monkeypatch, command):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    shutil.copytree(root / "tests" / "stored", ".", dirs_exist_ok=True)
    Path("run-v1").rename("run")
    Path("own_planner.py").write_text("plan = print")
    os.link("world-v1.json", "link.png")
    code, _, err = fastrack(*command.split())
    assert code == 2 and "would overwrite an input" in err


def test_a_goal_without_room_is_reported(fastrack):
    options = ("--episodes", 1, "--max-steps", 1, "--no-figure", "--world", "open", "--goal")
    assert "no room" in fastrack("eval", *options, 15, 0, 0)[2]
    assert "no room" not in fastrack("eval", *options, 14.6, 0, 0)[2]


@pytest.mark.skipif(os.name != "posix", reason="needs these signals")
@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_a_request_to_end_keeps_the_finished_episodes(fastrack, monkeypatch, name):
    number, add = signal.Signals[name], Journal.add
    monkeypatch.setattr(Journal, "add", lambda *own: (add(*own), signal.raise_signal(number)))
    before = signal.signal(number, signal.SIG_DFL)
    code, _, err = fastrack("eval", *SHORT)
    assert signal.signal(number, before) == signal.SIG_DFL
    assert code == 128 + number and "resumes" in err and list(Path().glob("*.partial"))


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
        (["--planner", "astar"], "unknown planner 'astar': give learned, rrt"),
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
        (["--video-speed", 2], "only for a --video"),
        (["--video", "a.gif", "--video-speed", 0], "--video-speed must be"),
        (["--html", "flight.txt"], ".html"),
        (["--html", "absent/flight.html"], "does not exist"),
        (["--html", "a.html", "--json", "a.html"], "overwrite another output"),
        (["--figure", "flight.txt"], ".png"),
        (["--json", "a.png", "--figure", "./a.png"], "overwrite another output"),
        (["--json", "fastrack-eval.png"], "overwrite another output"),
        (["--planner-timeout", 5], "only for a planner given as module:name"),
        (["--planner-timeout", "nan"], "must be above 0"),
        (["--action", "attitude"], "only for a model's .zip"),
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
    assert err.endswith(f"[{extra}], run: {extras.install_command(extra)}\n")


def test_an_unreachable_cluster_says_what_to_do(fastrack):
    pytest.importorskip("ray")
    with socket.socket() as closed:  # Bound, so that it is ours, but not listening.
        closed.bind(("127.0.0.1", 0))
        code, _, err = fastrack("eval", "--ray", f"127.0.0.1:{closed.getsockname()[1]}")
    assert (code, err.count("\n")) == (2, 1)
    assert "docs/evaluation.md" in err
