"""Movers that hunt the drone at their speed limit, while hostile agents and winds fly it.

python benchmarks/hunters.py [--scale 0.01] [--only crazyflie]

Exits with 1 if a promise is broken, or if the hunters are too gentle to show anything.
"""

import argparse
import sys
from dataclasses import dataclass
from itertools import product
from typing import Any, cast

import numpy as np
from adversaries import AGENTS, Adversaries, Besieged, between_samples

from fastrack_gym import Mover, World
from fastrack_gym.vehicle.interface import POSITION

BOUNDS = np.array([[-14.0, -14.0, 0.0], [14.0, 14.0, 7.0]])
# The slab keeps the drone from climbing in a part of the hall.
BOXES = [[[2, 1, 0], [3, 2, 7]], [[-4, -3, 0], [-3, -1, 4]], [[-3, 2, 2.9], [1, 6, 3.1]]]
SIZE, TOP, DT = np.array([0.6, 0.6, 1.0]), 2.2, 0.1
LAIRS = np.array([[13.0, 2.0, 1.0], [-13.0, -6.0, 1.0], [3.0, -13.0, 1.5]])
# The env's arguments, the hunters' speed on x and y, and millions of steps for each row.
TABLES: dict[str, tuple[dict[str, Any], float, float]] = {
    "crazyflie": ({"vehicle": "crazyflie", "sensing_range": 8.0}, 3.0, 1.0),
    "certified": ({"sensing_range": 4.0}, 1.0, 1.0),
    "adaptive": ({"table": "adaptive", "sensing_range": 5.0}, 2.0, 0.5),
    "fast": ({"table": "fast", "sensing_range": 8.0}, 2.0, 0.5),
}


@dataclass
class Tally:
    """What a hunt saw. A contact is one that the env reports, or that `between_samples` shows.

    Attributes:
        in_region: Steps that end with the body low enough for a hunter to reach.
        nearest: The least gap between the body and a hunter, in a guaranteed step.
    """

    steps: int = 0
    contacts: int = 0
    at_fault: int = 0
    guaranteed_contacts: int = 0
    unguaranteed: int = 0
    violations: int = 0
    moving: int = 0
    in_region: int = 0
    nearest: float = np.inf


