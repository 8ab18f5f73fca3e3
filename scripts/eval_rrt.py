"""Fly RRT under the shield: `fastrack eval`, whose planner is RRT. See `--help`."""

import sys

from fastrack_gym.cli import main

if __name__ == "__main__":
    sys.exit(main(["eval", *sys.argv[1:]]))
