"""`fastrack verify TABLE LOG...`, and the rule that it applies."""

import re

import numpy as np
import pytest
from scipy.optimize import linprog

from fastrack_gym import load_table
from fastrack_gym.fitting.compliance import judge
from fastrack_gym.fitting.drift import breaches, least_limit
from shields.games.linear import at_rest


@pytest.mark.parametrize("seed", range(20))
def test_the_least_limit_is_that_of_the_best_true_path(seed):
    rng = np.random.default_rng(seed)
    time, drift = rng.uniform(0.01, 0.2, 30).cumsum(), rng.normal(0, 0.1, 30).cumsum()
    noise = rng.choice([0, 0.05, 0.2])
    steps, seconds = np.diff(np.eye(30), axis=0), np.diff(time)[:, None]
    within = [*zip(drift - noise, drift + noise, strict=True), (0, None)]
    sides = np.block([[steps, -seconds], [-steps, -seconds]])
    best = linprog(np.eye(31)[-1], sides, np.zeros(58), bounds=within).fun
    assert least_limit(time, drift, noise)[0] == pytest.approx(best, abs=1e-6)
    assert not breaches(time, drift, best + 1e-6, noise)
    assert breaches(time, drift, best - 1e-3, noise) or best < 1e-3
    apart = np.subtract.outer(time, time)
    rates = (np.abs(np.subtract.outer(drift, drift)) - 2 * noise)[apart >= 0.5] / apart[
        apart >= 0.5
    ]
    assert least_limit(time, drift, noise, 0.5)[0] == pytest.approx(max(rates.max(), 0), abs=1e-6)


@pytest.fixture(scope="module")
def shipped(cruise):
    """Logs of the shipped game's own vehicle, with a share of its slip and all of its noise."""
    game = load_table("crazyflie-velocity").game

    def fly(share):
        logs = []
        for part in game.subsystems:
            _, pull, damping = -at_rest(part)[1][2]
            own = {"lag": damping / pull, "rise": 1 / damping, "delay": game.setting(part, "delay")}
            own["slip"] = lambda t, w=part.wind["w"]: w * share(t) * np.sign(np.sin(t + 0.001))
            logs.append(cruise(16, noise=max(part.noise.values()), **own))
        logs[0][:, [3, 6]] = logs[1][:, [3, 6]]
        return logs[0]

    return fly


def test_a_flight_at_the_very_limits_passes(shipped, save, fastrack):
    code, out, _ = fastrack("verify", "crazyflie-velocity", save(shipped(lambda time: 1)))
    assert code == 0 and "keeps within" in out
    shares = [float(a) / float(b) for a, b in re.findall(r"slip (\S+) of (\S+) m/s: within", out)]
    assert shares == pytest.approx([1, 1, 1], abs=0.005)


@pytest.mark.parametrize("axis", range(3))
def test_a_flight_just_beyond_fails_on_its_axis_and_rows(shipped, save, fastrack, axis):
    good = save(shipped(lambda time: 0.5), "good.csv")
    bad = save(shipped(lambda time: 0.5 + 0.53 * np.eye(3)[axis] * (7 < time < 9)))
    code, out, _ = fastrack("verify", "crazyflie-velocity", bad, good)
    assert code == 1 and "flight.csv does NOT keep" in out and "good.csv keeps" in out
    ((name, first, last),) = re.findall(r"(\w): slip.*BEYOND the limit at rows (\d+) to (\d+)", out)
    assert name == "xyz"[axis] and (int(first), int(last)) == pytest.approx((352, 452), abs=10)


@pytest.mark.parametrize("fault", ["jump", "freeze", "mirror"])
def test_faults_that_a_fit_leaves_out_fail_a_check(shipped, save, fastrack, fault):
    rows = shipped(lambda time: 0)
    fastest = 100 + np.abs(rows[100:-100, 4]).argmax()
    if fault == "jump":
        rows[400:, 1] += 1
    elif fault == "freeze":
        rows[fastest : fastest + 25, 1:4] = rows[fastest, 1:4]
    else:
        rows[:, 9] *= -1
    code, out, _ = fastrack("verify", "crazyflie-velocity", save(rows))
    assert code == 1 and ("way of cmd_vz" in out) == (fault == "mirror")


def test_the_link_delay_is_taken_off_the_tables(shipped, save):
    rows, table = shipped(lambda time: 1), load_table("crazyflie-velocity")
    rows[1:, 7:] = rows[:-1, 7:].copy()  # As the vehicle would log them, 20 ms after they are sent.
    assert judge(table, save(rows), 0.02).passed and not judge(table, save(rows)).passed


@pytest.mark.parametrize(
    ("axis", "push", "passes"),
    [(0, 1.3, True), (0, 2.1, False), (2, -1.2, True), (2, -1.7, False)],
)
def test_an_attitude_table_is_held_to_its_push_and_wind(fly, save, fastrack, axis, push, passes):
    """The table allows 1.1 + 0.245 × 2 m/s² in x, and 1.2 + 0.18 × 1 in z."""
    crazyflie = {"gain": 1, "lag": 0.15, "delay": 0.05, "drag": 0.22}

    def wanted(time):
        return np.sin(time + np.arange(3))

    rows = fly(12, wanted=wanted, gust=lambda t: push * np.eye(3)[axis] * (5 < t < 8), **crazyflie)
    code, out, _ = fastrack("verify", "crazyflie", save(rows))
    assert code == (0 if passes else 1)
    assert re.findall(r"(\w): push and wind.*BEYOND", out) == ([] if passes else ["xyz"[axis]])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("certified flight.csv", "not for a multirotor"),
        ("fast flight.csv", "not for a multirotor"),
        ("crazyflie flight.csv", "it holds velocity commands"),
        ("crazyflie-velocity flight.csv lost.csv", "no such file"),
        ("crazyflie-velocity flight.csv --seed 0", "takes no flight logs"),
        ("crazyflie-velocity flight.csv --link-delay 1", "--link-delay must be"),
        ("crazyflie-velocity --link-delay 0", "name them"),
        ("crazyflie-velocity --replay a.json --seed 0", "takes no --periods or --seed"),
    ],
)
def test_mistakes_are_refused(velocity_rows, save, fastrack, arguments, message):
    save(velocity_rows)
    code, out, err = fastrack("verify", *arguments.split())
    assert (code, out) == (2, "") and message in err


def test_the_shipped_table_covers_the_logs_that_it_claims(autopilot_logs, real_logs):
    table = load_table("crazyflie-velocity")
    assert (table.bound <= [0.55, 0.55, 0.3]).all()
    assert judge(table, autopilot_logs / "crazyflie_velocity.csv").passed
    verdicts = [judge(table, log) for log in real_logs]
    assert not any(finding.places for verdict in verdicts for finding in verdict.findings[:2])
    assert not all(verdict.passed for verdict in verdicts)  # That vehicle lacks the thrust for z.
