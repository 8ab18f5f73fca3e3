"""PLY point clouds and meshes, text and binary.

Not read with trimesh, which takes a cut-off text file for a whole one, and refuses binary faces
that mix triangles and quadrilaterals.
"""

import re
import struct
import warnings
from array import array
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fastrack_gym.delimited import lines
from fastrack_gym.worlds.maps import surfaces
from fastrack_gym.worlds.maps.conversion import Conversion, Parts
from fastrack_gym.worlds.maps.polygons import runs, triangulate
from fastrack_gym.worlds.maps.text import as_bytes, check_complete, read_rows
from shields.arrays import Array

SETTINGS = surfaces.SETTINGS
_ORDERS = {"ascii": "", "binary_little_endian": "<", "binary_big_endian": ">"}
_NAMES = (
    "char uchar short ushort int uint float double",
    "int8 uint8 int16 uint16 int32 uint32 float32 float64",
)
_CODES = {n: c for names in _NAMES for n, c in zip(names.split(), "bBhHiIfd", strict=True)}
_CODES |= {"int64": "q", "uint64": "Q"}
_INDICES = "vertex_indices", "vertex_index"
_ENDS = "vertex1", "vertex2"
_JOINING = "face", "edge", "tristrips"  # The elements that join vertices.
_NO_SHAPE = re.compile(r"camera|sensor|range_grid|.*(material|texture|colou?r).*")
_SHAPE = re.compile(r"(.*_)?[xyz]\d?|.*(vert|ind[ei]|radius|size).*|[vp]_?\d")  # Of a property.


class _Element(NamedTuple):
    """A table. A property has one `struct` code, or two for a list: its length's and its items'."""

    name: str
    rows: int
    properties: dict[str, str]


class _Lists(NamedTuple):
    """Lists of vertices: all their indices, end to end, and each one's length."""

    indices: Array
    sizes: Array


def read(file: Path, conversion: Conversion) -> Parts:
    """Faces, triangle strips and edges. With no faces or strips, every vertex is a point."""
    vertices, elements, is_mesh = np.empty((0, 3)), list[_Lists](), False
    for name, table in _tables(as_bytes(file)):
        if not isinstance(table, _Lists):
            vertices = table
            continue
        if (table.indices % 1).any():
            raise ValueError(f"the indices of a {name} must be whole numbers")
        is_mesh |= name != "edge" and len(table.indices) > 0
        elements.append(table if name == "face" else _unchain(table, 2 if name == "edge" else 3))
    if not any(len(lists.indices) for lists in elements):
        return surfaces.cover(vertices, None, conversion)
    if not is_mesh:
        points = np.flatnonzero(np.isfinite(vertices).all(axis=1))
        elements.append(_Lists(points, np.ones_like(points)))
    corners, sizes = map(np.concatenate, zip(*elements, strict=True))
    return surfaces.cover(*triangulate(vertices, corners, sizes), conversion)


def _unchain(chains: _Lists, size: int) -> _Lists:
    """The segments (size 2) of paths, or the triangles (3) of strips. An index of -1 restarts."""
    indices = np.insert(chains.indices.astype(np.int64), np.cumsum(chains.sizes), -1)
    pieces = runs(indices, size)
    pieces = pieces[(pieces != -1).all(axis=1)]
    return _Lists(pieces.ravel(), np.full(len(pieces), size))


def _tables(raw: bytes) -> Iterator[tuple[str, Array | _Lists]]:
    """The (n, 3) vertices, and the lists of each element that joins them."""
    if not raw.lstrip().lower().startswith(b"ply"):
        raise ValueError("not a PLY file")
    if not (end := re.search(rb"^[ \t]*end_header[ \t\r]*\n", raw[: 1 << 20], re.M)):
        raise ValueError("the file is cut off in its header")
    order, elements = _header(raw[: end.start()].decode("latin-1"))
    if order:
        return _binary(raw, end.end(), order, elements)
    return _text(raw.decode("latin-1"), end.end(), elements)


def _header(text: str) -> tuple[str, list[_Element]]:
    """The byte order, empty for text, and the elements that have rows."""
    order, elements = "", []
    for line in text.lower().split("\n"):
        try:
            match line.split():
                case ["format", name, *_]:
                    order = _ORDERS[name]
                case ["element", name, rows] if rows.isdecimal():
                    elements.append(_Element(name, int(rows), {}))
                case ["property", "list", length, item, name] if (
                    name not in elements[-1].properties
                ):
                    elements[-1].properties[name] = _CODES[length] + _CODES[item]
                case ["property", item, name] if name not in elements[-1].properties:
                    elements[-1].properties[name] = _CODES[item]
                case ["element" | "property", *_]:
                    raise LookupError
        except LookupError:
            raise ValueError(f"the header's line {line.strip()!r:.60} is not understood") from None
    elements = [element for element in elements if element.rows]
    if sum(element.name == "vertex" for element in elements) > 1:
        raise ValueError("a second element 'vertex' is not read")
    for element in elements:
        _check(element)
    return order, elements


