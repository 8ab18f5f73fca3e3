"""The shield on a simulator that we did not write. benchmarks/rotorpy_safety.py flies longer."""

import re
import runpy

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

pytest.importorskip("rotorpy")
import rotorpy_links
from rotorpy_flights import CRAZYFLIE, BiasedDrone, clearance, fly
from rotorpy_safety import WIND, WRONG

pytestmark = pytest.mark.slow


def test_the_judge_sees_a_corner_clipped_between_two_samples():
    box = np.array([[[0.0, 0, 0], [1, 1, 8]]])
    assert clearance(np.array([[-0.12, -0.05, 3], [-0.05, -0.12, 3]]), box) < 0
    assert clearance(np.array([[-0.5, 0.5, 3], [-0.4, 0.5, 3]]), box) == pytest.approx(0.3)
    assert clearance(np.array([[5, 5, 0.2], [5, 5, 0.05]]), box) == pytest.approx(-0.05)


def test_a_crazyflie_rams_at_full_speed_and_hits_nothing():
    record = fly("crazyflie", BiasedDrone(CRAZYFLIE, 0.04, yaw=2.0, seed=1), "ram", 24, WIND)
    assert record.guaranteed.all() and 0.2 < record.error.max() <= 1
    assert 0 < record.clearance.min() < 0.4 and np.abs(record.velocity).max() > 4.5


@pytest.mark.parametrize("case", ["twice the mass", "eight times the delay", "a gale of 20 m/s"])
def test_the_guarantee_is_withdrawn_before_it_is_broken(case):
    params, delay, wind = WRONG[case]
    record = fly("crazyflie", BiasedDrone(params, delay, yaw=1.0), "reverse", 6, wind, (2, 6))
    assert record.guaranteed[0] and record.error.max() > 1
    assert record.false_promises == 0 and record.warned_in_time


@pytest.mark.parametrize("table", ["crazyflie", "crazyflie-velocity"])
def test_a_take_over_at_speed_over_a_poor_link_stays_guaranteed(table):
    harder = {"wind": 4.0, "payload": 0.1, "lost": 0.2} if "velocity" in table else {}
    case = rotorpy_links.Case(table, launch=3.0, slow=0.1, jitter=0.5, **harder)
    record = rotorpy_links.fly(case, "reverse", 5)
    assert record.guaranteed.all() and 0.1 < record.error.max() <= 1 and record.clearance.min() > 0
    assert record.velocity[0, 0] > 2.5


def test_the_guides_conversions_point_the_thrust_the_same_way(root):
    page = (root / "docs" / "your-own-drone.md").read_text()
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.S)), guide := {})
    attitude = Rotation.from_euler("ZYX", [130, 12, -7], degrees=True)
    command = guide["command"]._replace(quaternion=attitude.as_quat(), thrust=1.2 * 9.81)
    assert guide["to_crazyflie"](command, attitude.as_quat()) == pytest.approx(
        (-7, 12, 0, 48_000), abs=1
    )
    setpoint = guide["to_px4"](command)
    w, *vector = setpoint["q_d"]
    ned = Rotation.from_quat([*vector, w])
    assert ned.as_euler("ZYX", degrees=True) == pytest.approx([90 - 130, -12, -7])
    east, north, up = attitude.apply([0, 0, 0.6])
    assert ned.apply(setpoint["thrust_body"]) == pytest.approx([north, east, -up])
    position, _, back = guide["from_px4"]([1, 2, -3], [0, 0, 0], setpoint["q_d"])
    assert position == pytest.approx([2, 1, 3]) and attitude.approx_equal(Rotation.from_quat(back))


def test_the_example_logs_fits_solves_and_flies(root, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(root / "examples" / "own_drone.py", run_name="__main__")
    out, err = capsys.readouterr()
    assert "warning" not in err
    assert max(map(float, re.findall(r"bound +(\S+) m", out))) <= 0.6
    gap, error, guaranteed = map(float, re.findall(r"(-?[\d.]+)(?: m\.|% of)", out)[-3:])
    assert 0 < gap < 0.6 and error < 100 and guaranteed == 100