def hunt(steps: int, seed: int, refuge: bool, speed: float, count: int, **arguments: Any) -> Tally:
    """Fly a batch, and steer each member's own hunters by rewriting their tracks at each step."""
    limit, rng = np.array([speed, speed, speed / 3]), np.random.default_rng(seed)
    region = BOUNDS.clip(max=[np.inf, np.inf, TOP if refuge else np.inf])
    hunters = [Mover([[t, *at] for t in range(3)], SIZE, limit, region) for at in LAIRS]
    world = World(BOUNDS, BOXES, (0, 0, 2.0), (13.9, 13.9, 6.9), hunters)
    envs = Besieged(count, 600, world=world, **arguments)
    envs.enemy = enemy = Adversaries([*AGENTS * count][:count], seed, envs.settings)
    # With movers that are not the same objects, each member gets tracks of its own.
    parts = world.bounds, world.boxes, world.start, world.goal
    envs.fleet.assign({member: World(*parts, [*hunters]) for member in range(count)})
    index, crowds = envs.fleet.store.worlds.index, cast(Any, envs.fleet.store.crowds)
    spans = index["rows"][:count].copy()
    rows = crowds.rows[spans[0, 0] : spans[-1, 1]].reshape(count, len(LAIRS), 3, 4)
    (observation, info), flying, tally = envs.reset(seed=seed), np.ones(count, bool), Tally()
    centres, pace = np.tile(LAIRS, (count, 1, 1)), np.zeros((count, 3))
    styles, charging = np.arange(count) // len(AGENTS) % 4, np.ones((count, len(LAIRS), 1), bool)
    while tally.steps < steps:
        # Some charge all the time, and the rest back off from a drone at rest, to lure it on.
        here, still = info["state"][:, POSITION], np.abs(pace).max(axis=1) < 0.02
        toward = (here + pace * rng.random((count, 1)))[:, None] - centres
        charging ^= rng.random(charging.shape) < np.where(charging, 0.05, 0.03)
        charging &= ~still[:, None, None]
        signs = np.where(charging | (styles == 0)[:, None, None], 1.0, -1.0)
        signs[(np.abs(toward).max(axis=2) > 2 + 1.5 * speed)[..., None]] = 1.0
        strides = (signs * toward * [1, 1, 0] + toward * [0, 0, 1]).clip(-limit * DT, limit * DT)
        ends = (centres + strides).clip(region[0] + SIZE / 2, region[1] - SIZE / 2)
        rows[..., 0] = envs.fleet.batch.members["steps"][:, None, None] * DT + [-1e-9, DT, 9.0]
        rows[:, :, 0, 1:], rows[:, :, 1, 1:], rows[:, :, 2, 1:] = centres, ends, ends
        index["rows"][:count] = spans  # A reset has put back the tracks that all share.

        actions, before = enemy.act(observation, info), info
        prey = toward[np.arange(count), np.abs(toward).max(axis=2).argmin(axis=1)]
        ramming = (styles == 1) | (rng.random(count) < 0.3 * (styles == 2))
        actions[ramming] = -np.sign(prey[ramming])
        actions[(styles == 3) & (here[:, 2] > TOP), 2] = -1.0
        observation, _, terminated, truncated, info = envs.step(actions)

        shares, path = between_samples(before["state"], info["state"], DT)
        boxes = centres + shares[:, None, None, None] * (ends - centres)
        outside = (np.abs(path[:, :, None] - boxes) - SIZE / 2).clip(0)
        gaps = np.sqrt((outside**2).sum(axis=3).min(axis=(0, 2))) - envs.settings.vehicle.radius
        contact, sure = flying & (info["collision"] | (gaps <= 0)), flying & info["guaranteed"]
        pace = (info["plan"] - before["plan"]) / DT * flying[:, None]
        moving = np.abs(pace).max(axis=1) > 1e-9
        unreported = contact & ~info["collision"]  # The env's own test knows the period.
        tally.at_fault += int(((info["at_fault"] & flying) | (unreported & moving)).sum())
        tally.guaranteed_contacts += int((contact & sure).sum())
        tally.violations += int((flying & (envs.errors > info["bound"]).any(axis=1)).sum())
        tally.in_region += int((flying & (info["state"][:, 8] < TOP + 0.1)).sum())
        tally.nearest = min(tally.nearest, float(gaps[sure].min(initial=np.inf)))
        tally.unguaranteed += int((flying & ~sure).sum())
        tally.steps, tally.contacts = tally.steps + flying.sum(), tally.contacts + contact.sum()
        tally.moving += int(moving.sum())
        centres = np.where(flying[:, None, None], ends, LAIRS)
        flying = ~(terminated | truncated)  # The others' next step is a reset.
    envs.close()
    return tally


def kept(tally: Tally, refuge: bool) -> bool:
    """Whether the promises held, against hunters that did come near."""
    broken = tally.at_fault + tally.guaranteed_contacts + tally.violations
    if refuge:
        return broken + tally.contacts + tally.unguaranteed == 0 and tally.in_region > 0
    return broken == 0 and tally.contacts > 0 and tally.moving > tally.steps / 10


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1.0, help="of every number of steps")
    parser.add_argument("--only", default="", help="fly the rows whose label has this text")
    options, outcomes = parser.parse_args(), []
    for name, refuge, action in product(TABLES, (False, True), ("velocity", "attitude")):
        label, (arguments, speed, millions) = (
            f"{name}, {action}" + ", refuge" * refuge,
            TABLES[name],
        )
        if options.only in label:
            steps = int(millions * 1e6 * options.scale)
            tally = hunt(
                steps, 0, refuge, speed, min(steps // 400, 1000), action=action, **arguments
            )
            counts = ", ".join(f"{key} {value:,.10g}" for key, value in vars(tally).items())
            print(f"{label:<32}{counts}", flush=True)
            outcomes.append(kept(tally, refuge))
    return int(not (outcomes and all(outcomes)))


if __name__ == "__main__":
    sys.exit(main())
