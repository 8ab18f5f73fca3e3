"""The env's speed, as ratios of things timed side by side.

python benchmarks/speed.py [PART ...]

The parts are single, batch, plan, stages, start, cores, maps, depth, training and workers.
Run it on a quiet machine with at least two cores.
"""

import multiprocessing
import os
import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from itertools import cycle
from pathlib import Path
from typing import Any

import gymnasium as gym
import numba
import numpy as np
from numba.core import event

from fastrack_gym import World
from fastrack_gym.env import period
from fastrack_gym.evaluation.episode import Setup, fly, make_env
from fastrack_gym.evaluation.planner_spec import PlannerSpec
from fastrack_gym.training import require_sb3
from fastrack_gym.vehicle.bullet import import_pybullet
from fastrack_gym.vehicle.interface import GRAVITY
from fastrack_gym.vehicle.near_hover import SUBSTEPS

ID = "FaSTrackQuad-v0"
Job = Callable[[], Any]


def race(
    jobs: dict[str, Job], calls: int, rounds: int = 15, clock: Job = time.perf_counter
) -> dict[str, float]:
    """Median seconds per call. The jobs take turns, so that all meet the same noise."""
    times: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(rounds + 1):  # The first round compiles and warms up.
        for name, job in jobs.items():
            started = clock()
            for _ in range(calls):
                job()
            times[name].append((clock() - started) / calls)
    return {name: statistics.median(seconds[1:]) for name, seconds in times.items()}


def stepper(env: Any) -> Job:
    """A step toward the goal with noise, resetting when the episode ends."""
    batched = isinstance(env, gym.vector.VectorEnv)
    rng, (observation, _) = np.random.default_rng(0), env.reset(seed=0)
    drift = np.sign(observation[..., :3]) * [0.5, 0, 0]
    actions = cycle((drift + rng.uniform(-1, 1, (97, *drift.shape))).clip(-1, 1).astype(np.float32))

    def step() -> None:
        _, _, terminated, truncated, _ = env.step(next(actions))
        if not batched and (terminated or truncated):
            env.reset()

    return step


def single() -> None:
    # The bare loop runs in a scene that the env built, with the bodies that the env has loaded.
    bullet, scene, resetting = import_pybullet(), gym.make(ID), gym.make(ID)
    scene.reset(seed=0)
    resetting.reset(seed=0)
    physics = scene.unwrapped.physics  # type: ignore[attr-defined]
    body, client, zero, lift = physics.body, physics.client, (0, 0, 0), (0, 0, GRAVITY)

    def bare() -> None:
        for _ in range(SUBSTEPS):
            bullet.applyExternalForce(body, -1, lift, zero, bullet.LINK_FRAME, client)
            bullet.applyExternalTorque(body, -1, zero, bullet.WORLD_FRAME, client)
            bullet.stepSimulation(client)

    env, actions = (
        gym.make(ID, max_episode_steps=-1),
        np.random.default_rng(0).uniform(-1, 1, (9, 3)),
    )
    env.reset(seed=0)
    there_and_back = cycle(np.vstack([actions, -actions]).astype(np.float32))
    seconds = race({"bare": bare, "step": lambda: env.step(next(there_and_back))}, 300)
    step = seconds["step"]
    show("step / bare PyBullet loop in the same scene", step, seconds["bare"], "at most 2")
    seconds = race({"reset": resetting.reset, "step": stepper(gym.make(ID))}, 100)
    show("reset / step", seconds["reset"], seconds["step"], "at most 25")

    planner, agents = _Recording.parse("rrt"), _Recording.agents
    setup = Setup(planner, {"world": "clutter"}, 6000)
    env, steps = make_env(setup), []
    step_job = stepper(gym.make(ID))
    for seed in range(60):
        fly(setup, env, seed)
        steps.append(race({"step": step_job}, 100, 1)["step"])
    replan = statistics.median(seconds for agent in agents for seconds in agent.latencies)
    show("median replan / step", replan, statistics.median(steps), "below 1")

    program = (
        f"import gymnasium as g; e = g.make('fastrack_gym:{ID}'); e.reset(); e.step([0, 0, 0])"
    )
    warm = race(
        {"start": lambda: subprocess.run([sys.executable, "-c", program], check=True)}, 1, 5
    )
    print(f"new process to first step, warm cache: {warm['start']:.2f} s (about 2 or less)")


class _Recording(PlannerSpec):
    agents: Any = []  # noqa: RUF012

    def agent(self, env: Any, seed: int) -> Any:
        self.agents.append(super().agent(env, seed))
        return self.agents[-1]


def batched(count: int, threads: int = 2) -> Any:
    numba.set_num_threads(threads)
    return gym.make_vec(ID, count, max_episode_steps=200)  # Many resets in every round.


