"""Measurements that cannot be true, on vehicles that follow their games exactly."""

import numpy as np
import pytest
from monitor import TABLES, WALLS, false_alarms, start

import shields

NOISY = ["crazyflie", "crazyflie-velocity"]
STILL, ONWARD = [0, 0, 0], [0.5, 0.2, 0]


def fly(shield, vehicle, seconds, wish=STILL, sensor=lambda state: state):
    decisions = []
    for _ in range(round(seconds / shield.period)):
        decisions.append(shield.step(sensor(vehicle.measure()), wish, [], WALLS))
        vehicle.fly(decisions[-1].control)
    return np.array([decision.guaranteed for decision in decisions])


def calm(name, seed=0, noisy=True):
    """With no wind or push. Its noise is white."""
    shield, vehicle = start(name, seed)
    vehicle.signs[: -len(vehicle.state)], vehicle.paces[:] = 0.0, 0.0
    vehicle.measure = lambda: (
        vehicle.state + noisy * vehicle.noise * vehicle.rng.uniform(-1, 1, len(vehicle.state))
    )
    shield.reset(vehicle.measure(), [], WALLS)
    return shield, vehicle


def speed(shield, vehicle):
    return np.abs(vehicle.state[shield.parameters.positions + 1]).max()


@pytest.mark.parametrize("name", TABLES)
def test_no_false_alarm_with_every_unknown_at_its_limit(name):
    assert false_alarms(name, 5000, seed=100, length=1000) == 0


@pytest.mark.parametrize("name", TABLES)
@pytest.mark.parametrize("windy", [False, True])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_an_exact_simulator_that_comes_to_a_hover_stays_guaranteed(name, windy, dtype):
    shield, vehicle = calm(name, noisy=False)
    vehicle.signs[: -len(vehicle.state)] = 0.5 * windy
    assert (
        fly(shield, vehicle, 2, STILL, dtype).all() and fly(shield, vehicle, 2, ONWARD, dtype).all()
    )
    assert fly(shield, vehicle, 40, STILL, dtype).all()
    before = dtype(vehicle.state)[0]
    assert fly(shield, vehicle, 1, STILL, dtype).all() and dtype(vehicle.state)[0] == pytest.approx(
        before
    )


@pytest.mark.parametrize("name", NOISY)
def test_a_sensor_that_rounds_to_millimetres_may_repeat_itself(name):
    shield, vehicle = calm(name, noisy=False)
    at = shield.parameters.positions

    def rounded(state):
        state[at] = state[at].round(3)
        return state

    assert fly(shield, vehicle, 1, ONWARD, rounded).all()
    assert fly(shield, vehicle, 10, STILL, rounded).all()


@pytest.mark.parametrize("name", NOISY)
@pytest.mark.parametrize("part", ["all", "positions", "height", "all, rounded"])
def test_a_noisy_measurement_that_freezes_at_a_hover_is_noticed(name, part):
    shield, vehicle = calm(name)
    assert fly(shield, vehicle, 2).all()
    at, frozen = shield.parameters.positions, vehicle.measure().round(3 if "," in part else 17)
    chosen = {"positions": at, "height": at[2:]}.get(part, slice(None))

    def sensor(state):
        state[chosen] = frozen[chosen]
        return state

    fly(shield, vehicle, 1.2 if "," in part else 0.4, STILL, sensor)
    assert not fly(shield, vehicle, 10, ONWARD, sensor).any() and "frozen" in shield.reason
    assert np.abs(vehicle.state[at]).max() < 0.6  # It has not followed the wish, or run away.
    assert fly(shield, vehicle, 10)[-1] and not shield.reason


@pytest.mark.parametrize("name", TABLES)
@pytest.mark.parametrize("fault", ["frozen", "missing"])
def test_without_a_true_measurement_it_brakes_by_dead_reckoning(name, fault):
    shield, vehicle = calm(name)
    assert fly(shield, vehicle, 4, ONWARD).all() and speed(shield, vehicle) > 0.2
    frozen, claim = vehicle.measure(), shield.claim
    flags = fly(shield, vehicle, 6, ONWARD, lambda _: frozen if fault == "frozen" else None)
    assert not flags[14:].any() and fault in shield.reason
    here = vehicle.state[shield.parameters.positions]
    assert speed(shield, vehicle) < 0.05 and (here < claim[1] + 0.1).all()


