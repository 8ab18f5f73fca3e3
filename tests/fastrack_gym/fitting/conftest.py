from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

HEADER = "time,x,y,z,vx,vy,vz,qx,qy,qz,qw,cmd_qx,cmd_qy,cmd_qz,cmd_qw,cmd_thrust"
VELOCITY_HEADER = "time,x,y,z,vx,vy,vz,cmd_vx,cmd_vy,cmd_vz"
TRUTH = {"gain": 0.9, "lag": 0.15, "delay": 0.06, "drag": 0.3, "thrust_gain": 1.0}


def attitudes(slopes, yaw):
    up = np.c_[slopes, np.ones(len(slopes))]
    up /= np.linalg.norm(up, axis=1, keepdims=True)
    left = np.cross(up, np.c_[np.cos(yaw), np.sin(yaw), 0 * yaw])
    left /= np.linalg.norm(left, axis=1, keepdims=True)
    return Rotation.from_matrix(np.stack([np.cross(left, up), left, up], axis=2))


def fly(seconds=40, rate=50, yaw=1.0, spin=0.0, seed=0, wanted=None, gust=None, **changes):
    """Rows of a log of a point mass with known numbers, by Euler steps of 2 ms."""
    truth, rng, dt = SimpleNamespace(**TRUTH | changes), np.random.default_rng(seed), 0.002
    jumps = rng.uniform(-1, 1, (seconds + 1, 3)) * [2.5, 2.5, 1.2]
    wanted = wanted or (lambda time: jumps[int(time)])
    position, velocity, inner, rows = np.array([0, 0, 2.0]), np.zeros(3), np.zeros(3), []
    gains = np.array([truth.gain / 9.81, truth.gain / 9.81, 1])
    sent = [np.zeros(3)] * round(truth.delay / dt)
    for step in range(round(seconds / dt)):
        if step % round(1 / rate / dt) == 0:
            control = np.clip(2 * (wanted(step * dt) - velocity), [-5, -5, -3], [5, 5, 3])
            rows.append([step * dt, *position, *velocity, *inner[:2], *control])
        sent.append(control)
        push = np.array([*(9.81 + inner[2]) * inner[:2], inner[2]]) - truth.drag * velocity
        push += gust(step * dt) if gust else 0
        position, velocity = position + dt * velocity, velocity + dt * push
        inner = inner + dt * (gains * sent.pop(0) - inner) / [truth.lag, truth.lag, 0.07]
    time, state, slope, control = np.hsplit(np.array(rows), [1, 7, 9])
    state += rng.uniform(-1, 1, state.shape) * np.repeat([0.01, 0.03], 3)
    heading = yaw + spin * time[:, 0]
    measured = attitudes(slope + rng.uniform(-0.017, 0.017, slope.shape), heading)
    thrust = (9.81 + control[:, 2]) / truth.thrust_gain / measured.as_matrix()[:, 2, 2]
    command = attitudes(control[:, :2] / 9.81, heading)
    return np.c_[time, state, measured.as_quat(), command.as_quat(), thrust]


def cruise(seconds=40, rate=50, lag=0.3, rise=0.1, delay=0.06, slip=None, noise=0.0, seed=0):
    """Rows of a velocity log of a vehicle with known numbers, by midpoint steps of 5 ms."""
    rng, dt = np.random.default_rng(seed), 0.005
    jumps = rng.uniform(-1, 1, (seconds + 1, 3)) * [2, 2, 0.9]
    state, command, rows = np.array([[0, 0, 9.0], [0, 0, 0], [0, 0, 0]]), np.zeros(3), []
    sent = [command] * round(delay / dt)
    flow = np.array([[0, 1, 0], [0, 0, 1], [0, -1 / lag / rise, -1 / rise]])
    for step in range(round(seconds / dt)):
        missed = np.zeros(3) + (slip(step * dt) if slip else 0)
        if step % round(1 / rate / dt) == 0:
            command = command + np.clip(jumps[int(step * dt)] - command, -3 / rate, 3 / rate)
            rows.append([step * dt, *state[0], *state[1] + missed, *command])
        sent.append(command)
        drive = np.array([missed, 0 * missed, sent.pop(0) / lag / rise])
        state = state + dt * (flow @ (state + dt / 2 * (flow @ state + drive)) + drive)
    rows = np.array(rows)
    rows[:, 1:4] += noise * rng.choice([-1, 1], (len(rows), 3))
    return rows


@pytest.fixture(name="cruise", scope="session")
def cruise_fixture():
    return cruise


@pytest.fixture(scope="session")
def clean_velocity_rows():
    return cruise()


@pytest.fixture
def velocity_rows(clean_velocity_rows):
    return clean_velocity_rows.copy()


@pytest.fixture
def unsolved(monkeypatch):
    """`fit` without the solver and the picture, which take most of its time."""
    monkeypatch.setattr("fastrack_gym.fitting.game.solved", lambda parts, _: parts)
    monkeypatch.setattr("fastrack_gym.cli.fit.save_figure", lambda *_: None)


@pytest.fixture
def autopilot_logs(root):
    folder = root.parent / "shared" / "data" / "autopilots"
    if not folder.is_dir():
        pytest.skip("the flight controllers' logs are not beside the checkout")
    return folder


@pytest.fixture(name="fly", scope="session")
def fly_fixture():
    return fly


@pytest.fixture(scope="session")
def clean_rows():
    return fly()


@pytest.fixture
def rows(clean_rows):
    return clean_rows.copy()


@pytest.fixture
def save(tmp_path):
    def save(rows, name="flight.csv"):
        header = VELOCITY_HEADER if rows.shape[1] == 10 else HEADER
        np.savetxt(tmp_path / name, rows, "%.6f", ",", header=header, comments="")
        return tmp_path / name

    return save


@pytest.fixture
def real_logs(root):
    logs = sorted((root.parent / "shared" / "data" / "logs").glob("*.csv"))
    if not logs:
        pytest.skip("the NanoBench logs are not beside the checkout")
    return logs
