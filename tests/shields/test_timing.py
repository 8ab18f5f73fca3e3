"""Steps with times, and starts at speed, on a vehicle that follows its game between any times."""

import numpy as np
import pytest
from scipy.linalg import block_diag, expm

import fastrack_gym
import shields
from shields.clock import Clock
from shields.games.linear import at_rest

WALLS, ONWARD = np.array([[-99.0] * 3, [99.0] * 3]), [1, 0, 0]
MS = 0.001
tables = pytest.mark.parametrize("name", ["crazyflie", "crazyflie-velocity"])


class Flight:
    """Its times are whole milliseconds. It holds each control until the next has arrived."""

    def __init__(self, name, speed=0.0, obstacles=(), epoch=1.7e9, **more):
        table = fastrack_gym.load_table(name)
        parts = [part for part in table.game.subsystems for _ in range(part.copies)]
        drift, gain = (block_diag(*(at_rest(part)[index] for part in parts)) for index in (1, 2))
        self.moves = expm(np.pad(np.c_[drift, gain], [(0, 3), (0, 0)]) * MS)[:9]
        self.delays = [round(table.game.setting(part, "delay") / MS) for part in parts]
        steady = speed * np.linalg.solve(np.c_[drift[:3, 1:3], gain[:3, 0]], [1, 0, 0])
        self.state, self.sent = np.r_[0, steady[:2], np.zeros(6)], [[steady[2], 0, 0]] * 100
        self.shield, self.time, self.obstacles = (
            shields.Filter(table, 0.1, 12.0, **more),
            epoch,
            obstacles,
        )
        self.shield.reset(self.state, obstacles, WALLS, velocity=[speed, 0, 0], time=self.time)

    def step(self, milliseconds=20, wish=ONWARD, state=None, **more):
        more = {"time": self.time} | more
        state = self.state if state is None else state
        decision = self.shield.step(state, wish, self.obstacles, WALLS, **more)
        self.error = np.abs(self.state[::3] - decision.plan) / decision.bound
        self.wait(milliseconds, decision.control)
        return decision

    def wait(self, milliseconds, control):
        for _ in range(milliseconds):
            self.sent.append(control)
            acting = [self.sent[-1 - late][axis] for axis, late in enumerate(self.delays)]
            self.state = self.moves @ np.r_[self.state, acting]
        self.time += milliseconds * MS


def test_the_clock_counts_the_nearest_whole_periods_whatever_the_steps():
    rng = np.random.default_rng(0)
    times = 50 + np.cumsum(rng.uniform(0.002, 0.09, 2000))
    clock = Clock(0.02, None)
    ticks = [clock.advance(time) for time in times]
    decided = np.cumsum([tick.periods for tick in ticks]) - 1
    assert (decided == ((times - times[0]) / 0.02).round()).all()
    assert [tick.late for tick in ticks] == pytest.approx(times - times[0] - 0.02 * decided)
    assert not any(tick.fault for tick in ticks)


def test_a_time_that_repeats_but_for_rounding_has_not_gone_back():
    clock = Clock(0.02, None)
    clock.advance(0.1 + 0.2)
    assert clock.advance(0.3) == (0, 0, 1, "")


