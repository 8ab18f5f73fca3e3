"""Train the planner that ships as `learned`.

python scripts/train_learned.py fastrack_gym/planners/learned.onnx [--seed 0] [--steps 4e6]

It is the recipe of `fastrack train --observation fan`, on several vehicles and kinds of world at
once. None of them is a map, or comes from benchmarks/other_forests.py: those are kept for testing.
"""

import argparse
import time
from typing import Any

import numpy as np

from fastrack_gym import World, make_sb3_env
from fastrack_gym.training import require_sb3
from fastrack_gym.training.export import to_onnx
from fastrack_gym.training.exported import make_record
from shields.arrays import Array
from shields.files import atomic, check_writable

require_sb3("onnx")

from stable_baselines3.common.vec_env import VecEnv  # noqa: E402

from fastrack_gym.training.fan_ppo import FanPPO  # noqa: E402


def thicket(rng: np.random.Generator) -> World:
    """Thin trunks under ragged crowns, between two ends that may lie in any direction."""
    trunks = rng.uniform(-7, 7, (rng.integers(25, 80), 2))
    halves, heights = rng.uniform(0.1, 0.4, (len(trunks), 1)), rng.uniform(2, 5, (len(trunks), 1))
    lows, highs = np.hstack([trunks - halves, 0 * heights]), np.hstack([trunks + halves, heights])
    crowns = rng.normal(np.hstack([trunks, 0.7 * heights]).repeat(3, axis=0), 0.5)
    sizes = rng.uniform(0.1, 0.6, crowns.shape)
    boxes = np.stack([np.vstack([lows, crowns - sizes]), np.vstack([highs, crowns + sizes])], 1)
    start = np.append(6 * np.sin(rng.uniform(0, 7) + np.array([0, np.pi / 2])), rng.uniform(1, 3))
    ends = np.array([start, [*-start[:2], rng.uniform(1, 3)]])
    gaps = np.maximum(boxes[:, :1] - ends, ends - boxes[:, 1:]).max(axis=2)
    return World([[-7, -7, 0], [7, 7, 5]], boxes[gaps.min(axis=1) > 0.7], *ends)


def barriers(rng: np.random.Generator) -> World:
    """Three broad walls across a hall, some with wings that make dead ends of them."""
    width, height, boxes = rng.uniform(6, 14), rng.uniform(3, 12), []
    for x in (-10, 0, 10):
        left, right = np.sort(rng.uniform([-width, 1], [-1, width - 3]) * rng.choice([-1, 1]))
        top, depth = height * rng.uniform(0.6, 1.6), rng.uniform(1, 7)
        boxes.append([[x, left, 0], [x + 0.3, right, top]])
        boxes += [
            [[x - depth, y, 0], [x, y + 0.3, top]] for y in (left, right) if rng.random() < 0.5
        ]
    ends = rng.uniform([[-19, -4, 1], [14, -4, 1]], [[-19, 4, height - 1], [18, 4, height - 1]])
    return World([[-21, -width, 0], [21, width, height]], boxes, *ends)


FAST = {"vehicle": "crazyflie", "sensing_range": 12.0}
TASKS: list[tuple[int, dict[str, Any]]] = [  # How many envs fly each.
    (48, FAST | {"world": "forest", "body_radius": 0.25}),
    (12, FAST | {"world": "forest", "body_radius": 0.3, "sensing_range": 6.0}),
    (12, FAST | {"world": barriers, "body_radius": 0.25}),
    (12, FAST | {"world": thicket, "body_radius": 0.1}),
    (12, {"vehicle": "crazyflie", "world": thicket}),
    (20, {"world": "clutter"}),
    (12, {"world": barriers, "max_episode_steps": 2000}),
]


class Joined(VecEnv):
    """Several batches as one, with as much of a `VecEnv` as `FanPPO` uses."""

    def __init__(self, parts: list[Any]) -> None:
        self._parts, self.fleets = parts, [fleet for part in parts for fleet in part.fleets]
        self._stops = np.cumsum([part.num_envs for part in parts])
        super().__init__(self._stops[-1], parts[0].observation_space, parts[0].action_space)

    def seed(self, seed: Any = None) -> Any:
        for part, stop in zip(self._parts, self._stops.tolist(), strict=True):
            part.seed(2**48 * (seed + 1) + stop - part.num_envs)  # Far from an evaluation's.

    def reset(self) -> Array:
        return np.concatenate([part.reset() for part in self._parts])

    def step_async(self, actions: Array) -> None:
        for part, own in zip(self._parts, np.split(actions, self._stops[:-1]), strict=True):
            part.step_async(own)

    def step_wait(self) -> Any:
        *arrays, infos = zip(*(part.step_wait() for part in self._parts), strict=True)
        return *map(np.concatenate, arrays), [info for each in infos for info in each]

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [value for part in self._parts for value in part.get_attr(attr_name)]

    close = set_attr = env_method = env_is_wrapped = None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=check_writable)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--steps", type=float, default=4e6)
    options = parser.parse_args()
    shared: dict[str, Any] = {"physics": "plan", "observation": "fan", "max_episode_steps": 1000}
    parts = [make_sb3_env(count, **shared | task) for count, task in TASKS]
    for part in parts:
        part.brief = True
    steps, started = int(options.steps), time.process_time()
    model = FanPPO(env=Joined(parts), imitation_steps=steps // 8, seed=options.seed, device="cpu")
    model.learn(steps)
    with atomic(options.output) as scratch:
        scratch.write_bytes(to_onnx(model.policy, make_record({}, None)))
    print(f"Wrote {options.output} after {time.process_time() - started:.0f} s of CPU time")
    for (_, task), part in zip(TASKS, parts, strict=True):
        world = getattr(task["world"], "__name__", task["world"])
        print(task | {"world": world}, "{successes} of {episodes} arrived".format(**part.totals))


if __name__ == "__main__":
    main()
