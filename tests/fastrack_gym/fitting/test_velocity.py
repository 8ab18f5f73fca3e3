"""Fitting a game to logs of velocity commands."""

import re
import tracemalloc

import long_log
import numpy as np
import pytest

import shields
from fastrack_gym.fitting.fit import read_flights
from fastrack_gym.fitting.samples import Samples
from fastrack_gym.fitting.velocity_model import identify

SENT = slice(7, 10)


def model(path, axes=(0, 1), noise=0.01):
    return identify(Samples.join(read_flights([path])[0]), list(axes), noise)


@pytest.mark.parametrize(("seed", "rate"), [*enumerate([10, 20, 50, 100])])
def test_a_random_vehicle_is_recovered(cruise, save, seed, rate):
    rng = np.random.default_rng(seed)
    lag, rise = rng.uniform([0.15, 0.04], [0.7, 0.15])
    truth = {"lag": lag, "rise": rise, "delay": 0.005 * rng.integers(0, 30)}
    found = model(save(cruise(25, rate, seed=seed, **truth)), [[0, 1], [2]][seed % 2])
    assert vars(found.response) == pytest.approx(truth, abs=0.015)
    assert found.worst < 0.03


@pytest.mark.parametrize(("noise", "stated"), [(0, 0), (0, 0.2), (0.03, 0.03)])
def test_a_known_slip_is_found_and_not_passed_off_as_noise(cruise, save, noise, stated):
    rows = cruise(25, slip=lambda time: np.array([0, 0.5, 0]) * (12 < time < 13), noise=noise)
    found = model(save(rows), noise=stated)
    assert 0.47 < found.worst < 0.56 and 1200 <= found.worst_sample <= 1300


def test_the_logged_velocity_does_not_hide_a_slip(cruise, save):
    rows = cruise(25)
    rows[:, 1] += 0.4 * np.clip(rows[:, 0] - 12, 0, 1)
    assert model(save(rows)).worst == pytest.approx(0.4, abs=0.04)


def standing(rows, at, seconds, command):
    """The log with a still spell put in before a row, under this command."""
    count = round(50 * seconds)
    still = np.tile(np.r_[0, rows[min(at, len(rows) - 1), 1:4], 0, 0, 0, command], (count, 1))
    rows = np.r_[rows[:at], still, rows[at:]]
    rows[:, 0] = np.arange(len(rows)) / 50
    return rows


def test_the_ground_is_left_out_but_not_a_failure_to_climb(velocity_rows, save):
    landed = standing(standing(velocity_rows, 2000, 3, [0, 0, -0.5]), 0, 3, [0, 0, 0.5])
    stretches, notes = read_flights([save(landed)])
    assert re.fullmatch(r".*on or near the ground: 3\d\d, the first at row 2", "".join(notes))
    assert identify(Samples.join(stretches), [2], 0.01).worst < 0.05
    stuck = standing(velocity_rows, velocity_rows[200:-200, 3].argmax() + 200, 3, [0, 0, 0.5])
    assert read_flights([save(stuck)])[1] == []
    assert model(save(stuck), [2]).worst > 0.45


@pytest.mark.parametrize("lying", [0, 3])
def test_a_fall_is_left_out_of_a_fit_but_fails_a_check(velocity_rows, save, fastrack, lying):
    time, fall = np.arange(1, 51) / 50, np.tile(velocity_rows[-1], (50, 1))
    fall[:, 1:4] += np.outer(time, fall[0, 4:7]) - np.outer(time**2, [0, 0, 4.9])
    fall[:, 6] -= 9.8 * time
    path = save(standing(np.r_[velocity_rows, fall], 2050, lying, [0, 0, 0]))
    assert re.search(r"crashes: \d+, the first at row 19[56]\d", read_flights([path])[1][0])
    assert model(path, [2]).worst < 0.05
    assert re.search("z: .*BEYOND.* to 20", fastrack("verify", "crazyflie-velocity", path)[1])


