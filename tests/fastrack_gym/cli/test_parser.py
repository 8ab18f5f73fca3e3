from pathlib import Path

import pytest

from fastrack_gym.cli import main
from fastrack_gym.cli.parser import Parser


@pytest.fixture
def parse(monkeypatch, tmp_path):
    """The options that a command would run with."""
    monkeypatch.chdir(tmp_path)
    parsed = []

    def parse_only(parser, arguments, parse=Parser.parse_args):
        parsed.append(parse(parser, arguments))
        parsed[-1].run = lambda _: 0
        return parsed[-1]

    monkeypatch.setattr(Parser, "parse_args", parse_only)
    return lambda command: main(command.split()) or parsed.pop()


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("eval --figure a.png --no-figure", "--figure and --no-figure contradict each other"),
        ("eval --no-fig --seed 1 --figure=a.png", "--no-figure and --figure contradict"),
        ("eval --figure fastrack-eval.png --no-figure", "contradict"),
        ("eval --planer rrt", "unknown flag --planer; did you mean --planner?"),
        ("eval --no_shield", "did you mean --no-shield?"),
        ("eval --JSON=a.json", "unknown flag --JSON; did you mean --json?"),
        ("eval -episodes 3", "did you mean --episodes?"),
        ("eval --zzz", "unknown flag --zzz; see fastrack eval --help"),
        ("train --reusme", "did you mean --resume?"),
        ("solve --forse", "did you mean --force?"),  # Its missing game is the lesser mistake.
        ("fit --ouptut a.toml log.csv", "did you mean --output?"),
        ("--verison", "did you mean --version?"),
        ("evaluate --episodes 1", "unknown command evaluate; did you mean eval?"),
        ("Verfy certified", "did you mean verify?"),
        ("zzz", "unknown command zzz; see fastrack --help"),
    ],
)
def test_a_contradiction_or_a_misspelling_is_named(parse, capsys, command, message):
    with pytest.raises(SystemExit, match="2"):
        parse(command)
    assert message in capsys.readouterr().err.splitlines()[-1]


@pytest.mark.parametrize(
    ("command", "name", "value"),
    [
        ("eval --seed 1 --seed 2", "seed", 2),
        ("eval --goal 1 1 1 --goal 1 1 2", "goal", [1.0, 1.0, 2.0]),
        ("solve fast -o a.h5 --output b.h5", "output", Path("b.h5")),
        ("train --override-penalty 1 --intervention-penalty 2", "intervention_penalty", 2.0),
        (
            "train --camera 4 4 90 5 --camera 8 4 90 5",
            "camera",
            {"width": 8.0, "height": 4.0, "fov": 90.0, "range": 5.0},
        ),
    ],
)
def test_a_repeated_flag_keeps_its_last_value_and_says_so(parse, capsys, command, name, value):
    assert getattr(parse(command), name) == value
    assert f"is repeated: {value} replaces" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("command", "name", "value"),
    [
        ("eval --seed 1 --seed=01", "seed", 1),
        ("eval --no-figure --no-figure", "figure", None),
        ("eval --planner rrt --planner mpc", "planner", ["rrt", "mpc"]),
        ("eval --epi 3", "episodes", 3),
        ("eval --start -1 -.5 -2.5", "start", [-1, -0.5, -2.5]),
        ("eval --world=--odd.json", "world", "--odd.json"),
        ("solve fast -omine.h5", "output", Path("mine.h5")),
        ("solve -- --odd.toml", "game", "--odd.toml"),
    ],
)
def test_what_argparse_allows_still_passes_in_silence(parse, capsys, command, name, value):
    assert getattr(parse(command), name) == value and not capsys.readouterr().err
