import re
from pathlib import Path

import numpy as np
import pytest

import shields


@pytest.mark.slow
def test_the_game_holds_the_vehicle_and_the_options_and_solves(fly, save, fastrack):
    logs = [save(fly(25, seed=seed, thrust_gain=0.6), f"{seed}.csv") for seed in (1, 2)]
    options = "--period 0.04 --noise 0.02 0.04 1 --wind 1.5 --vertical-wind 0.5 --speed 2"
    code, out, err = fastrack("fit", *logs, "-o", 'a "b" é.toml', *options.split(), "--margin", 0.5)
    assert (code, err) == (0, "")
    game = shields.Game.load('a "b" é.toml')
    across, up = game.subsystems
    assert (game.name, game.period, game.planner_speed) == ('a "b" é', 0.04, 2)
    assert (across.wind, up.wind, up.noise) == ({"w": 1.5}, {"w": 0.5}, {"z": 0.02, "v": 0.04})
    assert game.delay == pytest.approx(0.06, abs=0.01)
    assert across.limits[1] == pytest.approx(5 / 9.81, abs=0.001)
    low, high = 0.6 * (up.limits[:, 0] + 9.81) - 9.81
    assert -3 <= low < -2 and 2 < high <= 3  # The flights held these; they sent ±3 only briefly.
    # A steady lean into the wind, and a hover.
    assert across.rates([0, 0, 0.09], [0.1], [0], [-0.09 * 9.81 / 0.3]) == pytest.approx(
        0, abs=0.04
    )
    assert up.rates([0, 0, 0], [9.81 / 0.6 - 9.81], [0], [0]) == pytest.approx(0, abs=0.2)
    worst = [float(size) for size in re.findall(r"largest residual (\S+) \+ 50% margin", out)]
    climbing, tilt_noise = up.planner_acceleration * 0.9 * 5 / 9.81, 0.9 * 5 * np.radians(1)
    pushes = 1.5 * np.array(worst) + [climbing, tilt_noise]
    assert [across.push["v"], up.push["v"]] == pytest.approx(pushes, abs=0.015)
    assert Path('a "b" é.png').stat().st_size > 20_000
    assert fastrack("solve", 'a "b" é.toml', "-o", "a.h5")[0] == 0
    assert fastrack("verify", "a.h5", *logs, save(fly(15, seed=3, thrust_gain=0.6)))[0] == 0
    printed = [float(bound) for bound in re.findall(r"bound +(\S+) m", out)]
    assert shields.load("a.h5").bound[1:] == pytest.approx(printed, abs=0.001)


@pytest.mark.slow
def test_a_short_limit_is_named(rows, save, fastrack):
    stated = "--tilt 3 --thrust 2 18 --acceleration 0.7 --vertical-speed 0.6 --speed 9"
    _, out, err = fastrack("fit", save(rows), *stated.split(), "--vertical-acceleration", 0.4)
    assert "will not solve: a tilt of 3.0° is too little" in err and "It will not solve" in out
    assert "speed of 9 m/s" in err and "tried only a thrust of 6.81 to 12.81" in err
    game = shields.Game.load("drone.toml")
    up = game.subsystems[1]
    assert (game.planner_acceleration, up.planner_acceleration, up.planner_speed) == (0.7, 0.4, 0.6)
    assert fastrack("solve", "drone.toml")[0] == 2
    advised = stated.replace("3", re.search(r"needs about a tilt of (\S+)°", err)[1])
    assert "Next: fastrack solve" in fastrack("fit", "flight.csv", *advised.split(), "--force")[1]


@pytest.mark.parametrize(
    ("flight", "options", "warning"),
    [
        ({"seconds": 15}, [], "excite too little: 13 s"),
        ({"wanted": lambda t: np.sign(np.sin(2 * t)) * np.ones(3)}, [], "one horizontal direction"),
        ({"wanted": lambda t: 2 * np.sin(0.6 * t + np.arange(3))}, [], "too smoothly"),
        ({"wanted": lambda t: np.zeros(3)}, [], "excite too little"),
        ({"gust": lambda t: np.array([4, 0, 0]) * (20 < t < 20.3)}, [], r"row 10\d\d: one event"),
        ({"delay": 0, "lag": 0.005}, [], "logged when they were sent"),
        ({"drag": 0}, [], "nothing for horizontal wind"),
        ({}, ["--noise", 0.01, 0.005, 1], "velocity has noise"),
    ],
)
def test_weak_evidence_is_warned_of(fly, save, fastrack, unsolved, flight, options, warning):
    assert re.search(warning, fastrack("fit", save(fly(**flight)), *options)[2])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("-o old.toml", "old.toml exists; pass --force"),
        ("-o drawn.toml", "drawn.png exists; pass --force"),
        ("-o flight.csv --force", ".toml"),
        ("-o no/drone.toml", "does not exist"),
        ("--plot fit.txt", ".png"),
        ("--period 20", "--period must be"),
        ("--wind nan", "--wind must be"),
        ("--noise 0.01 -1 1", "--noise must be"),
        ("--thrust 12 8", "--thrust must be"),
        ("--link-delay 40", "--link-delay must be"),
        *(
            (f"--command velocity {option}", f"{option.split()[0]} is for --command attitude")
            for option in ("--wind 1", "--vertical-wind 0", "--tilt 20", "--thrust 5 15")
        ),
        ("", "found no header"),
    ],
)
def test_mistakes_are_refused_before_any_work(fastrack, options, message):
    files = [Path(name) for name in ("drawn.png", "flight.csv", "old.toml")]
    for file in files:
        file.write_text("mine")
    code, _, err = fastrack("fit", "flight.csv", *options.split())
    assert code == 2 and message in err
    assert sorted(Path().iterdir()) == files and {file.read_text() for file in files} == {"mine"}
