"""The tables and games that come with the package, by name."""

import os
from functools import cache
from pathlib import Path

import shields
from shields.files import PathLike

NAMES = ("certified", "adaptive", "paper", "fast", "crazyflie", "crazyflie-velocity")


def locate(source: PathLike, suffix: str) -> Path:
    """The file of a shipped name, with `suffix` ".h5" or ".toml"; any other source is a path."""
    if source in NAMES:
        package = Path(__file__).parent
        folder = package / "tables" if (package / "tables").is_dir() else package.parent / "tables"
        return folder / f"{source}{suffix}"
    if not isinstance(source, str | os.PathLike) or not Path(source).exists():
        kind = "table" if suffix == ".h5" else "game"
        raise FileNotFoundError(f"no {kind} '{source}': give a file or one of {', '.join(NAMES)}")
    return Path(source)


def load_table(source: shields.Table | PathLike) -> shields.Table:
    """A table from its shipped name or its path, or the table itself."""
    if isinstance(source, shields.Table):
        return source
    path = locate(source, ".h5")
    return _load_once(path) if source in NAMES else shields.load(path)


_load_once = cache(shields.load)
