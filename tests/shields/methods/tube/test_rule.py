"""A tube in flight, through `Filter`: its promise, its monitor, and how it comes back."""

from collections import deque
from dataclasses import replace
from importlib.util import find_spec

import numpy as np
import pytest

import shields

WALLS = np.array([[-1e4], [1e4]])
HOVER = np.array([0, 0, -0.3 / 9.81])
STEP = 0.01  # s


class Flight:
    """The small table's vehicle, integrated here, with its unknowns at their limits."""

    def __init__(self, table, seed=0, delay=0.07, start=HOVER):
        self.shield, self.rng = shields.Filter(table, 0.1, 30.0), np.random.default_rng(seed)
        self.state, self.sent = start.copy(), deque([start[2]] * round(delay / STEP))
        self.signs = self.rng.choice([-1.0, 1.0], 5)
        self.shield.reset(self.measure(), [], WALLS)

    def measure(self):
        return self.state + np.array([0.01, 0.03, 0.0]) * self.signs[:3]

    def fly(self, seconds, gale=0.0, gain=1.0, fault=0.0):
        """Each period's true error, guarantee and control."""
        log = []
        for _ in range(round(seconds / 0.05)):
            self.signs *= np.where(self.rng.random(5) * [8, 8, 15, 15, 60] < 1, -1, 1)
            readings = self.shield.read(self.measure() + fault, [], WALLS)
            (control,) = self.shield.decide(readings, self.signs[4:])
            decision = self.shield.decision()
            log.append((self.state[0] - decision.plan[0], decision.guaranteed, control))
            for _ in range(5):
                self.sent.append(control)
                _, speed, slope = self.state
                push = 0.3 + gale + 0.2 * (self.signs[2] - speed) + 0.8 * self.signs[3]
                acceleration = gain * 9.81 * slope + push
                turn = (self.sent.popleft() - slope) * (1 - np.exp(-STEP / 0.2))
                acceleration += gain * 9.81 * turn / 2
                self.state += [STEP * (speed + STEP * acceleration / 2), STEP * acceleration, turn]
        errors, guaranteed, controls = np.transpose(log)
        assert (np.abs(controls) <= 0.6).all()
        assert (np.abs(errors[guaranteed > 0]) <= self.shield.table.bound).all()
        return np.abs(errors), guaranteed > 0, controls


@pytest.mark.parametrize("seed", range(4))
def test_the_guarantee_never_lapses_within_the_game(small, seed):
    lean = (-1) ** seed * (0.2 / 9.81 + np.radians(2))
    errors, guaranteed, _ = Flight(small, seed, start=HOVER + np.array([0, 0.03, lean])).fly(60)
    assert guaranteed.all()
    assert errors.max() > 0.4 * small.bound[0]


def test_starts(small, shipped):
    shield, limit = shields.Filter(small, 0.1, 30.0), small.sets[0][0].start[1]
    assert shield.reset([5, 0.99 * limit, 0.4], [], WALLS).guaranteed  # The slope is never read.
    with pytest.raises(ValueError, match="start state is outside"):
        shield.reset([5, -1.01 * limit, 0], [], WALLS)
    start = shipped["crazyflie"].sets[0][0].start
    assert start[1] > 0.03 + 0.05 and (start[2:] > 0.245 * 2 / 9.81 + np.radians(3)).all()


def test_the_monitor_leaves_room_for_the_noise(small):
    roomy = replace(small.game.subsystems[0], controls={"u": [-50, 50]})  # So it cannot saturate.
    shield = shields.Filter(replace(small, game=replace(small.game, subsystems=[roomy])), 0.1, 30.0)
    for inside, expected in ((0.0101, True), (0.0099, False)):
        shield.reset(HOVER, [], WALLS)
        state = HOVER + np.array([small.bound[0] - inside, 0, 0])
        assert shield.step(state, [0], [], WALLS).guaranteed is expected


