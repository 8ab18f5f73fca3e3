"""World files: our JSON, RotorPy's JSON and Dynobench's YAML by their keys, and other maps."""

import json
import math
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from fastrack_gym.worlds.documents import check_entry, parse_json, parse_yaml
from fastrack_gym.worlds.maps.conversion import Conversion, Parts
from fastrack_gym.worlds.maps.courses import is_course_map, read_course_map
from fastrack_gym.worlds.maps.formats import SUFFIXES, TEXT_SUFFIXES, read_map
from fastrack_gym.worlds.maps.text import decode
from fastrack_gym.worlds.movers import Mover
from shields.files import PathLike, check_version, existing, read_text, write_text

VERSION = 2  # A world without movers is written as version 1, which has none.
MAX_BYTES = 20_000_000
MAX_JSON_BYTES = 100_000_000  # Room for the most boxes that a world can have, at full precision.
_FORMAT = "fastrack-world"
_ENDS = ("start", "goal")
_FORMATS = f"one of {', '.join(SUFFIXES)}, or .txt or .csv for rows of points"
_OTHERS = ".ot", ".e57", ".ptx", ".gltf", ".dae", ".fbx", ".off", ".vtk", ".bag"
_DOCUMENT = re.compile(r"""\A\s*\{|^ *["']?(bounds|boxes|blocks|environment)["']?\s*:""", re.M)


def write_world(path: PathLike, parts: Parts) -> None:
    """Write our own format, one box or mover to a line."""
    if Path(path).suffix.lower() != ".json":
        raise ValueError(f"{path}: worlds are saved as JSON; end the name in .json")
    head = {"format": _FORMAT, "version": VERSION if "movers" in parts else 1}
    head |= {k: parts[k] for k in ("bounds", *_ENDS)}
    lines = [f'  "{key}": {json.dumps(value)},\n' for key, value in head.items()]
    for key in [key for key in ("boxes", "movers") if key in parts]:
        entries = ",".join(f"\n    {json.dumps(entry)}" for entry in parts[key])
        lines.append(f'  "{key}": [{entries}\n  ],\n')
    write_text(path, f"{{\n{''.join(lines)[:-2]}\n}}\n")


def read_world(path: PathLike, conversion: Conversion) -> Parts:
    """The arguments of `World`, and perhaps "if_blocked": advice on a start inside an obstacle."""
    if (suffix := Path(path).suffix.lower()) in SUFFIXES:
        return read_map(path, conversion)
    if suffix in _OTHERS:
        raise ValueError(f"{path}: {suffix} files are not read; convert it to {_FORMATS}")
    limit = MAX_JSON_BYTES if suffix == ".json" else MAX_BYTES
    typed = _is_course_map(existing(path))
    if suffix in TEXT_SUFFIXES and not (typed or _is_document(Path(path))):
        return read_map(path, conversion)
    text = decode(Path(path)) if typed else read_text(path, limit)
    try:
        conversion.allow(["scale", "origin"], "a list of boxes")
        parts = read_course_map(text) if typed else _parse(text, suffix, path)
        if "movers" in parts:
            conversion.allow(["origin"], "a world with movers")
        conversion.check_near(np.array(parts["bounds"]))
        return {name: _to_world(name, part, conversion) for name, part in parts.items()}
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _to_world(name: str, part: Any, conversion: Conversion) -> Any:
    if name != "movers":
        return conversion.to_world(part) if len(part) else part
    movers = []
    for where, (track, size, speed, region) in part.items():
        if track:
            track = np.column_stack(
                [np.array(track)[:, 0], conversion.to_world(np.array(track)[:, 1:])]
            )
        try:
            movers.append(
                Mover(track, size, speed, conversion.to_world(region) if region else None)
            )
        except ValueError as error:
            raise ValueError(f"{where}: {error}") from None
    return movers


