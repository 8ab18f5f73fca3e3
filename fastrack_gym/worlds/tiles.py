"""Obstacles cut into tiles, under a bounding-volume hierarchy.

A tile is a piece of an obstacle, at most TILE long on each axis. The vehicle senses the whole of
each tile that comes within its range.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from shields.arrays import Array
from shields.compiled import greater, inlined

TILE = 3.0  # The longest edge of a tile, in metres.
LEAF = 32  # This many tiles are quicker to scan than to search.


class Scene(NamedTuple):
    """A world as the kernels read it.

    Attributes:
        walls: (2, 3).
        ends: (2, 3): the start and the goal.
        tiles: (nodes, 2, 3): the hierarchy, depth first. A node with no children is a tile.
        skips: (nodes,): the index just past each node's descendants.
        found: (nodes,): the result of the last search.
        sensed: (nodes, 2, 3): the tiles of the last sensing.
    """

    walls: Array
    ends: Array
    tiles: Array
    skips: Array
    found: Array
    sensed: Array

    def leaves(self) -> Array:
        """(nodes,): which nodes are tiles."""
        return self.skips == np.arange(1, len(self.skips) + 1)


def tile_counts(boxes: Array) -> Array:
    """(boxes, 3): how many tiles each box makes along each axis."""
    cells = np.ceil(boxes[:, 1] / TILE) - np.floor(boxes[:, 0] / TILE)
    return np.where(boxes[:, 1] - boxes[:, 0] > TILE + 1e-9, cells, 1).astype(np.int64)


def cut(bounds: Array, boxes: Array) -> Array:
    """(tiles, 2, 3): the parts of the boxes within the bounds.

    Long edges are cut at multiples of TILE, so a tile tells nothing of where a long wall ends.
    """
    boxes = boxes[((boxes[:, 0] <= bounds[1]) & (boxes[:, 1] >= bounds[0])).all(axis=1)]
    boxes = np.clip(boxes, *bounds)
    if (boxes[:, 1] - boxes[:, 0]).max(initial=0.0) <= TILE:
        return boxes
    counts = tile_counts(boxes)
    totals = counts.prod(axis=1)
    owner = np.repeat(np.arange(len(boxes)), totals)
    rank = np.arange(len(owner)) - (np.cumsum(totals) - totals)[owner]
    _, ny, nz = counts[owner].T
    cell = np.column_stack([rank // (ny * nz), rank // nz % ny, rank % nz])
    edge = np.stack([cell, cell + 1], axis=1)
    low, high = boxes[owner, :1], boxes[owner, 1:]
    lines = (np.floor(low / TILE) + edge) * TILE
    return np.where(edge == 0, low, np.where(edge == counts[owner, None], high, lines))


def make_scene(bounds: Array, boxes: Array, start: Array, goal: Array) -> Scene:
    """Cut a world into tiles and index them."""
    tiles, skips = map(np.copy, _index(np.concatenate([[bounds], boxes], dtype=float).tobytes()))
    ends = np.array([start, goal])
    return Scene(bounds.copy(), ends, tiles, skips, np.empty_like(skips), np.empty_like(tiles))


@lru_cache(maxsize=1)  # A map is often flown again with another start or goal.
def _index(corners: bytes) -> tuple[Array, Array]:
    boxes = np.frombuffer(corners).reshape(-1, 2, 3)
    return _hierarchy(cut(boxes[0], boxes[1:]))


def _hierarchy(tiles: Array) -> tuple[Array, Array]:
    """The nodes, depth first, and their skips.

    Every group of more than LEAF tiles is halved along its longest axis, a whole level at a time.
    """
    edges, everyone = np.array([0, len(tiles)]), np.arange(len(tiles))
    firsts, lasts, covers = [everyone[:0]], [everyone[:0]], [tiles[:0]]
    while (sizes := np.diff(edges)).max() > LEAF:
        centres, group = tiles[:, 0] + tiles[:, 1], np.repeat(np.arange(len(sizes)), sizes)
        extents = np.maximum.reduceat(centres, edges[:-1]) - np.minimum.reduceat(
            centres, edges[:-1]
        )
        tiles = tiles[np.lexsort([centres[everyone, extents.argmax(axis=1)[group]], group])]
        halved = sizes > LEAF
        edges = np.sort(np.append(edges, (edges[:-1] + (sizes + 1) // 2)[halved]))
        new = np.repeat(halved, 1 + halved)
        lows, highs = (
            np.minimum.reduceat(tiles[:, 0], edges[:-1]),
            np.maximum.reduceat(tiles[:, 1], edges[:-1]),
        )
        firsts.append(edges[:-1][new])
        lasts.append(edges[1:][new])
        covers.append(np.stack([lows, highs], axis=1)[new])
    # A group's node comes before its first tile, and after those of the larger groups that hold it.
    first, last = np.concatenate([*firsts, everyone]), np.concatenate([*lasts, everyone + 1])
    order = np.argsort(first, kind="stable")
    return np.concatenate([*covers, tiles])[order], np.searchsorted(first[order], last[order])


@inlined
def gap(tiles: Array, node: int, x: float, y: float, z: float) -> float:
    """The half-width of the smallest cube about the point that touches the node."""
    at = np.uint64(node)
    below = greater(greater(tiles[at, 0, 0] - x, tiles[at, 0, 1] - y), tiles[at, 0, 2] - z)
    above = greater(greater(x - tiles[at, 1, 0], y - tiles[at, 1, 1]), z - tiles[at, 1, 2])
    return greater(below, above)


@inlined
def find_tiles(scene: Scene, x: float, y: float, z: float, reach: float) -> int:
    """List in `scene.found` the tiles that touch a cube of half-width `reach`; return how many."""
    count, node = 0, 0
    while node < len(scene.tiles):  # Unsigned indices spare numba's test for negative ones.
        near, skip = gap(scene.tiles, node, x, y, z) <= reach, scene.skips[np.uint64(node)]
        scene.found[np.uint64(count)] = node
        node += 1
        if skip == node:
            count += near
        elif not near:
            node = skip
    return count
