"""Train a planner under the shield: `fastrack train`. See `--help`."""

import sys

from fastrack_gym.cli import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
