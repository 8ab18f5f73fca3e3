"""Seeded flights as a release flew them, which must repeat to 1e-6.

They go through the public names and the command alone, so this file also runs on that release.
Running it as a script records the flights that have no file yet, and never replaces one.
"""

import json
import tempfile
from collections import deque
from contextlib import chdir, closing
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import fastrack_gym
import shields
from fastrack_gym import Autopilot, Camera, Mover, World
from fastrack_gym.cli import main

STORED = Path(__file__).resolve().with_name("stored")
EVERY = 10  # Flags are kept for every step, and numbers for one step in so many.
GRAVITY = 9.81
CRAZYFLIE = {"vehicle": "crazyflie", "sensing_range": 6}
WALLS = [[-4, -3, 0], [4, 3, 3]]
PILLARS = [[[1.5, -1, 0], [2, 1, 3]], [[-3, 1.2, 0], [-1, 2, 2]]]
WALKERS = [
    Mover(
        [[0, -2, -2.5, 0.9], [20, 3, -1.5, 0.9], [40, -2, -2.5, 0.9]],
        (0.5, 0.5, 1.8),
        (0.3, 0.3, 0),
    ),
    Mover(
        [[0, 3, 2.5, 0.5], [30, -3, -2, 0.5]], (1, 1, 1), (0.2, 0.2, 0), [[-9, -9, 0], [9, 9, 1]]
    ),
]
ROOM = World(WALLS, PILLARS, (0, 0, 1.5), (3.2, 0, 1.5), WALKERS)


