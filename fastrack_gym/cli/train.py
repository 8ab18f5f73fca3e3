"""`fastrack train`."""

import argparse
from dataclasses import fields
from pathlib import Path
from typing import Any

from fastrack_gym.cli.options import add_env_options, env_arguments, given
from fastrack_gym.env.settings import make_settings
from fastrack_gym.pictures.results import draw_learning
from fastrack_gym.pictures.saving import save_figure
from fastrack_gym.training import require_sb3
from fastrack_gym.training.recipe import ALGORITHMS, Recipe
from fastrack_gym.training.run import Run

_OWN = ("algorithm", "steps", "num_envs", "seed", "override_penalty", "max_episode_steps", "action")


def register(commands: Any) -> None:
    """Add the subcommand."""
    parser = commands.add_parser("train", help="train a planner under the shield")
    add = parser.add_argument
    add("folder", nargs="?", type=Path, default=Path("runs/planner"), help="default: %(default)s")
    add("--resume", action="store_true", help="go on from the folder's last checkpoint")
    add("--algorithm", choices=ALGORITHMS, help="default: ppo")
    add("--steps", type=_count, help=f"such as 2e6 (default: {Recipe().steps:,} for batched PPO)")
    add("--num-envs", type=int, help=f"default: {Recipe().num_envs} for batched PPO")
    add("--seed", type=int, help="default: 0")
    add("--action", choices=("velocity", "attitude"), help="default: velocity")
    add("--override-penalty", type=float, metavar="REWARD", help="for each intervention")
    add("--max-episode-steps", type=int, help=f"default: {Recipe().max_episode_steps}")
    add_env_options(parser, "clutter", "numba, which is batched")
    parser.set_defaults(run=_run)


def _count(text: str) -> int:
    try:
        return int(float(text))
    except (ValueError, OverflowError):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number of steps") from None


def _run(options: argparse.Namespace) -> int:
    require_sb3("tensorboard")
    if options.resume:
        run = Run.load(options.folder)
        names = [field.name for field in fields(Recipe)]
        for name, value in given(options, *names, "start", "goal").items():
            # The run has its own copy of a world or table file, so those need not match.
            own = getattr(run.recipe, name if name in names else "world")
            if value != own and not isinstance(own, Path):
                raise ValueError(
                    f"--resume keeps the run's settings, and its {name} differs: {own}"
                )
    else:
        recipe = Recipe(**given(options, *_OWN), **env_arguments(options, {"world": "clutter"}))
        make_settings(**recipe.env_arguments())
        run = Run.create(options.folder, recipe)
    from fastrack_gym.training.train import train

    try:
        train(run)
    except KeyboardInterrupt:
        raise KeyboardInterrupt(f"go on with: fastrack train {run.folder} --resume") from None
    label = f"shield {'on' if run.recipe.shield else 'off'}"
    save_figure(
        run.folder / "learning.png", draw_learning, {label: [run.columns()]}, run.recipe.lap
    )
    totals = {name: int(values[-1]) for name, values in run.columns().items() if len(values)}
    print(", ".join(f"{count:,} {name}" for name, count in totals.items()))
    print(f"Wrote {run.folder}. Compare it with RRT: fastrack eval --planner {run.folder}")
    return 0