def batch() -> None:
    one = stepper(gym.make(ID, max_episode_steps=200))
    jobs = {"single": one, "1k": stepper(batched(1024)), "10k": stepper(batched(10_000))}
    seconds = race(jobs, 200, 9)
    each = seconds["1k"] / 1024
    show("PyBullet step / batched step of 1,024, per env", seconds["single"], each, "at least 300")
    show("per env, 10,000 envs / 1,024", seconds["10k"] / 10_000, each, "about 1")
    for count in (1024, 10_000):
        tracemalloc.start()
        envs = batched(count)
        envs.step(envs.reset(seed=0)[0][:, :3])
        peak = tracemalloc.get_traced_memory()[1]
        print(f"peak memory with {count:,} envs: {peak / count:,.0f} B each")
        tracemalloc.stop()


def plan() -> None:
    """The planning model alone against the Crazyflie, by CPU time on one thread."""
    numba.set_num_threads(1)
    for world, metres in ("clutter", 2.0), ("clutter", 12.0), ("forest", 12.0):
        arguments: Any = {"vehicle": "crazyflie", "world": world, "sensing_range": metres}
        envs = {
            name: gym.make_vec(ID, 1024, physics=name, **arguments) for name in ("numba", "plan")
        }
        jobs = {name: stepper(each) for name, each in envs.items()}
        seconds = race(jobs, 10, 20, time.process_time)
        what = f"1,024 Crazyflies / plans, {world}, sensing {metres:g} m"
        show(what, seconds["numba"], seconds["plan"], "at least 3")


def stages() -> None:
    """Where a member's step goes, by CPU time on one thread."""
    numba.set_num_threads(1)
    for vehicle, physics in ("paper", "numba"), ("crazyflie", "numba"), ("crazyflie", "plan"):
        seconds = _stage_seconds(gym.make_vec(ID, 1024, vehicle=vehicle, physics=physics))
        shown = (f"{name} {value / 1024 * 1e6:.2f}" for name, value in seconds.items())
        print(f"{vehicle}, physics={physics}, µs for a member: {', '.join(shown)}", flush=True)


def _stage_seconds(envs: Any) -> dict[str, float]:
    """Each stage is run alone from a state in mid-flight, so they add up to more than the step."""
    step, fleet = stepper(envs), envs.fleet
    for _ in range(60):
        step()
    arrays = fleet.batch.members, fleet.batch.bodies, fleet.batch.measured, *fleet.batch.states
    saved = [array.copy() for array in arrays]

    def restoring(job: Job) -> Job:
        def run() -> None:
            for array, copy in zip(arrays, saved, strict=True):
                array.view(np.uint8)[:] = copy.view(np.uint8)
            job()

        return run

    masks = {"kernel": period.STEP, "observe": period.OBSERVE}
    for name in ("decide", "predict", "sense", "review"):
        masks[name] = getattr(period, name.upper()) | period.TICK
    jobs = {"nothing": lambda: None, "step": step} | {
        name: partial(fleet.run, mask, fleet.everyone, fleet.settings.periods)
        for name, mask in masks.items()
    }
    seconds = race({name: restoring(job) for name, job in jobs.items()}, 5, 21, time.process_time)
    nothing = seconds.pop("nothing")
    return {name: value - nothing for name, value in seconds.items()}


def start() -> None:
    """Where the first start goes: the CPU time of compiling each kernel, less those it calls."""
    with tempfile.TemporaryDirectory() as empty:
        program = [sys.executable, "-c", "import speed; speed._compile_everything()"]
        variables = os.environ | {"NUMBA_CACHE_DIR": empty}
        subprocess.run(program, env=variables, cwd=Path(__file__).parent, check=True)


def _compile_everything() -> None:
    forms, within = defaultdict[str, list[float]](list), [0.0]

    class Timer(event.Listener):
        def on_start(self, _: Any) -> None:
            within.extend([time.process_time(), 0.0])

        def on_end(self, ended: Any) -> None:
            callees, seconds = within.pop(), time.process_time() - within.pop()
            within[-1] += seconds
            function = ended.data["dispatcher"].py_func
            forms[f"{function.__module__}.{function.__qualname__}"].append(seconds - callees)

    with event.install_listener("numba:compile", Timer()):
        stepper(gym.make(ID))()
    print(f"{time.process_time():.1f} s in all, and {within[0]:.1f} s for {len(forms)} kernels")
    print(f"{sum(sum(each[1:]) for each in forms.values()):.1f} s for second forms of a kernel")
    for name in sorted(forms, key=lambda name: -sum(forms[name]))[:5]:
        print(f"{sum(forms[name]):.1f} s for {name}")


