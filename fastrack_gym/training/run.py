"""A run's folder: its recipe, any world, vehicle or table of its own, its history and its model."""

import json
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from fastrack_gym.shipped import NAMES as TABLES
from fastrack_gym.shipped import load_table
from fastrack_gym.training.recipe import Recipe
from fastrack_gym.vehicle import files as vehicles
from fastrack_gym.worlds.documents import check_entry, parse_json
from fastrack_gym.worlds.named import NAMES as WORLDS
from fastrack_gym.worlds.named import find_world
from shields.arrays import Array, finite
from shields.files import PathLike, check_keys, check_version, read_text, write_text

VERSION = 3
MAX_BYTES = 20_000_000
COLUMNS = ("steps", "seconds", "episodes", "successes", "collisions", "interventions")
_FORMAT = "fastrack-run"
_OWN = {"world": "world.json", "table": "table.h5", "vehicle": "vehicle.toml"}
# The recipe's keys in the file, where the penalty has its older name.
_KEYS = {f.name: f.name for f in fields(Recipe)} | {"intervention_penalty": "override_penalty"}
# What later versions added, and its value before. A run is written at the lowest that holds it.
_ADDED = {"vehicle": "paper", "body_radius": None, "correction_penalty": 0.0}
_ADDED |= {"observation": "vector", "camera": None, "sensor": None}


@dataclass(frozen=True)
class Run:
    """A training run.

    Attributes:
        recipe: Its world, vehicle and table are shipped names, or paths within the folder.
        history: Rows of COLUMNS, each a running total.
    """

    folder: Path
    recipe: Recipe
    history: list[list[float]]

    @property
    def model(self) -> Path:
        """The latest checkpoint, a Stable-Baselines3 file."""
        return self.folder / "model.zip"

    @property
    def log(self) -> Path:
        """TensorBoard's folder."""
        return self.folder / "tensorboard"

    @property
    def files(self) -> list[Path]:
        """What the run cannot do without, if it has it."""
        return [self.model, *(self.folder / name for name in ("run.json", *_OWN.values()))]

    def columns(self) -> dict[str, Array]:
        """The history, by column."""
        return dict(zip(COLUMNS, np.reshape(self.history, (-1, len(COLUMNS))).T, strict=True))

    def overrides(self) -> Array:
        """For each row of the history, the share of its steps with the control changed, or NaN."""
        from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

        shares = {}
        if self.log.is_dir():
            log = EventAccumulator(str(self.log), {"scalars": 0}).Reload()
            if (tag := "safety/overrides") in log.Tags()["scalars"]:
                shares = {event.step: event.value for event in log.Scalars(tag)}
        return np.array([shares.get(row[0], np.nan) for row in self.history])

    def extended(self, steps: int) -> "Run":
        """The run with more steps in all. Its file changes with the next `save`."""
        if steps < self.recipe.steps:
            raise ValueError(
                f"--steps counts from the start, and can only grow: it is {self.recipe.steps:,}"
            )
        return replace(self, recipe=replace(self.recipe, steps=steps))

    @classmethod
    def create(cls, folder: PathLike, recipe: Recipe) -> "Run":
        """Start a run in a folder that is new or empty."""
        folder = Path(folder)
        if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            raise FileExistsError(
                f"{folder} exists and is not an empty folder; name another, or pass --resume"
            )
        world, table = find_world(recipe.world), load_table(recipe.table)
        text = None
        if recipe.vehicle not in vehicles.NAMES:
            text = read_text(vehicles.locate_vehicle(recipe.vehicle), vehicles.MAX_BYTES)
        folder.mkdir(parents=True, exist_ok=True)
        if text is not None:
            write_text(folder / _OWN["vehicle"], text)
            recipe = replace(recipe, vehicle=folder / _OWN["vehicle"])
        for key, names, source in (("world", WORLDS, world), ("table", TABLES, table)):
            if source is not None and getattr(recipe, key) not in names:
                source.save(folder / _OWN[key])
                recipe = replace(recipe, **{key: folder / _OWN[key]})  # type: ignore[arg-type]
        run = cls(folder, recipe, [])
        run.save()
        return run

    @classmethod
    def load(cls, folder: PathLike) -> "Run":
        """Read `run.json`, of at most 20 MB. This runs no code; loading the model may."""
        file = Path(folder) / "run.json"
        if not file.exists():
            raise FileNotFoundError(f"{folder} is not a training run: it has no run.json")
        text = read_text(file, MAX_BYTES)
        try:
            data = parse_json(text)
            if not isinstance(data, dict) or data.get("format") != _FORMAT:
                raise ValueError("not a training run's record")
            check_version(data.get("version"), VERSION, "run")
            check_entry(data, "the run", ["format", "version", "recipe", "columns", "history"])
            check_keys(
                data["recipe"], "recipe", [k for k in _KEYS.values() if k not in _ADDED], _ADDED
            )
            recipe = {name: (_ADDED | data["recipe"])[key] for name, key in _KEYS.items()}
            own: dict[str, Any] = {
                key: file.parent / name for key, name in _OWN.items() if recipe[key] == name
            }
            if (history := data["history"]) != []:
                rows = len(history) if isinstance(history, list) else 1
                finite(history, (rows, len(COLUMNS)), "history")
            return cls(file.parent, Recipe(**recipe | own), history)
        except ValueError as error:
            raise ValueError(f"{file}: {error}") from None

    def save(self) -> None:
        """Write `run.json`, atomically."""
        recipe = {key: getattr(self.recipe, name) for name, key in _KEYS.items()}
        recipe |= {key: name for key, name in _OWN.items() if isinstance(recipe[key], Path)}
        recipe = {k: v for k, v in recipe.items() if k not in _ADDED or v != _ADDED[k]}
        newest = (
            "sensor" in recipe or recipe["physics"] == "plan" or self.recipe.observation == "fan"
        )
        version = 3 if newest else 2 if recipe.keys() & _ADDED else 1
        head = {"format": _FORMAT, "version": version, "recipe": recipe, "columns": COLUMNS}
        lines = "".join(f'  "{key}": {json.dumps(value)},\n' for key, value in head.items())
        rows = ",".join(f"\n    {json.dumps(row)}" for row in self.history)
        write_text(self.folder / "run.json", f'{{\n{lines}  "history": [{rows}\n  ]\n}}\n')


def find_run(path: Path) -> Run | None:
    """The run of a folder, or of its `model.zip`. None for any other path."""
    folder = path.parent if path.name == "model.zip" else path
    return Run.load(folder) if (folder / "run.json").is_file() else None
