"""Train with the shield on and off, from three seeds each, and draw the learning curves.

python benchmarks/learning.py runs/curves learning.png

An interrupted call resumes.
"""

import argparse
from collections import defaultdict
from itertools import product
from pathlib import Path

from fastrack_gym.pictures.results import draw_learning
from fastrack_gym.pictures.saving import check_picture, save_figure
from fastrack_gym.training.recipe import Recipe
from fastrack_gym.training.run import Run
from fastrack_gym.training.train import train


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("figure", type=check_picture)
    parser.add_argument("--steps", type=int, default=6_000_000)
    options = parser.parse_args()
    groups = defaultdict(list)
    for seed, side in product(range(3), ("on", "off")):
        folder = options.folder / f"shield-{side}-{seed}"
        recipe = Recipe(steps=options.steps, seed=seed, shield=side == "on")
        run = Run.load(folder) if folder.exists() else Run.create(folder, recipe)
        train(run)
        history = run.columns()
        groups[f"shield {side}"].append(history)
        late = len(history["steps"]) * 9 // 10
        wins, episodes = (
            history[key][-1] - history[key][late] for key in ("successes", "episodes")
        )
        crashes = history["collisions"][-1]
        print(f"{folder}: {wins / episodes:.1%} success in the last tenth, {crashes:,.0f} crashes")
    save_figure(options.figure, draw_learning, groups, recipe.lap)


if __name__ == "__main__":
    main()