def _check(element: _Element) -> None:
    """Refuse an element that may hold a shape, unless it is read. Warn of an unknown one."""
    name, _, properties = element
    lists = {key for key, codes in properties.items() if len(codes) > 1}
    message = f"the element {name!r:.40} is not read"
    if name == "vertex":
        if lists or not {*"xyz"} <= {*properties}:
            raise ValueError("vertices that lack x, y or z, or that hold a list, are not read")
        if {"scale_0", "rot_0"} <= {*properties} or "radius" in properties:
            warnings.warn("the sizes of splats are not read: each is a point", stacklevel=2)
    elif name in _JOINING:
        if not (lists & {*_INDICES} or (name == "edge" and {*_ENDS} <= {*properties} - lists)):
            raise ValueError(f"{message} without the list vertex_indices")
    elif not _NO_SHAPE.fullmatch(name):
        if any(map(_SHAPE.fullmatch, properties)):
            raise ValueError(f"{message}; export plain faces")
        warnings.warn(message, stacklevel=2)


def _lists(rows: Iterable[dict[str, Sequence[Any]]]) -> _Lists:
    indices, sizes = array("d"), array("q")
    for row in rows:
        found = [row[key] for key in _INDICES if key in row]
        for values in found or [[*row[_ENDS[0]], *row[_ENDS[1]]]]:
            indices.extend(map(float, values))
            sizes.append(len(values))
    return _Lists(np.asarray(indices), np.asarray(sizes))


def _text(text: str, start: int, elements: list[_Element]) -> Iterator[tuple[str, Array | _Lists]]:
    total = sum(1 for line in lines(text, start) if line.strip("\x1a \t\r"))
    check_complete(total, sum(element.rows for element in elements), "rows")
    rest = filter(str.strip, lines(text, start))
    for name, count, properties in elements:
        rows = islice(rest, count)
        if name == "vertex":
            columns = [[*properties].index(axis) for axis in "xyz"]
            vertices = read_rows(rows, [*columns, len(properties) - 1])[:, :3]
            check_complete(len(vertices), count, "vertices")
            yield name, vertices
        elif name in _JOINING:
            yield name, _lists(_text_row(row, name, properties) for row in rows)
        else:
            deque(rows, maxlen=0)


def _text_row(line: str, name: str, properties: dict[str, str]) -> dict[str, Sequence[str]]:
    """Each property's words. Those that are not indices may be missing from the row's end."""
    words, at, row = line.split(), 0, dict[str, Sequence[str]]()
    for key, codes in properties.items():
        is_list = len(codes) > 1
        length = int(words[at]) if is_list and at < len(words) else 1
        at += is_list + length
        if length < 0 or (at > len(words) and key in _INDICES + _ENDS):
            raise ValueError(f"a {name} is cut off: {line!r:.60}")
        row[key] = words[at - length : at]
    return row


def _binary(
    raw: bytes, at: int, order: str, elements: list[_Element]
) -> Iterator[tuple[str, Array | _Lists]]:
    def uneven_rows(element: _Element) -> Iterator[dict[str, Sequence[Any]]]:
        nonlocal at
        for _ in range(element.rows):
            row, at = _row(raw, at, order, element.properties)
            yield row

    for element in elements:
        name, count, properties = element
        least = struct.calcsize(order + "".join(codes[0] for codes in properties.values()))
        check_complete(min((len(raw) - at) // max(least, 1), count), count, f"{name} rows")
        if (table := _even_rows(raw, at, order, element)) is None:
            if name in _JOINING:
                yield name, _lists(uneven_rows(element))
            else:
                deque(uneven_rows(element), maxlen=0)
            continue
        at += table.nbytes
        if name == "vertex":
            yield name, np.column_stack([table[axis] for axis in "xyz"])
        elif name in _JOINING:
            found = [table[key] for key in _INDICES if key in properties]
            for rows in found or [np.column_stack([table[key] for key in _ENDS])]:
                yield name, _Lists(rows.ravel(), np.full(count, rows.shape[1]))
    if raw[at:].strip(b"\0\r\n "):
        raise ValueError(f"the file does not match its header: {len(raw) - at:,} bytes are left")


def _even_rows(raw: bytes, at: int, order: str, element: _Element) -> Array | None:
    """The rows as a structured array, if every row's lists are as long as the first's."""
    first, lengths = _row(raw, at, order, element.properties)[0], {}
    fields: list[tuple[str, str, tuple[int, ...]]] = []
    for key, codes in element.properties.items():
        shape = (len(first[key]),) if len(codes) > 1 else ()
        if shape:
            lengths[f"{key} length"] = shape[0]
            fields.append((f"{key} length", order + codes[0], ()))
        fields.append((key, order + codes[-1], shape))
    if element.rows * np.dtype(fields).itemsize > len(raw) - at:
        return None
    table = np.frombuffer(raw, fields, element.rows, at)
    return table if all((table[key] == length).all() for key, length in lengths.items()) else None


def _row(
    raw: bytes, at: int, order: str, properties: dict[str, str]
) -> tuple[dict[str, Sequence[Any]], int]:
    """One row's values, and the offset past it."""
    row: dict[str, Sequence[Any]] = {}
    try:
        for key, codes in properties.items():
            row[key] = struct.unpack_from(order + codes[0], raw, at)
            at += struct.calcsize(order + codes[0])
            if len(codes) > 1:
                items = f"{order}{row[key][0]}{codes[1]}"
                row[key], at = struct.unpack_from(items, raw, at), at + struct.calcsize(items)
    except struct.error:
        raise ValueError("the file is cut off") from None
    return row, at
