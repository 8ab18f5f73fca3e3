"""What a lidar or camera showed during a flight, kept for the figure and the replay."""

from typing import NamedTuple

import numpy as np

from shields.arrays import Array
from shields.sensing.cell_map import FREE, UNKNOWN, CellMap

AROUND = 10.0  # m: how far from the vehicle a slice reaches, in x and y.


class Slice(NamedTuple):
    """The map's level layer of cells through the vehicle.

    Attributes:
        first: (2,): its first cell in x and y, counted from the world's origin.
        states: (x, y): UNKNOWN, FREE or HIT.
        position: (3,): the vehicle's.
    """

    first: Array
    states: Array
    position: Array


class Sightings:
    """A record of a map over a flight. Hits on the walls, the floor and the ceiling are left out.

    Attributes:
        resolution: The edge of the map's cells, in metres.
        hits: For each step, (n, 3): the centres of the cells that were first hit in it.
        slices: For each step, its `Slice`.
    """

    def __init__(self, walls: Array, resolution: float) -> None:
        self.resolution, self._walls = resolution, walls
        self.hits: list[Array] = []
        self.slices: list[Slice] = []
        self._known: set[bytes] = set()

    def note(self, cells: CellMap, position: Array) -> None:
        """Add a step."""
        hits, (low, high) = cells.hit_cells(), self._walls
        inside = (low + 1.5 * self.resolution < hits) & (hits < high - 1.5 * self.resolution)
        hits = np.ascontiguousarray(hits[inside.all(axis=1)])
        fresh = set(hits.view("V24").ravel().tolist()) - self._known
        self._known |= fresh
        self.hits.append(np.frombuffer(b"".join(sorted(fresh))).reshape(-1, 3))
        around = position + np.array([[-AROUND, -AROUND, 0], [AROUND, AROUND, 0]])
        corner, states = cells.states(around.clip(low, high))
        first = np.round(corner[:2] / self.resolution).astype(int)
        self.slices.append(Slice(first, states[..., 0], np.array(position)))

    def all_hits(self, most: int) -> tuple[Array, Array]:
        """Up to so many of the hits, evenly chosen and in order; and the step of each."""
        hits = np.concatenate(self.hits)
        steps = np.repeat(np.arange(len(self.hits)), [len(each) for each in self.hits])
        kept = np.sort(np.random.default_rng(0).permutation(len(hits))[:most])
        return hits[kept], steps[kept]

    def as_passed(self) -> tuple[Array, Array]:
        """A plan view: each place as the map had it when the vehicle was nearest, at its height.

        Returns its low and high corners in x and y, and the (x, y) states.
        """
        first = np.min([each.first for each in self.slices], axis=0)
        stop = np.max([each.first + each.states.shape for each in self.slices], axis=0)
        states, nearest = np.full(stop - first, UNKNOWN, np.int8), np.full(stop - first, np.inf)
        for start, seen, position in self.slices:
            x, y, (i, j) = np.arange(len(seen))[:, None], np.arange(seen.shape[1]), start - first
            offset = start + 0.5 - position[:2] / self.resolution
            distances = np.hypot(x + offset[0], y + offset[1])
            part = np.s_[i : i + seen.shape[0], j : j + seen.shape[1]]
            nearer = distances <= nearest[part]
            states[part][nearer], nearest[part][nearer] = seen[nearer], distances[nearer]
        return np.array([first, stop]) * self.resolution, states

    def free_rectangles(self, step: int) -> Array:
        """(n, 2, 2): low and high corners in x and y, which tile the free cells of a slice."""
        first, states, _ = self.slices[step]
        edges = np.diff(np.pad(states == FREE, [(0, 0), (1, 1)]).astype(np.int8), axis=1)
        (x, low), high = np.nonzero(edges == 1), np.nonzero(edges == -1)[1]
        x, low, high = (each[np.lexsort([x, low, high])] for each in (x, low, high))
        # Equal runs of free cells in neighbouring rows make one rectangle.
        begins = np.ones(len(x), bool)
        begins[1:] = (np.diff(x) != 1) | (np.diff(low) != 0) | (np.diff(high) != 0)
        ends = np.roll(begins, -1)
        corners = np.column_stack([x[begins], low[begins], x[ends] + 1, high[ends]])
        return np.asarray((corners.reshape(-1, 2, 2) + first) * self.resolution)