def held_actions(steps, hold, *shape):
    """Random actions, some beyond the limits, each of which is held for `hold` steps."""
    drawn = np.random.default_rng(1).uniform(-1.3, 1.3, (steps // hold, *shape, 3))
    return np.repeat(drawn, hold, axis=0).astype(np.float32)


def as_row(observation, reward, terminated, truncated, info):
    seen = observation if isinstance(observation, dict) else {"vector": observation}
    ends = {"terminated": terminated, "truncated": truncated}
    return {
        key: np.array(value) for key, value in (seen | ends | info | {"reward": reward}).items()
    }


def fly_single(**arguments):
    with closing(gym.make("FaSTrackQuad-v0", max_episode_steps=125, **arguments)) as env:
        env.reset(seed=3)
        for action in held_actions(300, 15):
            yield (row := as_row(*env.step(action)))
            if row["terminated"] or row["truncated"]:
                env.reset()


def fly_batch(**arguments):
    with closing(gym.make_vec("FaSTrackQuad-v0", 3, max_episode_steps=45, **arguments)) as envs:
        envs.reset(seed=3)
        for actions in held_actions(120, 15, 3):
            yield as_row(*envs.step(actions))


def fly_swarm(**arguments):
    with closing(fastrack_gym.parallel_env(4, **CRAZYFLIE, **arguments)) as env:
        env.reset(seed=3)
        for actions in held_actions(120, 15, 4):
            returned = env.step(dict(zip(env.agents, actions, strict=True)))
            rows = [as_row(*(each[name] for each in returned)) for name in env.agents]
            yield {key: np.array([row[key] for row in rows]) for key in rows[0]}


def advance(rates, state, seconds, substeps):
    """The state after so long, by the classical Runge-Kutta method."""
    dt = seconds / substeps
    for _ in range(substeps):
        k1 = rates(state)
        k2 = rates(state + dt / 2 * k1)
        k3 = rates(state + dt / 2 * k2)
        state = state + dt / 6 * (k1 + 2 * k2 + 2 * k3 + rates(state + dt * k3))
    return state


def paper_rates(control, wind, state):
    """The game of `certified` and `fast`: x and y have four states each, and z has two."""
    _, speed, tilt, turn = state[:8].reshape(2, 4).T
    level = speed + wind[:2], GRAVITY * np.tan(tilt), turn - 8 * tilt, 10 * (control[:2] - tilt)
    return np.append(np.transpose(level), [state[9] + wind[2], 0.91 * control[2] - GRAVITY])


def crazyflie_rates(control, wind, state):
    """The game of `crazyflie`. The rows are position, velocity, and the slopes and the lift."""
    _, velocity, lean = state
    push = lean * [GRAVITY, GRAVITY, 1] - (velocity - wind) * [0.245, 0.245, 0.18]
    return np.array([velocity, push, (control - lean) / [0.15, 0.15, 0.072]])


def fly_filter(table, action):
    shield = shields.Filter(fastrack_gym.load_table(table), 0.1, 6.0, action)
    state, rng = np.zeros(10), np.random.default_rng(3)
    state[::4] = ROOM.start
    shield.reset(state, PILLARS, WALLS)
    for wanted in held_actions(240, 30):
        decision = shield.step(state, wanted, PILLARS, WALLS)
        yield {name: np.array(value) for name, value in decision._asdict().items()}
        rates = partial(paper_rates, decision.control, rng.uniform(-0.09, 0.09, 3))
        state = advance(rates, state, shield.period, 20)


def fly_autopilot(walkers=()):
    pilot = Autopilot("crazyflie", 6.0, mover_limits=[each.limits for each in walkers] or None)
    state, rng = np.array([ROOM.start, np.zeros(3), np.zeros(3)]), np.random.default_rng(3)
    sent = deque([np.zeros(3)] * 4, maxlen=4)  # A slope acts three periods late, and the lift two.

    def sense(time):
        noisy = state[:2] + rng.uniform(-0.9, 0.9, (2, 3)) * [[0.01], [0.03]]
        tilt = Rotation.from_rotvec(np.cross([0, 0, 1], [*state[2, :2], 1]))
        shorter = np.arctan(angle := tilt.magnitude()) / angle if state[2, :2].any() else 1
        attitude = tilt**shorter * Rotation.from_rotvec([0, 0, 0.4])
        movers = {"movers": [each.box(time) for each in walkers], "kinds": range(len(walkers))}
        return noisy, attitude, movers if walkers else {}

    noisy, attitude, movers = sense(0.0)
    pilot.reset(*noisy, attitude.as_quat(), PILLARS, WALLS, **movers)
    for step, wanted in enumerate(3 * held_actions(800, 100)):
        command = pilot.step(*noisy, attitude.as_quat(), wanted, PILLARS, WALLS, **movers)
        yield {name: np.array(value) for name, value in command._asdict().items()}
        up = Rotation.from_quat(command.quaternion).as_matrix()[:, 2]
        sent.append([*up[:2] / up[2], command.thrust * attitude.as_matrix()[2, 2] - GRAVITY])
        wind = np.sin(step * pilot.period * np.array([1.0, 0.7, 1.3])) * [1.5, 1.5, 0.7]
        rates = partial(crazyflie_rates, np.array([*sent[0][:2], sent[1][2]]), wind)
        state = advance(rates, state, pilot.period, 4)
        noisy, attitude, movers = sense((step + 1) * pilot.period)


FLIGHTS = {
    "fast-velocity-numba": partial(fly_single, table="fast", sensing_range=4, physics="numba"),
    "fast-attitude-pybullet": partial(fly_single, table="fast", sensing_range=4, action="attitude"),
    "crazyflie-velocity-pybullet": partial(fly_single, **CRAZYFLIE),
    "crazyflie-velocity-numba": partial(fly_single, physics="numba", **CRAZYFLIE),
    "crazyflie-attitude-numba": partial(
        fly_single, physics="numba", action="attitude", **CRAZYFLIE
    ),
    "crazyflie-unshielded-numba": partial(fly_single, physics="numba", shield=False, **CRAZYFLIE),
    "batch-paper": fly_batch,
    "batch-crazyflie": partial(fly_batch, **CRAZYFLIE),
    "batch-crazyflie-movers": partial(fly_batch, world="crowd", **CRAZYFLIE),
    "movers-point-pybullet": partial(fly_single, world=ROOM, sensing_range=4),
    "movers-accelerating-pybullet": partial(fly_single, world=ROOM, **CRAZYFLIE),
    "movers-accelerating-numba": partial(fly_single, world="crowd", physics="numba", **CRAZYFLIE),
    "swarm-pybullet": partial(
        fly_swarm, world=World(WALLS, PILLARS, ROOM.start, ROOM.goal), physics="pybullet"
    ),
    "swarm-numba": partial(
        fly_swarm, world=World(WALLS, PILLARS, ROOM.start, ROOM.goal), physics="numba"
    ),
    "depth": partial(fly_single, observation="depth", camera=Camera(8, 6), physics="numba"),
    "filter-point": partial(fly_filter, "certified", "velocity"),
    "filter-point-control": partial(fly_filter, "certified", "control"),
    "filter-accelerating": partial(fly_filter, "fast", "velocity"),
    "autopilot": fly_autopilot,
    "autopilot-movers": partial(fly_autopilot, WALKERS),
}

_DRONE = "--vehicle crazyflie --sensing-range 6 --physics numba"
EVALUATIONS = {
    "rrt-point": "--world clutter --episodes 2",
    "rrt-ladder": "--world clutter --table adaptive --physics numba",
    "rrt-accelerating": f"{_DRONE} --world clutter --episodes 2",
    "mpc-fast": "--planner mpc --world clutter --table fast --sensing-range 4 --physics numba",
    "mpc-forest": f"--planner mpc {_DRONE} --world forest --max-steps 80",
    "ompl": "--planner rrtstar bitstar prm --world clutter --physics numba",
    "crowd": f"--planner rrt mpc {_DRONE} --world crowd --max-steps 80",
    "swarm": f"--planner rrt mpc {_DRONE} --world open --drones 4 --layout circle --max-steps 60",
    "voxels": f"--planner rrt mpc {_DRONE} --world cloud.xyz --resolution 0.2 "
    "--bounds -4 -3 0 4 3 3 --start -3 -2 1 --goal 3 -2 1 --max-steps 120",
}


def record(name):
    """The flight's arrays, by the name of what they hold."""
    rows = list(FLIGHTS[name]())
    columns = {key: np.array([row[key] for row in rows]) for key in rows[0]}
    return {
        key: column[EVERY - 1 :: EVERY] if column.dtype.kind == "f" else column
        for key, column in columns.items()
    }


def evaluate(name):
    """Run `fastrack eval` in the current folder, and return its JSON's text."""
    # A rough wall with a doorway in it: some hundreds of boxes, which do not merge.
    points = np.random.default_rng(0).uniform([-0.6, -3, 0], [0.6, 3, 3], (1500, 3))
    np.savetxt("cloud.xyz", points[np.abs(points[:, 1] - 1) > 0.8], "%.3f")
    options = EVALUATIONS[name].split()
    options += [] if "--episodes" in options else ["--episodes", "1"]
    assert main(["eval", *options, "--seed", "3", "--no-figure", "--json", "out.json"]) == 0
    return Path("out.json").read_text()


def leaves(value, path=""):
    """A JSON document's values by their paths, without the timings."""
    if not isinstance(value, dict | list):
        return {} if "latency" in path else {path: value}
    children = value.items() if isinstance(value, dict) else enumerate(value)
    return {k: v for key, child in children for k, v in leaves(child, f"{path}/{key}").items()}


@pytest.mark.parametrize("name", FLIGHTS)
def test_flight(name):
    flown = record(name)
    with np.load(STORED / "flights" / f"{name}.npz") as stored:
        for key, expected in stored.items():
            assert (flown[key].dtype, flown[key].shape) == (expected.dtype, expected.shape), key
            np.testing.assert_allclose(flown[key], expected, atol=1e-6, err_msg=key)


@pytest.mark.parametrize("name", EVALUATIONS)
def test_evaluation(name, tmp_path, monkeypatch):
    if name == "ompl":
        pytest.importorskip("ompl")
    monkeypatch.chdir(tmp_path)
    flown = leaves(json.loads(evaluate(name)))
    stored = leaves(json.loads((STORED / "evaluations-v1" / f"{name}.json").read_text()))
    assert {path: flown.get(path, "missing") for path in stored} == pytest.approx(stored, abs=1e-6)


if __name__ == "__main__":
    for name in FLIGHTS:
        if not (file := STORED / "flights" / f"{name}.npz").exists():
            np.savez_compressed(file, **record(name))
    for name in EVALUATIONS:
        if not (file := STORED / "evaluations-v1" / f"{name}.json").exists():
            with tempfile.TemporaryDirectory() as folder, chdir(folder):
                file.write_text(evaluate(name))
