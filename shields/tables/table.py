"""A solved game."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from shields.arrays import Array, frozen
from shields.files import PathLike
from shields.games.game import Game
from shields.games.subsystem import Subsystem


@dataclass(frozen=True, eq=False)
class SafeSet:
    """What a solver found for one subsystem at one planner speed. Every field is an array.

    Attributes:
        bound: (planner inputs,): the tracking error bound on each position.
    """

    bound: Array

    def __post_init__(self) -> None:
        for entry in fields(self):
            array = frozen(getattr(self, entry.name))
            if array.dtype.kind not in "fiub" or not np.isfinite(array).all():
                raise ValueError(f"a safe set's {entry.name} must be finite numbers")
            object.__setattr__(self, entry.name, array)

    def shapes(self, subsystem: Subsystem) -> dict[str, tuple[int, ...]]:
        """The shape that each field must have."""
        return {"bound": (len(subsystem.planner),)}


@dataclass(frozen=True, eq=False)
class Table:
    """A game and its safe sets: a ladder with one rung for each planner speed, slowest first.

    Attributes:
        game: The game that was solved.
        sets: For each rung, one safe set per subsystem.
    """

    game: Game
    sets: tuple[tuple[Any, ...], ...]

    def __post_init__(self) -> None:
        if [len(rung) for rung in self.sets] != [len(self.game.subsystems)] * len(self.game.speeds):
            raise ValueError("a table needs one safe set per subsystem and planner speed")
        for rung in self.sets:
            for subsystem, safe in zip(self.game.subsystems, rung, strict=True):
                for name, shape in safe.shapes(subsystem).items():
                    if getattr(safe, name).shape != shape:
                        raise ValueError(f"the {name} of {subsystem.name!r} must be {shape}")
        if (self.bounds < 0).any() or (np.diff(self.bounds, axis=0) < 0).any():
            raise ValueError("a table's bounds must not be negative, nor fall as the speed rises")

    @cached_property
    def bounds(self) -> Array:
        """(rungs, axes): the tracking error bound on each rung, in metres."""
        copies = [subsystem.copies for subsystem in self.game.subsystems]
        rungs = [zip(rung, copies, strict=True) for rung in self.sets]
        return frozen([np.hstack([np.tile(safe.bound, n) for safe, n in rung]) for rung in rungs])

    @property
    def bound(self) -> Array:
        """(axes,): the tracking error bound in metres; for a ladder, on its fastest rung."""
        return self.bounds[-1].copy()

    @property
    def kind(self) -> str:
        """ "certified" for the polytope solver's tables, "numerical" for the grid solver's."""
        return "certified" if self.game.solver == "polytope" else "numerical"

    def save(self, path: PathLike) -> None:
        """Write a versioned, checksummed HDF5 file, atomically."""
        from shields.tables.hdf5 import save

        save(self, path)

    def __deepcopy__(self, memo: Any) -> "Table":
        return self  # Immutable, and Gymnasium copies an env's arguments often.

    def __repr__(self) -> str:
        return f"<Table {self.game.name!r}: {self.kind} bound {self.bound.round(4).tolist()} m>"
