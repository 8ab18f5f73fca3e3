"""The world of each member of a fleet, in arrays that they share."""

from typing import Any, NamedTuple

import numpy as np

from fastrack_gym.worlds.clutter import Clutter
from fastrack_gym.worlds.movers import Tracks, make_tracks
from fastrack_gym.worlds.sources import Source
from fastrack_gym.worlds.tiles import Scene, make_scene
from fastrack_gym.worlds.world import World
from shields.arrays import Array
from shields.compiled import inlined
from shields.references import by_reference

_FIXED, _MOVING = ("tiles", "skips"), Tracks._fields
# One world: its walls, its start and goal, and where it begins and ends in each shared array.
WORLD = np.dtype(
    [("walls", float, (2, 3)), ("ends", float, (2, 3))]
    + [(name, np.int64, 2) for name in _FIXED + _MOVING],
    align=True,
)


@by_reference
class Worlds(NamedTuple):
    """What does not move, as the kernels take it.

    Attributes:
        index: (members + 1,) of WORLD. The last is the fleet's own, to which a member returns at
            an automatic reset. Its ends are NaN if it is clutter, which each member draws afresh.
        drawn: For clutter, how many boxes a member draws, into tiles of its own; otherwise 0.
        tiles, skips: Those of every world's `Scene`, end to end.
    """

    index: Array  # type: ignore[assignment]  # It hides the tuple's method.
    drawn: int
    tiles: Array
    skips: Array


class Crowds(NamedTuple):
    """The arrays of every world's `Tracks`, end to end."""

    rows: Array
    spans: Array
    halves: Array
    limits: Array


class NoCrowds(NamedTuple):
    """In their place while no world has movers, so that nothing is compiled for movers."""


@inlined
def scene_of(worlds: Worlds, world: Any, found: Array, sensed: Array) -> Scene:
    """That of a `world` in the index, with this thread's room for searches."""
    tiles = worlds.tiles[world.tiles[0] : world.tiles[1]]
    skips = worlds.skips[world.skips[0] : world.skips[1]]
    return Scene(world.walls[:], world.ends[:], tiles, skips, found, sensed)


class WorldStore:
    """Keeps `worlds` and `crowds`. Members with the same boxes, or the same movers, share them.

    Attributes:
        most_tiles, most_movers: The most that any of its worlds has had.
        scene, tracks: Those of the world that was last assigned. `tracks` is None without movers.
    """

    def __init__(self, count: int, own: Source | None = None) -> None:
        drawn = own.boxes if isinstance(own, Clutter) else 0
        self._index, self._drawn = np.zeros(count + 1, WORLD), drawn
        self._arrays = {"tiles": np.zeros((count * drawn, 2, 3)), "skips": np.arange(1, drawn + 1)}
        self._arrays |= make_tracks(())._asdict()
        self._used = {name: len(values) for name, values in self._arrays.items()}
        self._last: World | None = None
        self._spans = dict.fromkeys(self._arrays, (0, 0))  # Of that world.
        self.most_tiles, self.most_movers = drawn, 0
        self.tracks: Tracks | None = None
        if isinstance(own, Clutter):
            row = self._index[-1]
            row["walls"], row["ends"] = own.room, np.nan
            row["tiles"] = row["skips"] = 0, drawn
        elif isinstance(own, World):
            self.assign(count, own)

    @property
    def worlds(self) -> Worlds:
        """They hold until the next `assign`."""
        return Worlds(self._index, self._drawn, *(self._arrays[name] for name in _FIXED))

    @property
    def crowds(self) -> Crowds | NoCrowds:
        """Likewise."""
        if self.most_movers and self._index["spans"].any():
            return Crowds(*(self._arrays[name] for name in _MOVING))
        return NoCrowds()

    def assign(self, members: int | slice, world: World) -> None:
        """Give members a world."""
        last, ends = self._last, np.array([world.start, world.goal])
        if not (last and _same_boxes(last, world)):
            self.scene: Scene = make_scene(world.bounds, world.boxes, world.start, world.goal)
            self._add(_FIXED, self.scene)
            self.most_tiles = max(self.most_tiles, len(self.scene.tiles))
        if not world.movers:
            self.tracks = None
            self._spans |= dict.fromkeys(_MOVING, (0, 0))
        elif not (last and last.movers is world.movers):
            self.tracks = make_tracks(world.movers)
            self._add(_MOVING, self.tracks)
            self.most_movers = max(self.most_movers, len(world.movers))
        self._last, self.scene = world, self.scene._replace(ends=ends)
        self._index[members] = world.bounds, ends, *self._spans.values()

    def _add(self, names: tuple[str, ...], source: Any) -> None:
        for name in names:
            values = getattr(source, name)
            if self._used[name] + len(values) > len(self._arrays[name]):
                self._make_room(name, len(values))
            first, last = self._spans[name] = self._used[name], self._used[name] + len(values)
            self._arrays[name][first:last], self._used[name] = values, last

    def _make_room(self, name: str, size: int) -> None:
        """Drop the entries that nobody uses, and leave as much room again as is then in use."""
        values, spans, used = self._arrays[name], self._index[name], self._used[name]
        reserved = (len(spans) - 1) * self._drawn * (name == "tiles")
        users = np.bincount(spans[:, 0], minlength=used + 1)
        users -= np.bincount(spans[:, 1], minlength=used + 1)
        kept = users.cumsum() > 0
        kept[:reserved] = True
        spans[:] = (kept.cumsum() - kept)[spans]
        values = values[np.flatnonzero(kept)]
        spare = np.zeros((len(values) - reserved + size, *values.shape[1:]), values.dtype)
        self._arrays[name], self._used[name] = np.concatenate([values, spare]), len(values)


def _same_boxes(one: World, other: World) -> bool:
    return one is other or (
        np.array_equal(one.bounds, other.bounds) and np.array_equal(one.boxes, other.boxes)
    )
