"""A grid of cells that are blocked or free, and its merging into boxes."""

from dataclasses import dataclass

import numpy as np

from fastrack_gym.worlds.limits import MAX_BOXES, MAX_COORDINATE, ORIGIN, UNITS
from fastrack_gym.worlds.marking import merge_cells
from shields.arrays import Array

MAX_CELLS = 500_000_000  # A byte each.
SMALLER = "give a coarser resolution (--resolution) or smaller bounds (--bounds)"


@dataclass(frozen=True)
class Grid:
    """Cubes whose faces lie at whole multiples of `resolution`.

    Attributes:
        edges: For each axis, where its cells begin and end, in metres.
        blocked: (x, y, z) booleans.
    """

    resolution: float
    edges: tuple[Array, ...]
    blocked: Array

    @classmethod
    def over(cls, region: Array, resolution: float) -> "Grid":
        """The fewest free cells that cover the region's (2, 3) corners."""
        if np.abs(region).max() > MAX_COORDINATE:
            raise ValueError(
                f"the map reaches {np.abs(region).max():,.7g} m from the origin, past the limit of "
                f"{MAX_COORDINATE:,.0f} m: {UNITS}; leave out stray points with bounds (--bounds); "
                f"or, {ORIGIN}"
            )
        size = region[1] - region[0]
        if (cells := (np.ceil(size / resolution) + 1).prod()) > MAX_CELLS:
            raise ValueError(
                "the map spans {:,.6g} × {:,.6g} × {:,.6g} m, ".format(*size)
                + f"or {cells:.2g} cells of {resolution:g} m, past the limit of {MAX_CELLS:,}: "
                + (f"{UNITS}; otherwise {SMALLER}" if size.max() > 200 else SMALLER)
            )
        edges = []
        for low, high in region.T:
            lines = metres(np.arange(low // resolution - 1, high // resolution + 3), resolution)
            first = np.searchsorted(lines, low, "right") - 1
            edges.append(lines[first : max(np.searchsorted(lines, high), first + 1) + 1])
        return cls(resolution, tuple(edges), np.zeros([len(e) - 1 for e in edges], bool))

    def take_boxes(self) -> Array:
        """(n, 2, 3): boxes that fill just the blocked cells and do not overlap. Clears the grid."""
        if len(corners := merge_cells(self.blocked, MAX_BOXES + 1)) > MAX_BOXES:
            raise ValueError(
                f"cells of {self.resolution:g} m make more than the limit of {MAX_BOXES:,} boxes: "
                + SMALLER
            )
        return np.stack([e[corners[:, :, axis]] for axis, e in enumerate(self.edges)], axis=2)


def metres(cells: Array, resolution: float) -> Array:
    """Where cells begin, rounded so that three of 0.1 m make 0.3 m."""
    return np.round(cells * resolution, 12)
