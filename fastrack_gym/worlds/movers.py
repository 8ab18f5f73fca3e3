"""Obstacles that move, and their tracks as the kernels read them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fastrack_gym.worlds.limits import MAX_COORDINATE, MAX_MOVERS, MAX_TRACK_ROWS
from shields import MoverLimits
from shields.arrays import Array, finite, frozen
from shields.compiled import inlined, kernel

FIRST, LAST, KIND = range(3)  # Columns of Tracks.spans.
_ROUNDING = 1e-9  # m


@dataclass(frozen=True, eq=False, init=False)
class Mover:
    """A box whose centre follows a track. The shield knows its limits, and never its track.

    Attributes:
        track: (rows, 4): times in seconds from the episode's start, each with the centre's x, y
            and z. It moves linearly between rows, and exists from the first time to the last.
        size: (3,): the box's edges, in metres.
        speed: (3,): its limit on each axis, in m/s.
        region: (2, 3): low and high corners of a box that its own never leaves, or None.
    """

    track: Array
    size: Array
    speed: Array
    region: Array | None

    def __init__(self, track: Any, size: Any, speed: Any, region: Any = None) -> None:
        size = finite(size, (3,), "a mover's size")
        if (size < 0).any():
            raise ValueError(f"a mover's size must not be negative: {size.tolist()}")
        limits = MoverLimits(speed, region).rows(3)
        rows = _checked_track(track, size, limits)
        parts = rows, size, limits[0], None if region is None else limits[1:]
        for name, value in zip(self.__annotations__, parts, strict=True):
            object.__setattr__(self, name, value if value is None else frozen(value))

    @property
    def limits(self) -> MoverLimits:
        """What a `Filter` or an `Autopilot` is told of it beforehand."""
        return MoverLimits(self.speed, self.region)

    def box(self, time: float) -> Array | None:
        """(2, 3): its low and high corners at a time, or None if it does not exist then."""
        times, *coordinates = self.track.T
        if not times[0] <= time <= times[-1]:
            return None
        return [np.interp(time, times, x) for x in coordinates] + np.outer([-0.5, 0.5], self.size)

    def as_lists(self) -> dict[str, Any]:
        """Its arguments, for JSON. An infinite side of its region is written as far away."""
        parts = {name: value for name, value in vars(self).items() if value is not None}
        return {name: np.nan_to_num(value).tolist() for name, value in parts.items()}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Mover) and self.as_lists() == other.as_lists()

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An unpickled array could be written to, past the checks of its limits."""
        vars(self).update({name: v if v is None else frozen(v) for name, v in state.items()})

    def __deepcopy__(self, memo: Any) -> "Mover":
        return self


def _checked_track(track: Any, size: Array, limits: Array) -> Array:
    if not (hasattr(track, "__len__") and 0 < len(track) <= MAX_TRACK_ROWS):
        raise ValueError(
            f"a track must be 1 to {MAX_TRACK_ROWS:,} rows of [t, x, y, z], not {track!r:.60}"
        )
    try:
        rows = finite(track, (len(track), 4), "the track")
    except ValueError:  # Go through them singly, to name the one at fault.
        rows = np.array(
            [finite(row, (4,), f"row {at} of the track") for at, row in enumerate(track)]
        )
    centres, steps = rows[:, 1:], np.diff(rows, axis=0)
    for row in np.flatnonzero((np.abs(centres) > MAX_COORDINATE).any(axis=1))[:1]:
        raise ValueError(f"row {row} of the track passes the limit of {MAX_COORDINATE:,.0f} m")
    for row in np.flatnonzero(steps[:, 0] <= 0)[:1] + 1:
        raise ValueError(
            f"row {row} of the track is at {rows[row, 0]:g} s, which is not after the "
            f"{rows[row - 1, 0]:g} s of the row before"
        )
    for row, axis in np.argwhere(np.abs(steps[:, 1:]) > steps[:, :1] * limits[0] + _ROUNDING)[:1]:
        speed = abs(steps[row, 1 + axis]) / steps[row, 0]
        raise ValueError(
            f"row {row + 1} of the track is reached at {speed:.4g}"
            f" m/s along {'xyz'[axis]}, above the mover's speed of {limits[0, axis]:g} m/s"
        )
    beyond = np.maximum(limits[1] - (centres - size / 2), centres + size / 2 - limits[2])
    for row, axis in np.argwhere(beyond > _ROUNDING)[:1]:
        raise ValueError(
            f"row {row} of the track puts the mover's box {beyond[row, axis]:.4g} m outside its "
            f"region, along {'xyz'[axis]}"
        )
    return rows


