"""The jobs that peers.py and revisions.py time, and the process that runs them.

Each job imports its own simulator, so any Python can run one. Ours use only the public names, so
they run on any revision.
"""

import os
import subprocess
import sys
import time
from collections import deque
from collections.abc import Callable
from functools import cache, partial
from itertools import cycle
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

ROOT = Path(__file__).resolve().parent.parent
ID, WORLDS, GRAVITY = "fastrack_gym:FaSTrackQuad-v0", 1024, 9.81


class Job(NamedTuple):
    """A `step` that flies so many `simulated` seconds. So many `calls` take about 30 ms."""

    step: Callable[[], Any]
    simulated: float
    calls: int


class Times(NamedTuple):
    """Seconds that a step took by the clock and of CPU, and the seconds that it simulated."""

    wall: float
    cpu: float
    simulated: float


class Worker:
    """A process that times jobs, with the packages of `checkout`. It ends when ours does."""

    def __init__(self, checkout: Path = ROOT, python: str = sys.executable) -> None:
        self._process = subprocess.Popen(
            [python, __file__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=environment(checkout),
            text=True,
        )

    def time(self, job: str, repeats: int = 1) -> Times:
        """Time the job's next `calls`, so many times over."""
        print(job, repeats, file=self._process.stdin, flush=True)
        for line in self._process.stdout or ():  # Some peers print too.
            if line.startswith("missing "):
                raise ModuleNotFoundError(line.split()[1])
            if line.startswith("times "):
                return Times(*map(float, line.split()[1:]))
        sys.exit(f"the job {job} failed; the messages above say why")


def environment(checkout: Path) -> dict[str, str]:
    """Our variables, with the checkout's packages ahead of any that are installed."""
    folders = filter(None, [str(checkout), os.environ.get("PYTHONPATH")])
    return os.environ | {"PYTHONPATH": os.pathsep.join(folders)}


def flying(calls: int, count: int = 0, **arguments: Any) -> Job:
    """Our env, or a batch of so many, on its way through `clutter`, resets included."""
    import gymnasium as gym

    env: Any = (
        gym.make_vec(ID, count, max_episode_steps=200, **arguments)
        if count
        else gym.make(ID, **arguments)
    )
    drift = np.sign(env.reset(seed=0)[0][..., :3]) * [0.5, 0, 0]
    noise = np.random.default_rng(0).uniform(-1, 1, (97, *drift.shape))
    actions = cycle((drift + noise).clip(-1, 1).astype(np.float32))

    def step() -> None:
        _, _, terminated, truncated, _ = env.step(next(actions))
        if not count and (terminated or truncated):
            env.reset()

    return Job(step, 0.1 * max(count, 1), calls)


def swarm(count: int = 16) -> Job:
    """Crazyflies that wander in `clutter`, resets included."""
    from fastrack_gym import parallel_env

    env = parallel_env(count, vehicle="crazyflie", sensing_range=6, physics="numba")
    env.reset(seed=0)
    wishes = np.random.default_rng(0).uniform(-1, 1, (9, count, 3)).astype(np.float32)
    actions = cycle(np.repeat(wishes, 10, axis=0))

    def step() -> None:
        env.step(dict(zip(env.agents, next(actions), strict=False)))
        if not env.agents:
            env.reset()

    return Job(step, 0.1 * count, 50)


def autopilot_flight(world: Any, steps: int) -> list[Callable[[], Any]]:
    """The calls of `Autopilot` in a flight that rams its way through a world, to make again.

    The first is `reset`. The vehicle is the model of tables/crazyflie.toml, in still air.
    """
    import gymnasium as gym

    from fastrack_gym import Autopilot

    with gym.make(ID, world=world, vehicle="crazyflie", physics="numba") as env:
        env.reset(seed=0)
        world = env.unwrapped.world  # type: ignore[attr-defined]
    pilot, rng, sensed = Autopilot("crazyflie", 12.0), np.random.default_rng(0), world.boxes
    position, velocity, lean = world.start, np.zeros(3), np.zeros(3)  # Two slopes and the lift.
    sent = deque([np.zeros(3)] * 4, maxlen=4)  # A slope acts three periods late, and the lift two.
    calls: list[Callable[[], Any]] = [
        partial(pilot.reset, position, velocity, [0, 0, 0, 1], sensed, world.bounds)
    ]
    calls[0]()
    for wanted in np.repeat(rng.choice([-5.0, 5.0], (steps, 3)), 150, axis=0)[:steps]:
        secant = np.linalg.norm([*lean[:2], 1])
        attitude = np.array([-lean[1], lean[0], 0, 1 + secant]) / np.sqrt(2 * secant * (1 + secant))
        calls.append(
            partial(pilot.step, position, velocity, attitude, wanted, sensed, world.bounds)
        )
        command = calls[-1]()
        assert command.guaranteed
        x, y, z, w = command.quaternion
        slopes = np.array([x * z + w * y, y * z - w * x]) / (0.5 - x * x - y * y)
        sent.append(np.append(slopes, command.thrust / secant - GRAVITY))
        for _ in range(10):
            dt, push = pilot.period / 10, lean * [GRAVITY, GRAVITY, 1]
            position = position + dt * velocity
            velocity = velocity + dt * (push - velocity * [0.245, 0.245, 0.18])
            lean = lean + dt * ([*sent[0][:2], sent[1][2]] - lean) / [0.15, 0.15, 0.072]
    return calls


def autopilot() -> Job:
    """`Autopilot.step` alone, among the boxes of `clutter`."""
    calls = cycle(autopilot_flight("clutter", 1000))
    return Job(lambda: next(calls)(), 0.02, 500)


def bare() -> Job:
    """A ball among 30 boxes, with a force and a torque at each of 500 substeps a second."""
    import pybullet as bullet

    bullet.connect(bullet.DIRECT)
    bullet.setGravity(0, 0, -9.81)
    bullet.setTimeStep(0.002)
    for place in np.random.default_rng(0).uniform([2, -6, 0], [20, 6, 4], (30, 3)).tolist():
        shape = bullet.createCollisionShape(bullet.GEOM_BOX, halfExtents=(0.5, 1, 1))
        bullet.createMultiBody(0, shape, basePosition=place, useMaximalCoordinates=True)
    ball = bullet.createCollisionShape(bullet.GEOM_SPHERE, radius=0.1)
    body, zero = bullet.createMultiBody(1, ball, useMaximalCoordinates=True), (0, 0, 0)

    def step() -> None:
        for _ in range(50):
            bullet.applyExternalForce(body, -1, (0, 0, 9.81), zero, bullet.LINK_FRAME)
            bullet.applyExternalTorque(body, -1, zero, bullet.WORLD_FRAME)
            bullet.stepSimulation()

    return Job(step, 0.1, 200)


def crazyflow() -> Job:
    """Its rotor-level model under attitude control, with no obstacles, sensing or shield."""
    from crazyflow import Sim

    sim = Sim(n_worlds=WORLDS, control="attitude", freq=500)
    command = np.zeros((WORLDS, 1, 4))
    command[..., 3] = 9.81 * np.ravel(sim.data.params.mass)[0]

    def step() -> None:
        sim.attitude_control(command)
        sim.step(50)
        sim.data.states.pos.block_until_ready()

    return Job(step, 0.1 * WORLDS, 3)


def gym_pybullet_drones() -> Job:
    """Its plainest env, at 500 Hz with commands at 50 Hz, hovering."""
    from gym_pybullet_drones.envs.CtrlAviary import CtrlAviary

    env = CtrlAviary(initial_xyzs=np.array([[0.0, 0, 1]]), pyb_freq=500, ctrl_freq=50)
    env.reset()
    return Job(lambda: env.step(np.full((1, 4), env.HOVER_RPM)), 0.02, 50)


OURS: dict[str, Callable[[], Job]] = {
    "pybullet": partial(flying, 150),
    "numba": partial(flying, 400, physics="numba"),
    "crazyflie-pybullet": partial(flying, 60, vehicle="crazyflie"),
    "crazyflie-numba": partial(flying, 150, vehicle="crazyflie", physics="numba"),
    "batch": partial(flying, 15, WORLDS),
    "crazyflie-batch": partial(flying, 3, WORLDS, vehicle="crazyflie"),
    "swarm": swarm,
    "autopilot": autopilot,
}
JOBS = OURS | {job.__name__: job for job in (bare, crazyflow, gym_pybullet_drones)}


@cache
def _prepared(name: str) -> Job:
    job = JOBS[name]()
    for _ in range(job.calls):  # It compiles and warms up.
        job.step()
    return job


def _serve() -> None:
    """Answer a `Worker`."""
    for name, repeats in map(str.split, sys.stdin):
        try:
            step, simulated, calls = _prepared(name)
        except ModuleNotFoundError as error:
            print("missing", error.name, flush=True)
            continue
        calls *= int(repeats)
        wall, cpu = time.perf_counter(), time.process_time()
        for _ in range(calls):
            step()
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
        print("times", wall / calls, cpu / calls, simulated, flush=True)


if __name__ == "__main__":
    _serve()