def _is_document(file: Path) -> bool:
    """Whether it is JSON or YAML, under another suffix."""
    return file.stat().st_size <= MAX_BYTES and bool(_DOCUMENT.search(decode(file)))


def _is_course_map(file: Path) -> bool:
    """Whether it is a course's map, whose comments may be in any code page."""
    plain = file.suffix.lower() not in (".json", ".yaml", ".yml")
    return plain and file.stat().st_size <= MAX_BYTES and is_course_map(decode(file))


def _parse(text: str, suffix: str, path: PathLike) -> Parts:
    if not text.strip():
        raise ValueError("the file is empty")
    is_json = suffix == ".json" or (suffix not in (".yaml", ".yml") and text.lstrip()[0] == "{")
    data = parse_json(text) if is_json else parse_yaml(text)
    data = data if isinstance(data, dict) else {}
    if data.get("format") != _FORMAT:  # Theirs may have a "format" or a "version" too.
        if isinstance(data.get("bounds"), dict) and "extents" in data["bounds"]:
            return _rotorpy(data)
        if isinstance(data.get("environment"), dict) and "min" in data["environment"]:
            return _dynobench(data, path)
    keys = set(data)
    if keys & {"format", "version", "boxes"}:
        return _own(data)
    if keys & {"environment", "robots"}:
        return _dynobench(data, path)
    if keys & {"bounds", "blocks"}:
        return _rotorpy(data)
    raise ValueError(
        "not a world: it has none of the keys 'format', 'bounds', 'environment', no 'boundary' "
        f"line, and its name does not end in {_FORMATS}"
    )


def _own(data: Any) -> Parts:
    if "version" in data:  # First, since a later version may have other keys.
        check_version(data["version"], VERSION, "world")
    check_entry(data, "the world", ["format", "version", "bounds"], ["boxes", "movers", *_ENDS])
    if data["format"] != _FORMAT:
        raise ValueError(f"format must be {_FORMAT!r}, not {data['format']!r:.60}")

    def box(corners: Any, where: str) -> list[list[float]]:
        if not isinstance(corners, list) or len(corners) != 2:
            raise ValueError(f"{where} must be [low, high] corners, not {corners!r:.60}")
        return _box(_numbers(corners[0], 3, where), _numbers(corners[1], 3, where), where)

    boxes = [box(entry, where) for where, entry in _entries(data, "boxes")]
    parts = {"bounds": box(data["bounds"], "bounds"), "boxes": boxes} | _ends(data)
    movers = {where: _mover(entry, where) for where, entry in _entries(data, "movers")}
    return parts | ({"movers": movers} if movers else {})


def _mover(entry: Any, where: str) -> tuple[list[Any], ...]:
    """The arguments of a `Mover`, in the file's frame."""
    check_entry(entry, where, ["track", "size", "speed"], ["region"])
    track = [_numbers(row, 4, at) for at, row in _entries(entry, "track", f"{where}.")]
    region = [_numbers(row, 3, at) for at, row in _entries(entry, "region", f"{where}.")]
    size, speed = (_numbers(entry[key], 3, f"{where}.{key}") for key in ("size", "speed"))
    return track, size, speed, region


def _rotorpy(data: Any) -> Parts:
    check_entry(data, "the world", ["bounds"], ["blocks", *_ENDS])

    def box(entry: Any, where: str) -> list[list[float]]:
        check_entry(entry, where, ["extents"])
        extents = _numbers(entry["extents"], 6, f"{where}.extents")
        return [list(map(pick, extents[0::2], extents[1::2])) for pick in (min, max)]

    boxes = [box(entry, where) for where, entry in _entries(data, "blocks")]
    return {"bounds": box(data["bounds"], "bounds"), "boxes": boxes} | _ends(data)


