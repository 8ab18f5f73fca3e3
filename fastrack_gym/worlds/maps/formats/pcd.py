"""The Point Cloud Library's files: text, binary and compressed."""

import io
import re
import struct
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fastrack_gym.extras import require
from fastrack_gym.worlds.maps import surfaces
from fastrack_gym.worlds.maps.conversion import Conversion, Parts
from fastrack_gym.worlds.maps.text import as_bytes, check_complete, read_rows
from shields.arrays import Array

SETTINGS = surfaces.SETTINGS
_MAX_COLUMNS = 10_000
_MAX_UNPACKED = 2_000_000_000  # Bytes.


def read(file: Path, conversion: Conversion) -> Parts:
    """The fields x, y and z. As in PCL, the viewpoint does not move them."""
    require("maps", "pypcd4")
    return surfaces.cover(_points(as_bytes(file)), None, conversion)


def _check_viewpoint(words: Sequence[str]) -> None:
    """It is the sensor's pose. The file does not say whether its points are in that frame."""
    pose = [abs(float(word)) for word in words]
    if pose and not (len(pose) == 7 and np.allclose(pose, [0, 0, 0, 1, 0, 0, 0], atol=1e-6)):
        warnings.warn(
            f"the VIEWPOINT {' '.join(words)!r:.80} is not read, and the points stay as they are; "
            "if they are in the sensor's frame, transform them first",
            stacklevel=2,
        )


def _plain(given: dict[str, list[str]]) -> dict[str, list[str]]:
    """The header as pypcd4 can read it: the other fields get plain names and types."""
    fields = [name.lower() for name in given.get("FIELDS", given.get("COLUMNS", []))]
    if not {*"xyz"} <= {*fields}:
        raise ValueError("the header's FIELDS must include x, y and z")
    # Before version 0.7, these could be left out.
    sizes, types = given.get("SIZE", ["4"] * len(fields)), given.get("TYPE", ["F"] * len(fields))
    counts = given.get("COUNT", ["1"] * len(sizes))
    points = given.get("POINTS") or [str(int(given["WIDTH"][0]) * int(given.get("HEIGHT", "1")[0]))]
    # A name with a space counts as two, which does no harm after x, y and z.
    if not len(sizes) == len(types) == len(counts) <= len(fields) or (
        len(fields) > len(sizes) and {*fields[:3]} != {*"xyz"}
    ):
        raise ValueError("the header's FIELDS, SIZE, TYPE and COUNT differ in length")
    if any(fields.count(axis) > 1 or int(counts[fields.index(axis)]) != 1 for axis in "xyz"):
        raise ValueError("points with more than one x, y or z are not read")
    axes = {fields.index(axis): axis for axis in "xyz"}
    return {
        "FIELDS": [axes.get(at, f"other{at}") for at in range(len(sizes))],
        "SIZE": sizes,
        "TYPE": [kind.upper() if at in axes else "U" for at, kind in enumerate(types)],
        "COUNT": counts,
        "WIDTH": points,
        "POINTS": points,
        "DATA": [given["DATA"][0].lower()],
    }


def _points(raw: bytes) -> Array:
    from pypcd4 import MetaData, PointCloud

    if not (end := re.search(rb"^[ \t]*DATA[ \t]+\w+[ \t\r]*\n", raw[:65536], re.M)):
        raise ValueError("not a PCD file, or cut off in its header: there is no DATA line")
    rows = [
        re.sub(rb"(^|\s)#(\s.*|$)", b"", line).split() for line in raw[: end.end()].splitlines()
    ]
    words = [[word.decode("latin-1") for word in row] for row in rows if row]
    given = {key.upper(): values for key, *values in words}
    _check_viewpoint(given.get("VIEWPOINT", ()))
    header = MetaData.parse_header([" ".join([key, *v]) for key, v in _plain(given).items()])
    if sum(header.count) > _MAX_COLUMNS:
        raise ValueError(f"a point has more than the limit of {_MAX_COLUMNS:,} values")
    body, size = raw[end.end() :], header.build_dtype().itemsize
    if not header.points:
        return np.empty((0, 3))
    if header.data == "ascii":
        if not body.strip():
            check_complete(0, header.points, "points")
        last = sum(header.count) - 1  # Read only to find a row that is cut off.
        columns = [sum(header.count[: header.fields.index(axis)]) for axis in "xyz"]
        points = read_rows(io.TextIOWrapper(io.BytesIO(body), "latin-1"), [*columns, last])
        check_complete(len(points), header.points, "points")
        return points[:, :3]
    found = len(body) // size
    if header.data == "binary":  # PCL pads with zeros.
        found = (
            found if body[header.points * size :].strip(b"\0\r\n") else min(found, header.points)
        )
    else:
        packed, unpacked = struct.unpack_from("<II", body)
        check_complete(min(len(body) - 8, packed), packed, "compressed bytes")
        if body[8 + packed :].strip(b"\0\r\n"):
            raise ValueError("the data that follow the compressed points are not read")
        if unpacked > min(100 * packed, _MAX_UNPACKED):  # LZF packs at most 88 bytes into one.
            raise ValueError(f"{packed:,} bytes claim to unpack to {unpacked:,}, past the limit")
        found = unpacked // size
    check_complete(found, header.points, "points")
    surfaces.check_count(found, "points")
    stream = io.BytesIO(header.compose_header().encode() + body)
    del body
    table = PointCloud.from_fileobj(stream).pc_data  # type: ignore[arg-type]
    return np.column_stack([table[axis] for axis in "xyz"])
