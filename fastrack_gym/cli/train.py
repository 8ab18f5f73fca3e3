"""`fastrack train`."""

import argparse
import warnings
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

from fastrack_gym.cli.options import (
    add_camera_option,
    add_env_options,
    conversion,
    env_arguments,
    given,
    vehicle_numbers,
)
from fastrack_gym.env.settings import make_settings
from fastrack_gym.pictures.learning import draw_learning
from fastrack_gym.pictures.saving import save_figure
from fastrack_gym.shipped import load_table
from fastrack_gym.training import require_sb3
from fastrack_gym.training.recipe import ALGORITHMS, CAMERA, OBSERVATIONS, Recipe
from fastrack_gym.training.run import Run
from fastrack_gym.worlds.named import find_world
from fastrack_gym.worlds.world import World

_OWN = (
    "algorithm",
    "steps",
    "num_envs",
    "seed",
    "action",
    "observation",
    "camera",
    "max_episode_steps",
)


def register(commands: Any) -> None:
    """Add the subcommand."""
    parser = commands.add_parser("train", help="train a planner under the shield")
    add = parser.add_argument
    add("folder", nargs="?", type=Path, default=Path("runs/planner"), help="default: %(default)s")
    add("--resume", action="store_true", help="go on from the folder's last checkpoint")
    add("--algorithm", choices=ALGORITHMS, help="default: ppo")
    add(
        "--steps",
        type=_count,
        help=f"such as 2e6; --resume may raise it (default: {Recipe().steps:,} for batched PPO)",
    )
    add("--num-envs", type=int, help=f"default: {Recipe().num_envs} for batched PPO")
    add("--seed", type=int, help="default: 0")
    add("--action", choices=("velocity", "attitude"), help="default: velocity")
    add(
        "--observation",
        choices=OBSERVATIONS,
        help="fan learns best, and can be exported (default: vector)",
    )
    add_camera_option(parser, "for depth (default: {:g} {:g} {:g} {:g})".format(*CAMERA.values()))
    add(
        "--intervention-penalty",
        "--override-penalty",
        type=float,
        metavar="REWARD",
        help="for each step on which the shield changes the control or the plan",
    )
    add(
        "--correction-penalty",
        type=float,
        metavar="REWARD",
        help="for each unit of action by which the shield changes a step",
    )
    add("--max-episode-steps", type=int, help=f"default: {Recipe().max_episode_steps}")
    add_env_options(parser, "clutter", "numba; for the fan, plan")
    parser.set_defaults(run=_run)


def _count(text: str) -> int:
    with suppress(ValueError):
        if float(text).is_integer():
            return int(float(text))
    raise argparse.ArgumentTypeError(f"{text!r} is not a number of steps")


def _check_unchanged(recipe: Recipe, options: argparse.Namespace) -> None:
    """Refuse an option that differs from the run's. Files are compared by content."""
    names = [field.name for field in fields(Recipe) if field.name != "steps"]
    if conversion(options) and not (options.world and isinstance(recipe.world, Path)):
        raise ValueError("--resume keeps the run's world, so it converts no other map")
    for name, value in given(options, *names, "start", "goal").items():
        own = getattr(recipe, name if name in names else "world")
        try:
            if name == "table":
                same = load_table(value).checksum == load_table(own).checksum
            elif name == "vehicle":
                same = vehicle_numbers(value) == vehicle_numbers(own)
            elif name in ("world", "start", "goal") and isinstance(own, Path):
                world = World.load(own)
                ends = options.start or world.start, options.goal or world.goal
                same = find_world(options.world or world, *ends, **conversion(options)) == world
            else:
                same = value == own
        except FileNotFoundError as error:  # The run has its own copy.
            warnings.warn(f"{error}. The run goes on with {own}", stacklevel=1)
            continue
        if not same:
            raise ValueError(f"--resume keeps the run's settings, and its {name} differs: {own}")


def _run(options: argparse.Namespace) -> int:
    require_sb3("tensorboard")
    if options.resume:
        run = Run.load(options.folder)
        _check_unchanged(run.recipe, options)
        run = run if options.steps is None else run.extended(options.steps)
    else:
        recipe = Recipe(
            **given(options, *_OWN, *Recipe().penalties()),
            **env_arguments(options, {"world": "clutter"}),
        )
        make_settings(**recipe.env_arguments(), physics=recipe.physics)
        if recipe.physics == "plan" and options.wind:
            raise ValueError(
                "no wind blows on the plan alone; leave --wind out, or give --physics numba"
            )
        if any(recipe.penalties().values()) and not recipe.shield:
            raise ValueError(
                "with --no-shield there is no intervention to penalise; leave the penalty out"
            )
        run = Run.create(options.folder, recipe)
    from fastrack_gym.training.train import train

    try:
        train(run)
    except KeyboardInterrupt:
        raise KeyboardInterrupt(f"go on with: fastrack train {run.folder} --resume") from None
    label = f"shield {'on' if run.recipe.shield else 'off'}"
    curves = run.columns() | {"overrides": run.overrides()}
    save_figure(run.folder / "learning.png", draw_learning, {label: [curves]}, run.recipe.lap)
    totals = {name: int(values[-1]) for name, values in run.columns().items() if len(values)}
    print(", ".join(f"{count:,} {name}" for name, count in totals.items()))
    print(f"Wrote {run.folder}. Compare it with RRT: fastrack eval --planner {run.folder}")
    return 0