@tables
def test_a_perfect_clock_changes_nothing(name):
    timed, plain = Flight(name, epoch=0.0), Flight(name)
    for step in range(100):
        wish = [(-1) ** (step // 60), 0.5, -0.2]
        one, other = timed.step(wish=wish), plain.step(wish=wish, time=None)
        assert np.hstack(one) == pytest.approx(np.hstack(other), abs=1e-9)


@tables
@pytest.mark.parametrize(
    "periods", [[22], [10, 30, 17, 29, 13, 24], [5], [20] * 30 + [120]], ids=str
)
def test_the_plan_keeps_to_the_clock(name, periods):
    flight, steady = Flight(name), Flight(name)
    while flight.time < 1.7e9 + 4:
        for milliseconds in periods:
            began, decision = flight.time - 1.7e9, flight.step(milliseconds)
            assert decision.guaranteed and flight.error.max() < 0.3
    plans = [steady.step().plan[0] for _ in range(260)]
    assert decision.plan[0] == pytest.approx(
        np.interp(began, np.arange(260) * 0.02, plans), abs=1e-3
    )


@tables
@pytest.mark.parametrize("wait", [0, 20, 47])
def test_a_start_in_steady_flight_is_an_equilibrium(name, wait):
    flight = Flight(name, 3.0)
    flight.wait(wait, flight.sent[-1])
    top = flight.shield.parameters.speeds[0, 0]
    for _ in range(100):
        assert flight.step(wish=[3 / top, 0, 0]).guaranteed and flight.error.max() < 1e-4
    assert flight.state[1] == pytest.approx(3)


@tables
def test_a_start_at_speed_needs_a_way_out(name):
    table = fastrack_gym.load_table(name)
    needed = 3 * 0.02 * int(table.sets[0][0].lead) + 3**2 / 2 / 1.5 + table.bound[0] + 0.1

    def wall(x):
        return [[[x, -99, -99], [x, 99, 99]]]

    with pytest.raises(ValueError, match="no way out"):
        Flight(name, 3.0, wall(needed - 0.01))
    flight = Flight(name, 3.0, wall(needed + 0.04))
    for _ in range(200):
        assert flight.step().guaranteed and flight.state[0] < needed - 0.1
    with pytest.raises(ValueError, match="beyond the table's speeds"):
        Flight(name, 6.0)


def test_a_start_at_speed_keeps_clear_of_movers():
    flight = Flight("crazyflie", mover_limits=shields.MoverLimits([1, 1, 0]))
    state, aside = [0, 3, 3 * 0.245 / 9.81, *[0] * 6], np.array([[[3.0, 1.5, -1], [3.5, 2, 1]]])
    with pytest.raises(ValueError, match="no way out"):
        flight.shield.reset(state, [], WALLS, aside, velocity=[3, 0, 0])
    assert flight.shield.reset(
        state, [], WALLS, aside + np.eye(3)[1] * 2, velocity=[3, 0, 0]
    ).guaranteed


def test_a_mover_at_its_speed_limit_is_no_breach_in_a_slow_loop():
    flight = Flight("crazyflie", mover_limits=shields.MoverLimits([1, 1, 0]), epoch=0.0)
    box = np.array([[[-1.0, 5, -1], [0, 6, 1]]])
    flight.shield.reset(flight.state, [], WALLS, box)
    for milliseconds in [22, 31, 12, 45] * 20:
        assert flight.step(
            milliseconds, [0, 0, 0], movers=box + np.eye(3)[0] * flight.time
        ).guaranteed


@tables
def test_a_stale_state_stops_the_vehicle_and_a_new_one_brings_the_guarantee_back(name):
    flight = Flight(name, 3.0)
    state, time, claim = flight.state, flight.time, flight.shield.claim
    stale = [flight.step(state=state, time=time, wish=[0.6, 0, 0]) for _ in range(200)]
    assert stale[1].guaranteed and stale[1].control == pytest.approx(stale[0].control)
    assert (
        not any(decision.guaranteed for decision in stale[2:]) and "stale" in flight.shield.reason
    )
    assert abs(flight.state[1]) < 0.01 and flight.state[0] < claim[1, 0] + 0.2
    assert name == "crazyflie" or not stale[6].control.any()
    assert [flight.step().guaranteed for _ in range(600)][-1]


@tables
@pytest.mark.parametrize(
    ("clock", "words"),
    [
        (lambda t: -t, "went back"),
        (lambda t: 1000 * t, "in seconds"),
        (lambda t: t / 60, "in seconds"),
        (lambda t: np.nan, "time is nan"),
    ],
    ids=["backward", "milliseconds", "minutes", "nan"],
)
def test_a_wrong_clock_withdraws_the_guarantee_says_so_and_brakes(name, clock, words):
    flight = Flight(name, epoch=0.0)
    flags = [flight.step(time=clock(flight.time)).guaranteed for _ in range(150)]
    assert not any(flags[12:]) and words in flight.shield.reason
    assert np.abs(flight.state[:2]).max() < 0.05


@tables
def test_a_long_pause_withdraws_the_guarantee(name):
    flight = Flight(name, 1.0)
    assert flight.step(300, [0.3, 0, 0]).guaranteed
    assert not flight.step().guaranteed and "no step came for 0.3 s" in flight.shield.reason


def test_a_step_within_the_same_period_still_checks_what_it_is_told():
    flight = Flight("crazyflie")
    assert flight.step(2).guaranteed and flight.step(2).guaranteed
    assert not flight.step(2, state=flight.state + np.eye(9)[0] * 0.25).guaranteed
    flight.obstacles = [[[0.1, -1, -1], [1, 1, 1]]]
    assert not flight.step(2).guaranteed and "margin" in flight.shield.reason


def test_only_a_tube_takes_times_and_velocities(cart_table):
    shield, world = shields.Filter(cart_table, 0.1, 2.0), ([], [[-3.0], [3.0]])
    for name, value in {"time": 0.0, "velocity": [0.1]}.items():
        with pytest.raises(ValueError, match=f"{name} can be given only with a tube table"):
            shield.reset([0, 0], *world, **{name: value})