@pytest.mark.parametrize("name", TABLES)
@pytest.mark.parametrize("seed", range(3))
def test_a_jump_within_the_bound_is_noticed_at_once(name, seed):
    shield, vehicle = calm(name, seed)
    assert fly(shield, vehicle, 3).all()
    jump = np.zeros(len(vehicle.state))
    jump[shield.parameters.positions[seed % 2]] = (-1) ** seed * (0.04 + 4.5 * vehicle.noise[0])
    assert abs(jump).max() < shield.table.bound[0] / 2
    assert not fly(shield, vehicle, shield.period, STILL, lambda state: state + jump)[0]
    assert "jumped" in shield.reason
    assert fly(shield, vehicle, 20, STILL, lambda state: state + jump)[-1]


@pytest.mark.parametrize("name", TABLES)
def test_a_state_that_comes_at_a_fifth_of_the_rate_is_noticed_at_speed(name):
    shield, vehicle = calm(name)
    fly(shield, vehicle, 3, [1, 0, 0])
    flags = []
    for _ in range(4):
        held = vehicle.measure()
        flags += [*fly(shield, vehicle, 5 * shield.period, [1, 0, 0], lambda _, held=held: held)]
    assert not all(flags[:5]) and np.mean(flags) < 0.5


@pytest.mark.parametrize("name", TABLES)
@pytest.mark.parametrize("value", [0.0, -3.0123456])
@pytest.mark.parametrize("part", ["positions", "positions and velocities", "x"])
def test_a_sensor_that_jumps_to_a_value_and_stays_there_is_not_chased(name, value, part):
    shield, vehicle = calm(name)
    assert fly(shield, vehicle, 5, ONWARD).all() and fly(shield, vehicle, 3).all()
    at = shield.parameters.positions
    began = vehicle.state[at]

    def dead(state):
        state[at[:1] if part == "x" else at] = value
        state[at + 1] *= "velocities" not in part
        return state

    assert not fly(shield, vehicle, 10, ONWARD, dead).any()
    assert np.abs(vehicle.state[at] - began).max() < 0.4 and speed(shield, vehicle) < 0.1


def test_an_exact_hover_in_wind_that_freezes_is_reckoned_from_where_it_was():
    shield, vehicle = calm("crazyflie", noisy=False)
    vehicle.signs[:-9] = 0.1
    fly(shield, vehicle, 40, STILL, np.float32)
    frozen = np.float32(vehicle.state)
    assert not fly(shield, vehicle, 1.5, ONWARD, lambda _: frozen)[-1]
    assert np.abs(vehicle.state[::3]).max() < 0.5


def test_a_velocity_that_the_positions_belie_is_noticed():
    shield, vehicle = calm("crazyflie")
    fly(shield, vehicle, 1)
    for bias in np.linspace(0, 0.15, 200):  # Too slow a change to be a jump.
        shield.step(vehicle.measure() + bias * np.eye(9)[1], STILL, [], WALLS)
        vehicle.fly((decision := shield.decision()).control)
        if not decision.guaranteed:
            break
    assert 0.03 < bias < 0.14 and "could not follow" in shield.reason


def test_a_simulator_that_takes_euler_steps_is_no_alarm(cart_table):
    shield, state, walls = shields.Filter(cart_table, 0.1, 2.0), np.zeros(2), [[-9.0], [9.0]]
    shield.reset(state, [], walls)
    for step in range(200):
        decision = shield.step(state, [0.3 * (-1) ** (step // 30)], [], walls)
        state = state + 0.1 * np.array([state[1], decision.control[0]])
        assert decision.guaranteed


def test_a_shield_that_is_off_reads_what_it_is_given(cart_table):
    shield, walls = shields.Filter(cart_table, 0.1, 2.0, enabled=False), [[-9.0], [9.0]]
    shield.reset([0, 0], [], walls)
    controls = {shield.step([0.1, 0.1], [0], [], walls).control[0] for _ in range(30)}
    assert len(controls) == 1 and min(controls) < 0 and shield.reason == "the shield is off"
