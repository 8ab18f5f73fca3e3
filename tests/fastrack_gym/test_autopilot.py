import numpy as np
import pytest
from monitor import GameVehicle
from scipy.spatial.transform import Rotation

from fastrack_gym import Autopilot

WALLS, ZERO, LEVEL = [[-20] * 3, [20] * 3], [0, 0, 0], [0, 0, 0, 1]


@pytest.fixture
def pilot():
    pilot = Autopilot("crazyflie", sensing_range=12.0)
    pilot.reset(ZERO, ZERO, LEVEL, [], WALLS)
    return pilot


def test_the_steepest_command_is_no_upset(pilot):
    slope = np.tan(np.radians(35))
    steepest = Rotation.align_vectors([slope, slope, 1], [0, 0, 1])[0]
    assert pilot.step(ZERO, ZERO, steepest.as_quat(), ZERO, [], WALLS).guaranteed


@pytest.mark.parametrize("yaw", [0.7, -2.0, np.pi])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_yaw_is_held_and_changes_nothing_else(pilot, yaw, sign):
    turned, turn, tilt = (
        Autopilot("crazyflie", 12.0),
        Rotation.from_rotvec([0, 0, yaw]),
        Rotation.from_rotvec([0.2, -0.1, 0]),
    )
    turned.reset(ZERO, ZERO, sign * turn.as_quat(), [], WALLS)
    for _ in range(10):
        plain = pilot.step(ZERO, ZERO, tilt.as_quat(), [3, -1, 0], [], WALLS)
        other = turned.step(ZERO, ZERO, sign * (tilt * turn).as_quat(), [3, -1, 0], [], WALLS)
    asked = Rotation.from_quat(plain.quaternion)
    assert (asked * turn).approx_equal(Rotation.from_quat(other.quaternion), 1e-9)
    up = asked.apply([0, 0, 1])
    assert up[0] > 0.05 and up[1] / up[0] == pytest.approx(-1 / 3)
    assert (
        plain.thrust
        == pytest.approx(other.thrust)
        == pytest.approx(9.81 / np.cos(tilt.magnitude()))
    )


def test_a_new_yaw_is_kept(pilot):
    pilot.step(ZERO, ZERO, LEVEL, ZERO, [], WALLS, yaw=1.0)
    command = pilot.step(ZERO, ZERO, LEVEL, ZERO, [], WALLS)
    assert Rotation.from_quat(command.quaternion).as_rotvec() == pytest.approx([0, 0, 1])


def test_a_velocity_beyond_the_limits_keeps_its_direction(pilot):
    pilot.step(ZERO, ZERO, LEVEL, [100, 20, 10], [], WALLS)
    assert pilot.filter.head[1] / pilot.filter.head[1, 0] == pytest.approx([1, 0.2, 0.1])


@pytest.mark.parametrize(
    "bad",
    [
        {"position": [np.nan, 0, 0]},
        {"velocity": [0, 0, np.inf]},
        {"quaternion": [np.nan] * 4},
        {"quaternion": [np.inf, 0, 0, 1]},
        {"quaternion": [0] * 4},
        {"quaternion": [1, 0, 0, 0]},  # Upside down, or given with w first.
        {"quaternion": Rotation.from_euler("y", 66, degrees=True).as_quat().tolist()},
        {"position": None},
    ],
    ids=str,
)
def test_a_lost_measurement_or_an_upset_gives_a_level_command_that_is_not_guaranteed(pilot, bad):
    good = {
        "position": ZERO,
        "velocity": ZERO,
        "quaternion": LEVEL,
        "obstacles": [],
        "walls": WALLS,
    }
    assert all(pilot.step(**good, wanted_velocity=[1, 0, 0]).guaranteed for _ in range(3))
    command = pilot.step(**good | bad, wanted_velocity=[1, 0, 0])
    assert not command.guaranteed and command.thrust == pytest.approx(9.81)
    assert command.quaternion == pytest.approx(LEVEL) and np.isfinite(command.plan).all()
    assert np.isfinite(np.hstack(pilot.step(**good, wanted_velocity=ZERO))).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: p.reset(ZERO, ZERO, [1, 0, 0, 0], [], WALLS), r"\(x, y, z, w\)"),
        (lambda p: p.reset(ZERO, ZERO, [0, 0, 0, 2], [], WALLS), "length of 1"),
        (lambda p: p.reset(ZERO, [6, 0, 0], LEVEL, [], WALLS), "beyond the table's speeds"),
        (lambda p: p.reset([np.nan] * 3, ZERO, LEVEL, [], WALLS), "position must be finite"),
        (lambda p: p.step(ZERO, ZERO, ZERO, ZERO, [], WALLS), "quaternion must have shape"),
        (lambda p: p.step(ZERO, ZERO, LEVEL, [0, 0], [], WALLS), "wanted_velocity"),
        (lambda p: p.step(ZERO, ZERO, LEVEL, ZERO, [ZERO], WALLS), "obstacles"),
        (lambda _: Autopilot("fast", 12.0), "another vehicle"),
        (lambda _: Autopilot("crazyflie", 0.3), "the minimum is"),
    ],
)
def test_mistakes_are_named(pilot, call, message):
    with pytest.raises(ValueError, match=message):
        call(pilot)


