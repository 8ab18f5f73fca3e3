"""Draw the shipped planner's flight through a forest, with its fan at three moments.

python benchmarks/fan_picture.py docs/images/learned.png
"""

import argparse
from typing import Any

import gymnasium as gym
import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.patches import Rectangle
from planner_table import CRAZYFLIE

from fastrack_gym import Navigator
from fastrack_gym.env.fan import SUMMARY, make_fan
from fastrack_gym.env.fan_channels import ACTION, ROOM
from fastrack_gym.env.fan_rays import COLUMNS, ROWS
from fastrack_gym.pictures.saving import check_picture, save_figure


def draw(figure: Any, seed: int) -> None:
    """From above. Boxes that the flight passes over or under are pale."""
    task: dict[str, Any] = CRAZYFLIE | {"world": "forest", "physics": "plan"}
    env: Any = gym.make("FaSTrackQuad-v0", observation="fan", **task)
    observation, world = env.reset(seed=seed)[0], env.unwrapped.world
    shield = env.get_wrapper_attr("filter")
    navigator, fan = Navigator(env, "learned", world.goal), make_fan(shield.parameters, 0.1)
    heads, tables, ended = [], [], False
    while not ended:
        heads.append(shield.head)
        tables.append(observation[:-SUMMARY].reshape(-1, ROWS, COLUMNS))
        observation, _, terminated, truncated, _ = env.step(navigator.act())
        ended = terminated or truncated
    track, speeds = np.array(heads)[:, 0], np.linalg.norm(np.array(heads)[:, 1], axis=1)

    figure.set_size_inches(11, 3.3)
    axes = figure.subplots()
    for low, high in world.boxes:
        height = track[np.abs(track[:, 0] - (low[0] + high[0]) / 2).argmin(), 2]
        level = low[2] - fan.margins[0, 2] < height < high[2] + fan.margins[0, 2]
        axes.add_patch(
            Rectangle(low[:2], *(high - low)[:2], color="0.2", alpha=0.8 if level else 0.08, lw=0)
        )
    for step in np.searchsorted(np.maximum.accumulate(track[:, 0]), [12, 36, 59]).clip(
        max=len(track) - 1
    ):
        row = tables[step][:, ROWS // 2]
        rays = row[ACTION:].T * fan.speeds
        rays *= (row[ROOM] ** 2 * fan.length / np.linalg.norm(rays, axis=1))[:, None]
        lines = [(track[step, :2], (track[step] + ray)[:2]) for ray in rays]
        axes.add_collection(LineCollection(lines, colors="C1", linewidths=0.7))
    dots = axes.scatter(*track[:, :2].T, c=speeds, s=9, vmin=0, zorder=3)
    axes.plot(*world.goal[:2], "*", color="C3", markersize=13, zorder=4)
    title = f"A learned flight of {len(track) / 10:.1f} s. Orange: the middle row of its fan"
    axes.set(title=title, xlim=world.bounds[:, 0], ylim=world.bounds[:, 1], aspect=1)
    axes.set(xlabel="x (m)", ylabel="y (m)")
    figure.colorbar(dots, label="speed (m/s)", shrink=0.75, pad=0.01)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("figure", type=check_picture)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    save_figure(options.figure, draw, options.seed)
