"""STL meshes, text and binary."""

import io
import re
from array import array
from pathlib import Path

import numpy as np

from fastrack_gym.extras import require
from fastrack_gym.worlds.maps import surfaces
from fastrack_gym.worlds.maps.conversion import Conversion, Parts
from fastrack_gym.worlds.maps.text import check_complete, decode
from shields.arrays import Array

SETTINGS = surfaces.SETTINGS
_HEADER, _TRIANGLE = 84, 50  # Bytes.
# A name may hold keywords. It runs to the end of its line, or to a facet on that line.
_NAME = re.compile(r"solid(?:(?!facet\s+normal\s+[-+.\dn]|vertex(?:\s+\S+){3}\s+vertex\s).)*+")
_LOOP = re.compile(r"vertex\s++(\S++)\s++(\S++)\s++(\S++)\s++" * 3 + "end")


def read(file: Path, conversion: Conversion) -> Parts:
    """Every solid in the file. trimesh would pass over one that is cut off."""
    require("maps", "trimesh")
    from trimesh.exchange.stl import load_stl_binary

    raw = file.read_bytes()
    claimed, found = int.from_bytes(raw[80:_HEADER], "little"), (len(raw) - _HEADER) // _TRIANGLE
    if claimed != found and re.search(rb"(?is)solid.*facet", raw[:2048].replace(b"\0", b"")):
        vertices = _text_vertices(decode(file).lower())
        return surfaces.cover(vertices, np.arange(len(vertices)).reshape(-1, 3), conversion)
    if found < 0 or (claimed != found and raw[:5].lower() == b"solid" and raw[:84].isascii()):
        raise ValueError("the file is cut off, or holds no triangles")
    check_complete(found, claimed, "triangles")
    mesh = load_stl_binary(io.BytesIO(raw[: _HEADER + _TRIANGLE * found]))
    return surfaces.cover(mesh.get("vertices", np.empty((0, 3))), mesh.get("faces"), conversion)


def _text_vertices(text: str) -> Array:
    """(3 × facets, 3). Line ends mean no more than spaces, except that they end a name."""
    if not re.search(r"end ?solid(?:(?!outer\s+loop).)*\Z", text.rstrip("\0\x1a \t\n")[-2000:]):
        raise ValueError("the file is cut off: it does not end with 'endsolid'")
    text = _NAME.sub("\n", text).replace(",", ".").replace("−", "-")
    coordinates = array("d")
    try:
        for loop in _LOOP.finditer(text):
            coordinates.extend(map(float, loop.groups()))
    except ValueError:
        raise ValueError(f"a facet's vertices are not numbers: {loop[0]!r:.120}") from None
    facets = len(re.findall(r"end ?facet", text))
    if len(coordinates) != 9 * facets or text.count("vertex") != 3 * facets:
        raise ValueError("facets that do not have three vertices of three numbers are not read")
    return np.reshape(coordinates, (-1, 3))