def checked_movers(movers: Any) -> tuple[Mover, ...]:
    """A world's movers."""
    if not (isinstance(movers, Sequence) and all(isinstance(one, Mover) for one in movers)):
        raise ValueError(f"movers must be a list of fastrack_gym.Mover, not {movers!r:.60}")
    if len(movers) > MAX_MOVERS or sum(len(one.track) for one in movers) > MAX_TRACK_ROWS:
        raise ValueError(f"a world has at most {MAX_MOVERS:,} movers and {MAX_TRACK_ROWS:,} rows")
    return tuple(movers)


class Tracks(NamedTuple):
    """A world's movers.

    Attributes:
        rows: (rows, 4): all their tracks, end to end.
        spans: (movers, 3): each one's first and last row, and its index in `limits`.
        halves: (movers, 3): half of each one's size.
        limits: (kinds, 3, 3): the speed and region of each kind. Equal limits make one kind.
    """

    rows: Array
    spans: Array
    halves: Array
    limits: Array

    def kinds(self) -> list[MoverLimits]:
        """The limits, as a `Filter` takes them."""
        return [MoverLimits(rows[0], rows[1:]) for rows in self.limits]


def make_tracks(movers: Sequence[Mover]) -> Tracks:
    """For any number of movers, even none."""
    anywhere = np.outer([-np.inf, np.inf], np.ones(3))
    each = [(m.speed, *(anywhere if m.region is None else m.region)) for m in movers]
    limits, kinds = np.unique(np.reshape(each, (-1, 9)), axis=0, return_inverse=True)
    edges = np.cumsum([0, *(len(mover.track) for mover in movers)])
    return Tracks(
        rows=np.concatenate([np.zeros((0, 4)), *(mover.track for mover in movers)]),
        spans=np.column_stack([edges[:-1], edges[1:] - 1, kinds.ravel()]).astype(np.int64),
        halves=np.reshape([mover.size / 2 for mover in movers], (-1, 3)),
        limits=limits.reshape(-1, 3, 3),
    )


class Sight(NamedTuple):
    """Room for the movers that `find_movers` finds: their indices, boxes and kinds."""

    found: Array
    boxes: Array
    kinds: Array


def make_sight(count: int) -> Sight:
    """For up to so many movers."""
    return Sight(np.zeros(count, np.int64), np.zeros((count, 2, 3)), np.zeros(count, np.int64))


@inlined
def exists(tracks: Tracks, mover: int, since: float, until: float) -> bool:
    """Whether it exists at some time between these two."""
    first, last = tracks.spans[mover, FIRST], tracks.spans[mover, LAST]
    return tracks.rows[first, 0] <= until and tracks.rows[last, 0] >= since


@kernel
def locate(tracks: Tracks, mover: int, time: float, box: Array) -> None:
    """Its box at a time, or at the end of its track that is nearest to that time."""
    rows, before, after = tracks.rows, tracks.spans[mover, FIRST], tracks.spans[mover, LAST]
    while after - before > 1:
        middle = (before + after) // 2
        before, after = (middle, after) if rows[middle, 0] <= time else (before, middle)
    share = (time - rows[before, 0]) / max(rows[after, 0] - rows[before, 0], 1e-300)
    for axis in range(3):
        start, half = rows[before, 1 + axis], tracks.halves[mover, axis]
        centre = start + min(max(share, 0.0), 1.0) * (rows[after, 1 + axis] - start)
        box[0, axis], box[1, axis] = centre - half, centre + half


@kernel
def find_movers(
    tracks: Tracks, time: float, memory: float, state: Array, reach: float, sight: Sight
) -> int:
    """List the movers that touch a cube about the vehicle at a time; return how many.

    One whose track ended within the last `memory` seconds is found where it ended.
    """
    count = 0
    for mover in range(len(tracks.spans)):
        if exists(tracks, mover, time - memory, time):
            box, near = sight.boxes[count], True
            locate(tracks, mover, time, box)
            for axis in range(3):
                near &= box[0, axis] - reach <= state[4 * axis] <= box[1, axis] + reach
            sight.found[count], sight.kinds[count] = mover, tracks.spans[mover, KIND]
            count += near
    return count
