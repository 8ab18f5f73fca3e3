"""Point clouds as rows of text."""

import re
import warnings
from pathlib import Path

import numpy as np

from fastrack_gym.delimited import (
    RowError,
    Sheet,
    find_columns,
    is_number,
    plain_name,
    split,
    without_comment,
)
from fastrack_gym.worlds.maps import surfaces
from fastrack_gym.worlds.maps.conversion import Conversion, Parts
from fastrack_gym.worlds.maps.text import check_complete, decode
from shields.arrays import Array

SETTINGS = surfaces.SETTINGS
_FORMS = "{}", "pos{}", "position{}", "point{}", "p{}", "{}pos", "{}coord", "coord{}", "{}m"
_HEIGHTS = "elevation", "elev", "height", "h", "altitude", "alt", "up", "u"
_AXES = (
    [*(form.format("x") for form in _FORMS), "points0", "easting", "east", "e"],
    [*(form.format("y") for form in _FORMS), "points1", "northing", "north", "n"],
    [*(form.format("z") for form in _FORMS), "points2", *_HEIGHTS],
)
_ANGLES = {"lat", "latitude", "lon", "long", "lng", "longitude"}
_OTHERS = {"id", "index", "point", "time", "t", "timestamp", "intensity", "i", "nx", "ny", "nz"}
_OTHERS |= {"r", "g", "b", "red", "green", "blue"}
_BOX = re.compile(r"(half|size|extent|dim|length|min|max)+[xyz]|[xyz](half|size|extent|min|max|2)+")
_KNOWN = {name for names in _AXES for name in names} | _ANGLES | _OTHERS
_KNOWN |= {form.format(axis) for form in ("{}min", "min{}", "{}1", "{}2") for axis in "xyz"}
_COUNT = re.compile(r'^[ \t"]*+(\d++)[ \t,;"]*+$', re.M)
_FOREIGN = re.compile(r"\W*(ncols\s+\d|[cn]?off\s*$|ply\s*$|vtk datafile|fields\s+\w+\s)", re.I)
_UNITS = {"mm": 0.001, "cm": 0.01, "km": 1000, "in": 0.0254, "ft": 0.3048, "feet": 0.3048}
_ADVICE = "add a header that names the columns x, y and z"


def read(file: Path, conversion: Conversion) -> Parts:
    """The columns that a header calls x, y and z, or else the first three."""
    return surfaces.cover(_points(decode(file), conversion), None, conversion)


def _points(text: str, conversion: Conversion) -> Array:
    sheet = find_columns(text, _KNOWN)
    if not sheet.sample:
        raise ValueError(f"the file holds no row that starts with three numbers; {_ADVICE}")
    counts = _check_title(sheet)
    if len(counts) == 1 and text.count("\n") > counts[0] + sheet.first_line:
        # Leica's .pts may hold several scans, each below its own count.
        counts = [*map(int, _COUNT.findall(text))]
        sheet = find_columns(_COUNT.sub("", text), _KNOWN)
    columns, named = _columns(sheet)
    if named and conversion.scale is None and (unit := sheet.unit(columns[0])) in _UNITS:
        advice = f"give scale={_UNITS[unit]} (--scale {_UNITS[unit]})"
        warnings.warn(f"the header says {unit}, but it is read as metres; {advice}", stacklevel=2)
    # A row must reach as far as the first row's last number, or else it is cut off.
    width = _last_number(sheet.sample[0])
    try:
        points = sheet.read(columns, least_width=width)[0]
    except RowError as error:
        raise ValueError(f"a row of points is cut off or is not numbers: {error}") from None
    if counts:
        check_complete(len(points), sum(counts), "points")
    if not named and width > 3 and len(points) > 2:
        steps, fourth = np.diff(points[:, 0]), [row[3] for row in sheet.sample if len(row) > 3]
        measured = (points[:, 1:] % 1).any(axis=0).all() and re.search(r"[.,]\d", "".join(fourth))
        if measured and (steps > 0).all() and not (points[:, 0] % 1).any():
            raise ValueError(
                f"rows that seem to start with a point's number are not read; {_ADVICE}"
            )
    return points


def _last_number(cells: list[str]) -> int:
    """Its place in the row, counted from 1."""
    return max((at for at, cell in enumerate(cells, 1) if is_number(cell)), default=0)


def _check_title(sheet: Sheet) -> list[int]:
    """Refuse a title that is a damaged row, or another format's. Return the count, if it is one."""
    title = [line for line in sheet.title if line.strip(' \t,;"')]
    counts = [int(match[1]) for line in title if (match := _COUNT.match(line))]
    is_ptx = len(counts) == 2 and [*map(len, sheet.sample[:8])] == [3] * 4 + [4] * 4
    if is_ptx or any(map(_FOREIGN.match, title)):
        raise ValueError(
            f"files that start with {title[0]!r:.40} are not read as rows of points: give the "
            "file its format's own suffix, or export rows of x, y and z"
        )
    title = [line for line in title if without_comment(line.lstrip('"'))]
    for line in title:
        numeric = [is_number(cell) for cell in split(line) if cell]
        if sum(numeric) > 1 and 2 * sum(numeric) >= len(numeric):
            raise ValueError(
                f"a row needs three numbers at its start, not {line!r:.60}; or {_ADVICE}"
            )
    return counts if len(title) == 1 else []


def _columns(sheet: Sheet) -> tuple[list[int], bool]:
    """Those of x, y and z, and whether the header gave them."""
    heading = [line for line in sheet.title if line.strip()][-1:]
    guessed = split(heading[0], sheet.separator) if heading else []
    if len(guessed) != len(sheet.sample[0]) or any(map(is_number, guessed)):
        guessed = []  # Otherwise it is a header too, of names that are not known.
    names = [plain_name(name) for name in sheet.names or guessed]
    if sum(bool(_BOX.fullmatch(name)) for name in names) > 1:
        raise ValueError("boxes in columns are not read; write them as a world's JSON")
    for name in sorted({*names} & {"radius", "diameter", "size", "width"}):
        warnings.warn(f"the column {name!r} is not read: each row is a point", stacklevel=2)
    found = [sheet.find(*spellings) for spellings in _AXES]
    filled = sorted({at for row in sheet.sample for at, cell in enumerate(row) if cell})
    if all(found):
        if any(len(places) > 1 for places in found):
            raise ValueError("rows with more than one x, y or z are not read; keep one of each")
        columns, first = [places[0] for places in found], sheet.sample[0]
        if _last_number(first) <= len(names) and sheet.width <= len(first):
            return columns, True
        # Words in a comment, or names that hold spaces, do not line up with the columns.
        if columns != [*range(columns[0], columns[0] + 3)] or _OTHERS & {*names[: columns[0]]}:
            raise ValueError(
                f"line {sheet.header_line} has {sheet.width} names for {len(first)} columns"
            )
    elif _ANGLES & {*names}:
        raise ValueError("latitude and longitude are not read; project them to metres, as UTM does")
    elif len(names) == len(sheet.sample[0]) and (names[0] in _OTHERS or {*"xyz"} & {*names}):
        raise ValueError(f"the header does not name all of x, y and z: {' '.join(names)!r:.80}")
    if len(filled) < 3:
        raise ValueError(f"a row needs three numbers, not {' '.join(sheet.sample[0])!r:.60}")
    return filled[:3], False