def _dynobench(data: Any, path: PathLike) -> Parts:
    check_entry(data, "the world", ["environment"], ["robots"])
    space = data["environment"]
    check_entry(space, "environment", ["min", "max"], ["obstacles"])
    low, high = (_numbers(space[key], 3, f"environment.{key}") for key in ("min", "max"))
    parts: Parts = {"bounds": _box(low, high, "environment"), "boxes": []}
    spheres = 0
    for where, entry in _entries(space, "obstacles", "environment."):
        if isinstance(entry, dict) and entry.get("type", "box") not in ("box", "sphere"):
            raise ValueError(
                f"{where} has the unknown shape {entry['type']!r:.40}, which is not read"
            )
        check_entry(entry, where, ["type", "center", "size"])
        centre = _numbers(entry["center"], 3, f"{where}.center")
        if entry["type"] == "box":
            halves = [edge / 2 for edge in _numbers(entry["size"], 3, f"{where}.size")]
        else:
            _numbers(entry["size"], 1, f"{where}.size", True)
            radius = max(_numbers(entry["size"], len(entry["size"]), f"{where}.size"))
            halves, spheres = [radius] * 3, spheres + 1
        low, high = ([c + s * h for c, h in zip(centre, halves, strict=True)] for s in (-1, 1))
        parts["boxes"].append(_box(low, high, f"{where}.size"))
    robots = _entries(data, "robots")
    for where, robot in robots[:1]:
        check_entry(robot, where, [], _ENDS)
        parts |= {k: _numbers(robot[k], 3, f"{where}.{k}", True) for k in _ENDS if k in robot}
        if len({len(robot[key]) for key in _ENDS if key in robot}) > 1:
            raise ValueError(f"{where}: start and goal differ in length (a decimal comma?)")
        for key in (key for key in _ENDS if key in robot):
            rest = _numbers(robot[key], len(robot[key]), f"{where}.{key}")[3:]
            if any(rest[4:] if rest[:4] in ([0, 0, 0, 1], [0, 0, 0, -1]) else rest):
                message = (
                    f"{path}: the {key} is not a level hover at rest; only its position is used"
                )
                warnings.warn(message, stacklevel=5)
    if spheres:
        warnings.warn(f"{path}: {spheres} sphere(s) enter as covering boxes", stacklevel=5)
    if len(robots) > 1:
        warnings.warn(f"{path}: only the first of {len(robots)} robots flies", stacklevel=5)
    return parts


def _entries(data: Any, key: str, prefix: str = "") -> list[tuple[str, Any]]:
    """A list's entries with their names. An absent or blank list is empty."""
    entries = data.get(key)
    if entries in (None, "", "null", "~"):
        return []
    if not isinstance(entries, list):
        raise ValueError(f"{prefix}{key} must be a list, not {entries!r:.60}")
    return [(f"{prefix}{key}[{index}]", entry) for index, entry in enumerate(entries)]


def _ends(data: Any) -> Parts:
    return {key: _numbers(data[key], 3, key) for key in _ENDS if data.get(key) is not None}


def _numbers(values: Any, count: int, where: str, more_allowed: bool = False) -> list[float]:
    """The first `count` of a list of finite numbers, which may be written as text."""
    if not isinstance(values, list):
        raise ValueError(f"{where} must be a list of {count} numbers, not {values!r:.60}")
    if len(values) < count or (len(values) > count and not more_allowed):
        flat = "; this looks like a 2D problem" if 3 * len(values) == 2 * count else ""
        raise ValueError(f"{where} has {len(values)} numbers, not {count}{flat}")
    numbers = []
    for value in values:
        try:
            numbers.append(float(value) if type(value) in (int, float, str) else math.nan)
        except (ValueError, OverflowError):
            numbers.append(math.nan)
        if not math.isfinite(numbers[-1]):
            raise ValueError(f"{where} holds {value!r:.40}, which is not a finite number")
    return numbers[:count]


def _box(low: list[float], high: list[float], where: str) -> list[list[float]]:
    for axis, a, b in zip("xyz", low, high, strict=True):
        if a > b:
            raise ValueError(f"{where} is inverted: {axis} runs from {a:g} down to {b:g}")
    return [low, high]
