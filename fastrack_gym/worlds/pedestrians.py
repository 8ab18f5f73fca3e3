"""Recorded pedestrian tracks, in the text formats of the ETH and UCY data sets."""

import re
from typing import Any

import numpy as np

from fastrack_gym.delimited import RowError, Sheet, find_columns, without_comment
from fastrack_gym.worlds.limits import MAX_TRACK_ROWS
from fastrack_gym.worlds.movers import Mover
from shields.arrays import Array, finite
from shields.files import PathLike, read_text

MAX_BYTES = 200_000_000
# The columns of the frame, the person, x and y, by how many a row has.
_LAYOUTS = {8: (0, 1, 2, 4), 4: (0, 1, 2, 3)}
_NAMES = (
    ("frame", "frameid"),
    ("id", "agentid", "pedestrianid", "pedid"),
    ("x", "posx"),
    ("y", "posy"),
)
_COLUMNS = (
    "give 8 columns (frame id x z y vx vz vy), 4 (frame id x y), or a header that names frame, "
    "id, x and y"
)
_ROW = re.compile(r'(?=.*\d)[-+.\deE\s,;"]+$')


def load_pedestrians(
    path: PathLike,
    start: float = 0.0,
    size: Any = (0.6, 0.6, 1.9),
    speed: Any = (3.0, 3.0, 0.0),
    height: float = 2.2,
    frame_rate: float = 25.0,
) -> list[Mover]:
    """A `Mover` for each person who is still there at `start`, standing on the floor at z = 0.

    Args:
        path: Rows of `frame id x z y vx vz vy`, as in an obsmat.txt, or of `frame id x y`, in
            metres. With a header that names `frame`, `id`, `x` and `y`, any columns will do.
        start: The episode begins this many seconds after the first frame.
        size: A person's box.
        speed: The limit on each axis, in m/s. A track that passes it is refused.
        height: The top of the people's region, which has no other side.
        frame_rate: Frames in a second.
    """
    start, rate = float(finite(start, (), "start")), float(finite(frame_rate, (), "frame_rate"))
    if rate <= 0:
        raise ValueError(f"frame_rate must be above 0, not {rate:g}")
    middle, top = finite(size, (3,), "size")[2] / 2, float(finite(height, (), "height"))
    if top < 2 * middle:
        raise ValueError(f"height {top:g} m is less than a person's, {2 * middle:g} m")
    region, text = [[-np.inf] * 3, [np.inf, np.inf, top]], read_text(path, MAX_BYTES)
    # Check the arguments first, so that a bad one is not blamed on a row.
    Mover([[0, 0, 0, middle]], size, speed, region)
    try:
        table = _table(text)
        table[:, 0] = (table[:, 0] - table[:, 0].min()) / rate - start
        if (last := table[:, 0].max()) < 0:
            raise ValueError(f"start is {start:g} s, but the recording lasts {last + start:g} s")
        table = table[np.lexsort([table[:, 0], table[:, 1]])]
        each = np.split(table, np.flatnonzero(np.diff(table[:, 1])) + 1)
        people = [_person(rows, middle, size, speed, region) for rows in each]
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    return [person for person in people if person.track[-1, 0] >= 0]


def _person(rows: Array, middle: float, *arguments: Any) -> Mover:
    try:
        return Mover(np.column_stack([rows[:, [0, 2, 3]], np.full(len(rows), middle)]), *arguments)
    except ValueError as error:
        cause = re.sub(
            r"row (\d+) of the track", lambda at: f"line {rows[int(at[1]), 4]:.0f}", str(error)
        )
        advice = "; check `speed` and `frame_rate`, and that it is in metres" * ("m/s" in cause)
        raise ValueError(f"person {rows[0, 1]:g}: {cause}{advice}") from None


def _table(text: str) -> Array:
    """(rows, 5): the frame, the person, x, y and the line's number."""
    sheet = _find_sheet(text)
    if not sheet.sample:
        raise ValueError("it holds no tracks: rows of frame, id, x and y")
    for line in sheet.title if not sheet.names else ():
        if without_comment(line):
            raise ValueError(f"the line {line!r:.60} is not a row; {_COLUMNS}")
    columns = [at for spellings in _NAMES for at in sheet.find(*spellings)[:1]]
    if not (columns := columns or [*_LAYOUTS.get(sheet.width, ())]):
        raise ValueError(f"line {sheet.first_line} has {sheet.width} columns; {_COLUMNS}")
    try:
        values, lines = sheet.read(columns)
    except RowError as error:
        if error.cell is None:
            cause = f"has {len(error.cells)} columns, not {sheet.width}"
        else:
            cause = f"holds {error.cell!r:.40}, which is not a finite number"
        raise ValueError(f"line {error.line} {cause}") from None
    for row, at in np.argwhere(~np.isfinite(values))[:1]:
        raise ValueError(f"line {lines[row]} holds '{values[row, at]}', not a finite number")
    if len(values) > MAX_TRACK_ROWS:
        raise ValueError(f"it passes the limit of {MAX_TRACK_ROWS:,} rows")
    return np.column_stack([values, lines])


def _find_sheet(text: str) -> Sheet:
    """A title may hold numbers, but a line of numbers alone is a row, and is never passed over."""
    known = [name for spellings in _NAMES for name in spellings]
    sheet = find_columns(text, known, below_numbers=True)
    named = all(sheet.find(*names) for names in _NAMES) and not any(map(_ROW.match, sheet.title))
    if named and sheet.sample and sum(map(bool, sheet.names)) != sum(map(bool, sheet.sample[0])):
        # A comment may only speak of the columns.
        named = (
            not text.split("\n", sheet.header_line)[sheet.header_line - 1].lstrip().startswith("#")
        )
    return sheet if named else find_columns(text, ())