def cores() -> None:
    """The second thread's gain, beside that of a second process, which shares nothing."""

    def serve() -> None:
        while theirs.recv():
            half()
            theirs.send(True)

    def apart() -> None:
        ours.send(True)
        half()
        ours.recv()

    def burst(count: int, threads: int) -> Job:
        step = stepper(batched(count, threads))
        return lambda: [step() for _ in range(100)]

    half, (ours, theirs) = burst(512, 1), multiprocessing.Pipe()
    multiprocessing.get_context("fork").Process(target=serve).start()
    try:
        seconds = race({"1": burst(1024, 1), "2": burst(1024, 2), "apart": apart}, 1, 61)
    finally:
        ours.send(False)
    alone, threads, processes = (value / 100 for value in seconds.values())
    show("1,024 envs, one thread / two", alone, threads, "at least 1.6")
    show("one thread / two processes with half each", alone, processes, "the machine's limit")


def field(count: int) -> World:
    """Pillars at one to 16 m², with the same hundred around the start whatever the count."""
    side = round(count**0.5)
    cells = 4.0 * (np.indices((side, side)).reshape(2, -1).T - side / 2 + 0.5)
    boxes = [[[x - 0.4, y - 0.4, 0], [x + 0.4, y + 0.4, 3]] for x, y in cells]
    bounds = [[-2 * side, -2 * side, 0], [2 * side, 2 * side, 4]]
    return World(bounds, boxes, [0, 0.9, 2], [19, 0, 2])


def maps() -> None:
    for physics in ("numba", "pybullet"):
        envs = {str(n): gym.make(ID, world=field(n), physics=physics) for n in (100, 10_000)}
        seconds = race({name: stepper(env) for name, env in envs.items()}, 500)
        show(
            f"step among 10,000 boxes / 100, {physics}",
            seconds["10000"],
            seconds["100"],
            "at most 2",
        )


def depth() -> None:
    """The batch's whole step is counted against PyBullet's drawing alone, each on one thread."""
    bullet, env = import_pybullet(), gym.make(ID)
    env.reset(seed=0)
    quadrotor: Any = env.unwrapped
    start, goal = quadrotor.world.start, quadrotor.world.goal
    view = bullet.computeViewMatrix(start, [*goal[:2], start[2]], [0, 0, 1])
    lens = bullet.computeProjectionMatrixFOV(73.74, 64 / 48, 0.01, 10)
    options = {"flags": bullet.ER_NO_SEGMENTATION_MASK, "physicsClientId": quadrotor.physics.client}
    numba.set_num_threads(1)
    envs, ahead = gym.make_vec(ID, 256, observation="depth"), np.zeros((256, 3))
    envs.reset(seed=0)
    jobs = {
        "theirs": lambda: bullet.getCameraImage(64, 48, view, lens, **options),
        "ours": lambda: envs.step(ahead),
    }
    seconds = race(jobs, 10)
    show(
        "a 64 × 48 image, PyBullet / the batch",
        seconds["theirs"],
        seconds["ours"] / 256,
        "at least 20",
    )


def training() -> None:
    require_sb3()
    from fastrack_gym.training.models import make_model
    from fastrack_gym.training.recipe import Recipe
    from fastrack_gym.training.train import make_env as make_training_env

    env, spent = make_training_env(Recipe()), []
    model, step = make_model(Recipe(), env).learn(1), env.step

    def timed(actions: Any) -> Any:
        began, result = time.perf_counter(), step(actions)
        spent.append(time.perf_counter() - began)
        return result

    env.step, started = timed, time.perf_counter()
    model.learn(1_500_000)
    share = 1 - sum(spent) / (time.perf_counter() - started)
    print(f"the learner's share of default training: {share:.1%} (over 90%)")


def workers() -> None:
    def evaluation(count: int) -> float:
        command = ["eval", "--world", "clutter", "--episodes", "1000", "--workers", str(count)]
        with tempfile.TemporaryDirectory() as folder:
            started = time.perf_counter()
            program = [sys.executable, "-m", "fastrack_gym.cli", *command, "--no-figure"]
            subprocess.run(program, cwd=folder, check=True, capture_output=True)
            return time.perf_counter() - started

    show("1,000 episodes, one worker / two", evaluation(1), evaluation(2), "at least 1.6")


def show(what: str, a: float, b: float, target: str) -> None:
    scale, unit = (1.0, "s") if a > 1 else (1e6, "µs")
    print(
        f"{what}: {a * scale:,.2f} / {b * scale:,.2f} {unit} = {a / b:.2f} ({target})", flush=True
    )


if __name__ == "__main__":
    parts = {
        part.__name__: part
        for part in (single, batch, plan, stages, start, cores, maps, depth, training, workers)
    }
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"unknown part {min(unknown)!r}; choose from {', '.join(parts)}")
    if len(sys.argv) == 2:
        parts[sys.argv[1]]()
    else:  # A process each: OpenMP reads its wait policy once, whichever library loads it first.
        for name in sys.argv[1:] or parts:
            subprocess.run([sys.executable, __file__, name], check=True)