class Flight:
    """An `Autopilot` on its table's own game, with all its noise and in no wind."""

    def __init__(self, table):
        self.pilot = Autopilot(table, 12.0)
        self.vehicle = vehicle = GameVehicle(self.pilot.table, 0)
        vehicle.signs[:-9], vehicle.paces[:] = 0.0, 0.5
        self.pilot.reset(**self.measure(), obstacles=[], walls=WALLS)

    def measure(self):
        position, velocity, slopes = self.vehicle.measure().reshape(3, 3).T
        slopes = slopes if self.pilot.table.game.name == "crazyflie" else slopes / 9.81
        tilt = Rotation.align_vectors([*slopes[:2], 1], [0, 0, 1])[0]
        self.upright = tilt.as_matrix()[2, 2]
        return {"position": position, "velocity": velocity, "quaternion": tilt.as_quat()}

    def fly(self, seconds, **changes):
        for _ in range(round(seconds / 0.02)):
            usual = {"wanted_velocity": [2, 0, 0], "obstacles": [], "walls": WALLS}
            command = self.pilot.step(**self.measure() | usual | changes)
            if hasattr(command, "velocity"):
                self.vehicle.fly(command.velocity)
            else:
                up = Rotation.from_quat(command.quaternion).apply([0, 0, 1])
                self.vehicle.fly([*up[:2] / up[2], command.thrust * self.upright - 9.81])
        return command


@pytest.mark.parametrize("table", ["crazyflie", "crazyflie-velocity"])
@pytest.mark.parametrize(
    ("bad", "word"),
    [
        ({"wanted_velocity": [np.nan, 0, 0]}, ""),
        ({"wanted_velocity": [np.inf, 0, 0]}, ""),
        ({"yaw": np.nan}, ""),
        ({"obstacles": [[[9, 1, 4], [8, -1, 0]]]}, "obstacles"),
        ({"obstacles": [[[np.nan] * 3, [9] * 3]]}, "obstacles"),
        ({"obstacles": None}, "obstacles"),
        ({"walls": [[np.nan] * 3, [9] * 3]}, "walls"),
        ({"position": [np.nan] * 3}, "not finite"),
        ({"velocity": None}, "missing"),
        ({"position": [None, 0, 2]}, "missing"),
        ({"obstacles": [None]}, "obstacles"),
        ({"quaternion": [0] * 4}, "not finite"),
    ],
    ids=str,
)
def test_a_vehicle_in_the_air_is_braked_by_any_bad_value(table, bad, word):
    flight = Flight(table)
    assert flight.fly(2).guaranteed and flight.vehicle.state[1] > 1.7
    command = flight.fly(3, **bad)
    assert np.isfinite(np.hstack(command)).all() and np.abs(flight.vehicle.state[1::3]).max() < 0.15
    assert command.guaranteed == (not word) == (not flight.pilot.reason)
    assert word in flight.pilot.reason


def test_a_velocity_table_commands_a_velocity_and_a_yaw():
    flight = Flight("crazyflie-velocity")
    command = flight.fly(4, yaw=7.0)
    assert flight.vehicle.state[1::3] == pytest.approx([2, 0, 0], abs=0.25)
    assert command.velocity[0] > 1 and command.guaranteed
    assert command.yaw == pytest.approx(7 - 2 * np.pi)
    assert not flight.fly(0.02, quaternion=[1, 0, 0, 0]).velocity.any()
    assert "upset" in flight.pilot.reason


@pytest.mark.parametrize("table", ["crazyflie", "crazyflie-velocity"])
def test_it_takes_over_at_the_vehicles_own_velocity(table):
    pilot = Autopilot(table, 12.0)
    pilot.reset(ZERO, [2.5, -1, 0.2], LEVEL, [], WALLS, time=5.0)
    assert pilot.filter.head[1] == pytest.approx([2.5, -1, 0.2]) and not pilot.reason
    pilot.reset(ZERO, [0.05, 0, 0], LEVEL, [], WALLS)
    assert not pilot.filter.head.any()


def test_an_assigned_attribute_is_obeyed_or_refused(pilot):
    for name in ("table", "period", "filter", "yaw", "reason"):
        with pytest.raises(AttributeError):
            setattr(pilot, name, getattr(pilot, name))
    pilot.sensing_range, pilot.body_radius = 5.0, 0.5
    assert pilot.filter.sensing_range == 5.0
    assert not pilot.step(ZERO, ZERO, LEVEL, ZERO, [[[0.6, -1, -1], [1, 1, 1]]], WALLS).guaranteed