@pytest.mark.parametrize("wrong", [{"gale": 3.5}, {"gain": 0.4}])
def test_a_wrong_vehicle_loses_the_guarantee_stops_and_regains_it(small, wrong):
    flight, settling = Flight(small), int(small.sets[0][0].settling)
    assert flight.fly(5)[1].all()
    errors, guaranteed, _ = flight.fly(40, **wrong)
    assert not guaranteed.all() and errors.max() < 5
    assert flight.fly(5 + 3 * settling * 0.05)[1][-100:].all()


def test_three_times_the_delay_keeps_flying(small):
    errors, guaranteed, _ = Flight(small, delay=0.21).fly(60)
    assert not guaranteed.all() and errors.max() < 3


@pytest.mark.parametrize("fault", [np.nan, np.inf, [1e300, 0, 0], [0, 1e300, 0], [0, 3, 0]])
def test_one_bad_measurement_costs_the_settling_time_and_no_more(small, fault):
    flight, settling = Flight(small), int(small.sets[0][0].settling)
    flight.fly(3)
    assert not flight.fly(0.05, fault=np.array(fault))[1][0]
    errors, guaranteed, _ = flight.fly(settling * 0.05)
    assert not guaranteed.any() and errors.max() < 2 * small.bound[0]
    assert flight.shield.head[1] == 0  # The plan has braked.
    assert flight.fly(4)[1][-1]


def test_with_no_measurement_at_a_hover_the_control_holds_still(small):
    assert Flight(small).fly(1, fault=np.nan)[2] == pytest.approx(HOVER[2])


@pytest.mark.parametrize("shove", [[30, 0, 0], [0, -9, 0], [3, 5, 0.5]])
def test_it_returns_from_far_away_at_a_sane_speed(small, shove):
    flight = Flight(small)
    flight.state += shove
    errors, guaranteed, _ = flight.fly(40)
    assert guaranteed[-1] and not guaranteed[0]
    assert -np.diff(errors).min() / 0.05 < 8


def test_a_wind_beyond_its_bound_withholds_the_guarantee_for_the_settling_time(small):
    shield, settling = shields.Filter(small, 0.1, 30.0), int(small.sets[0][0].settling)
    shield.reset(HOVER, [], WALLS)
    shield.step(HOVER, [0], [], WALLS)
    shield.review(shield.read(HOVER, [], WALLS), np.array([1.1]))
    flags = [shield.step(HOVER, [0], [], WALLS).guaranteed for _ in range(settling + 1)]
    assert flags == [False] * settling + [True]


def test_only_roundings_that_the_proof_allows_are_guaranteed(small):
    for dtype, expected in ((np.float32, True), (np.float16, False)):
        shield = shields.Filter(small, 0.1, 30.0, dtype=dtype)
        shield.reset(HOVER, [], WALLS)
        assert shield.step(HOVER, [1], [], WALLS).guaranteed is expected


def test_a_control_action_is_the_plans_acceleration(small):
    shield = shields.Filter(small, 0.1, 30.0, action="control")
    shield.reset(HOVER, [], WALLS)
    shield.step(HOVER, [-0.5], [], WALLS)
    assert shield.head[1] == pytest.approx(-0.5 * 1 * 0.05)


@pytest.mark.parametrize("controller", ["safety", lambda error, velocity: [0]])
def test_a_controller_is_refused(small, controller):
    with pytest.raises(ValueError, match="proved for its own linear controller"):
        shields.Filter(small, 0.1, 30.0, controller=controller)


@pytest.mark.slow
@pytest.mark.skipif(not find_spec("rotorpy"), reason="needs RotorPy")
def test_the_crazyflie_tables_push_covers_rotorpy(shipped):
    import push

    table = shipped["crazyflie"]
    pushes, errors, guaranteed = push.fly(4, seed=1)
    stated = [part.push["v"] for part in table.game.subsystems for _ in range(part.copies)]
    assert (pushes > 0.1).all() and (pushes < stated).all()
    assert (errors < table.bound).all() and guaranteed == 1
