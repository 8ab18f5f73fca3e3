"""Wavefront meshes.

Not read with trimesh, which drops lines that are indented or split by tabs, and misplaces faces
that count their vertices backwards. Either would lose obstacles in silence.
"""

import re
import warnings
from array import array
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np

from fastrack_gym.delimited import lines, to_number
from fastrack_gym.worlds.maps import surfaces
from fastrack_gym.worlds.maps.conversion import Conversion, Parts
from fastrack_gym.worlds.maps.polygons import triangulate
from fastrack_gym.worlds.maps.text import decode

SETTINGS = surfaces.SETTINGS
_LEAST = {"v": 3, "f": 3, "fo": 3, "l": 2, "p": 1}  # The statements that are read, and their words.
# Free-form curves and surfaces, new and old, and what brings in another file or a command's output.
_REFUSED = re.compile("surf|curv|bsp|bzp|cdc|cdp|call|csh")
# Names, looks, and what has a meaning only for a refused statement.
_IGNORED = re.compile(
    "g|s|mg|usemtl|mtllib|usemap|maplib|bevel|[cd]_interp|lod|shadow_obj|trace_obj|[cs]tech|"
    "v[tncwp]|t|cstype|deg|bmat|step|curv2|parm|trim|hole|scrv|sp|end|con|res"
)


def read(file: Path, conversion: Conversion) -> Parts:
    """Faces, lines and points. An object with none of those is a cloud. Opens no other file."""
    coordinates, corners, sizes, objects = array("d"), array("q"), array("q"), [0]
    weighted = False
    for number, kind, words in _statements(decode(file)):
        if kind == "o":
            objects.append(len(coordinates) // 3)
            continue
        try:
            if len(words) < _LEAST[kind]:
                raise ValueError
            if kind == "v":
                coordinates.extend(map(to_number, words[:3]))
                weighted = weighted or (len(words) == 4 and words[3].rstrip("0.") != "1")
                continue
            indices = [int(word.partition("/")[0]) for word in words]
        except ValueError:
            line = " ".join([kind, *words])
            raise ValueError(f"line {number} is cut off or is not numbers: {line!r:.60}") from None
        indices = [i + len(coordinates) // 3 if i < 0 else i - 1 for i in indices]
        if kind in ("f", "fo"):
            corners.extend(indices)
            sizes.append(len(indices))
            continue
        for piece in pairwise(indices) if kind == "l" else zip(indices):
            corners.extend(piece)
            sizes.append(len(piece))
    if weighted:
        warnings.warn(f"{file}: a vertex's fourth number is not read as a divisor", stacklevel=2)
    vertices = np.reshape(coordinates, (-1, 3))
    if not corners:
        return surfaces.cover(vertices, None, conversion)
    surfaces.check_indices(np.asarray(corners), len(vertices))
    owners = np.searchsorted(objects, np.arange(len(vertices)), "right")
    bare = np.flatnonzero(~np.isin(owners, owners[corners]))
    elements = np.append(corners, bare), np.append(sizes, np.ones_like(bare))
    return surfaces.cover(*triangulate(vertices, *elements), conversion)


def _statements(text: str) -> Iterator[tuple[int, str, list[str]]]:
    """The line, keyword and other words of each statement that gives a shape or begins an object.

    A backslash continues a line. After a comment or a name it may instead be the end of a path, or
    half of a Japanese character, so there a line that is a statement itself is not swallowed.
    """
    begun, after_name = "", False
    for number, line in enumerate(lines(text + "\n\n"), 1):
        code = begun + line.partition("#")[0].replace("\ufeff", "")
        kind, *words = code.lower().split() or [""]
        continued = "\\" in line and line.rstrip().endswith("\\")
        if continued and "#" not in line and (kind in _LEAST or kind.rstrip("\\") in _LEAST):
            begun = code.rstrip()[:-1] + " "
            continue
        if kind in _LEAST or kind == "o":
            yield number, kind, words
        elif not _IGNORED.fullmatch(kind) and (
            _REFUSED.fullmatch(kind) or (re.search(r"\d", code) and not after_name)
        ):
            raise ValueError(f"line {number}: {kind!r:.30} is not read; export plain faces")
        begun, after_name = "", continued
