"""The table file: HDF5 with a format version, the game as JSON, and a SHA-256 of the contents."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import h5py
import numpy as np

from shields.arrays import Array
from shields.files import PathLike, atomic, check_version, existing
from shields.games.game import from_data, to_data
from shields.tables.grid import GridSet
from shields.tables.polytope import PolytopeSet
from shields.tables.table import Table

VERSION = 1
MAX_BYTES = 4 * 2**30
_FORMAT = b"fastrack-table"
_SETS: dict[str, Any] = {"polytope": PolytopeSet, "grid": GridSet}


def checksum(table: Table) -> str:
    """The SHA-256 that the table's file carries."""
    return _checksum(*_contents(table)).decode()


def _contents(table: Table) -> tuple[bytes, dict[str, Array]]:
    return json.dumps(to_data(table.game)).encode(), {
        f"rung{i}/subsystem{j}/{entry.name}": getattr(safe, entry.name)
        for i, rung in enumerate(table.sets)
        for j, safe in enumerate(rung)
        for entry in fields(safe)
    }


def save(table: Table, path: PathLike) -> None:
    """Write the table atomically."""
    game, arrays = _contents(table)
    # In the 1.10 layout HDF5 checksums its own structure, so damage there is an error, not a hang.
    with atomic(path) as scratch, h5py.File(scratch, "w", libver=("v110", "v110")) as file:
        file.attrs["format"] = np.bytes_(_FORMAT)
        file.attrs["version"] = VERSION
        file.attrs["sha256"] = np.bytes_(_checksum(game, arrays))
        file["game"] = np.bytes_(game)
        for name, array in arrays.items():
            packing = {"compression": "gzip", "shuffle": True} if array.size > 10_000 else {}
            file.create_dataset(name, data=array, **packing)


def load(path: PathLike) -> Table:
    """Read a table of at most 4 GiB. Loading runs no code from the file."""
    source = existing(path)
    try:
        with h5py.File(source, "r", locking=False) as file:
            attributes = {key: np.asarray(value).tolist() for key, value in file.attrs.items()}
            if attributes.get("format") != _FORMAT:
                raise ValueError("not a FaSTrack table")
            check_version(attributes.get("version"), VERSION, "table")
            arrays = _read_arrays(file)
        text = arrays.pop("game").tobytes()
        if attributes["sha256"] != _checksum(text, arrays):
            raise ValueError("the table is damaged: its checksum does not match its contents")
        game = from_data(json.loads(text))
        kind = _SETS[game.solver]
        sets = tuple(
            tuple(
                kind(**{f.name: arrays[f"rung{i}/subsystem{j}/{f.name}"] for f in fields(kind)})
                for j in range(len(game.subsystems))
            )
            for i in range(len(game.speeds))
        )
        return Table(game, sets)
    except PermissionError:
        raise
    except (OSError, KeyError, RuntimeError, TypeError) as error:
        if source.suffix.lower() == ".toml":
            raise ValueError(f"{source}: a game, not a table; solve it first") from None
        raise ValueError(f"{source}: not a table, or a damaged one ({error})") from None
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from None


def _read_arrays(file: h5py.File) -> dict[str, Array]:
    names: list[str] = []
    file.visit(names.append)
    datasets = {name: file[name] for name in names if isinstance(file[name], h5py.Dataset)}
    if sum(dataset.nbytes for dataset in datasets.values()) > MAX_BYTES:
        raise ValueError(f"its arrays exceed the limit of {MAX_BYTES // 2**30} GiB")
    return {name: np.asarray(dataset[()]) for name, dataset in datasets.items()}


def _checksum(game: bytes, arrays: Mapping[str, Array]) -> bytes:
    digest = hashlib.sha256(game)
    for name, array in sorted(arrays.items()):
        digest.update(f"{name} {array.dtype.str} {array.shape}".encode())
        digest.update(array.tobytes())
    return digest.hexdigest().encode()