def test_a_reset_is_cut_around_and_a_pause_is_not(velocity_rows, save):
    velocity_rows[900:, 3] += 0.7
    path = save(np.delete(velocity_rows, np.r_[500:504], axis=0))
    assert re.fullmatch(r".*jumps in position.*: 1, .* row 898", "".join(read_flights([path])[1]))
    assert model(path, [2]).worst < 0.05


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda sent: 0 * sent, "velocity command never changes"),
        (lambda sent: sent * [1, 1, 0], "cmd_vz never does"),
        (lambda sent: sent * 100, "times too large"),
        (lambda sent: sent * [1, 1, -1], "way of cmd_vz"),
        (lambda sent: sent * [1, -1, 1], "way of cmd_vx and cmd_vy"),
        (lambda sent: sent[:, [1, 0, 2]], "north-east-down"),
        (lambda sent: sent @ [[0.8, 0.6, 0], [-0.6, 0.8, 0], [0, 0, 1]], "body's"),
    ],
)
def test_commands_in_other_terms_are_named(velocity_rows, save, change, cause):
    velocity_rows[:, SENT] = change(velocity_rows[:, SENT])
    with pytest.raises(ValueError, match=rf"flight.csv: (from )?rows? \d+.*{cause}"):
        read_flights([save(velocity_rows)])


def test_the_columns_tell_the_kind_and_the_option_chooses(rows, velocity_rows, save, tmp_path):
    attitudes, velocities = save(rows), save(velocity_rows, "velocities.csv")
    both = tmp_path / "both.csv"
    header = attitudes.read_text().split()[0] + ",cmd_vx,cmd_vy,cmd_vz"
    np.savetxt(both, np.c_[rows, rows[:, 4:7]], "%.6f", ",", header=header)
    asked = [(attitudes, None), (velocities, None), (both, None), (both, "velocity")]
    kinds = [read_flights([path], command)[0][0].kind for path, command in asked]
    assert kinds == ["attitude", "velocity", "attitude", "velocity"]
    with pytest.raises(ValueError, match=r"flight.csv: .* it holds attitude commands"):
        read_flights([velocities, attitudes])


def test_the_game_holds_the_vehicle_and_the_options(cruise, save, fastrack):
    path = save(cruise(slip=lambda time: 0.2 * np.sign(np.sin(time / 2 + np.arange(3)))))
    options = "--period 0.04 --link-delay 0.03 --noise 0.02 1 1 --speed 1.5 --acceleration 0.8"
    code, out, err = fastrack("fit", path, *options.split(), "--margin", 0.5)
    assert (code, err) == (0, "")
    game = shields.Game.load("drone.toml")
    across, up = game.subsystems
    assert (game.period, game.planner_speed, game.planner_acceleration) == (0.04, 1.5, 0.8)
    assert (across.noise, up.noise, up.unmeasured) == ({"x": 0.02}, {"z": 0.02}, ("v", "a"))
    assert game.delay == pytest.approx(0.09, abs=0.03)
    assert 0.3 <= across.wind["w"] < 0.39
    assert across.rates([0, 1.2, 0], [1.2], [1.2], [0]) == pytest.approx(0)
    assert len(re.findall(r"bound +0\.[23]\d\d m", out)) == 2
    assert "--tilt is for" in fastrack("fit", path, "--tilt", 20, "--force")[2]


@pytest.mark.parametrize(
    ("flight", "warning"),
    [
        ({"slip": lambda t: np.array([1, 0, 0]) * (20 < t < 20.4)}, r"row 10\d\d: one event"),
        ({"noise": 0.03}, "position has noise.*\n.*steps by more than --noise"),
        ({"lag": 0.03, "rise": 0.01, "delay": 0}, "follows its command at once"),
    ],
)
def test_weak_evidence_is_warned_of(cruise, save, fastrack, unsolved, flight, warning):
    assert re.search(warning, fastrack("fit", save(cruise(33, **flight)))[2])


def test_a_level_flight_gives_no_vertical_model(velocity_rows, save, fastrack, unsolved):
    velocity_rows[:, [3, 6, 9]] = 0
    code, _, err = fastrack("fit", save(velocity_rows))
    assert code == 2 and "the vertical command is steady" in err


def test_memory_grows_no_faster_than_the_log(tmp_path):
    peaks = []
    for minutes in (0.5, 2):
        long_log.write_log(path := tmp_path / "long.csv", "velocity", minutes)
        tracemalloc.start()
        model(path, [2])
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 4.8 * peaks[0]


@pytest.mark.slow
def test_the_real_crazyflie_gets_a_horizontal_bound(real_logs, fastrack):
    options = "--command velocity --speed 1 --acceleration 1"
    code, out, err = fastrack("fit", *real_logs, *options.split())
    assert code == 0 and "flatters the lag" in err
    assert float(re.search(r"bound +(\S+) m", out)[1]) <= 0.3
