"""`python -m fastrack_gym.cli` is `fastrack`."""

from fastrack_gym.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
