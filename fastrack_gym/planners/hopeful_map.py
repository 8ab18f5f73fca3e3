"""Planning with a real sensor, which leaves most of space unknown.

The shield flies only through cells that were seen to be empty. A planner must hope that the rest is
empty too, or it would never set out. So it is told of the hits, and flies on while its way comes
into view. Unknown cells that still bar the way when they are near, and that no turn of the sensor
would show, lie in a shadow, or above or below the view. The planner is told of those as well, until
they have been seen.
"""

import math

import numpy as np

from fastrack_gym.planners.boxes import SIDES, gaps_to, make_room
from fastrack_gym.worlds.marking import merge_cells
from shields.arrays import Array
from shields.compiled import inlined, kernel
from shields.sensing.cell_map import FREE, UNKNOWN, CellMap, in_cells, state_of
from shields.space import first_contact

# As trees and walls do, what is upright goes on up and down until it is seen to end.
UPRIGHT, EXTRUSION = 0.55, 4.0  # m: the least height of such hits, and the most that is added.
SURE = 0.7  # That holds within this share of the sensor's reach. Further out, no end could be seen.
TRAIL = 60  # And from so many past places, 1 m apart, or backing off would open the way again.
PAUSE = 8  # After it has left no way, that guess is dropped for so many places.
NEAR = 0.6  # m: unknown cells bar the way once they are this near, beyond the margin.
SOON = 0.5  # s: or so much flight further.
AROUND = 0.3  # m: unknown cells this near to those count too.
SHADOW = 25  # Added to a guide's weight where a cell is within the sensor's reach, yet unknown.
FRINGE = 0.4  # m: the last of that reach is unknown for want of rays, and not for a shadow.
CENTRAL = 0.8  # The share of the view's width in which a cell has had its look.
KEEP_HIDDEN = 10.0  # m: hidden cells further away are taken to be empty again.
KEEP_HITS = 3.0, 60.0  # m: between these, hits that the map has forgotten are remembered.


class HopefulMap:
    """What a planner is told of a `FreeSpace`, and where its sensor should look.

    Args:
        margin: (3,): the bound plus the body, in metres.
    """

    def __init__(self, margin: Array) -> None:
        self._margin = margin
        self._hits = self._forgotten = np.zeros((0, 2, 3))
        self._window, self._hidden = np.zeros((2, 3)), np.zeros((0, 3))
        self._trail, self._guessing = np.zeros((0, 3)), True

    def boxes(self, cells: CellMap, walls: Array, point: Array) -> tuple[Array, Array]:
        """The obstacles and the walls to plan with. They leave room for the plan at `point`."""
        self._cells = cells
        if not len(self._trail):  # Load the kernels of `look` now, and not at speed.
            merge_cells(cells.states([point, point])[1] == FREE)
        if not np.array_equal(window := cells.window, self._window):
            left = ((self._hits[:, 0] < window[0]) | (self._hits[:, 1] > window[1])).any(axis=1)
            old, self._window = np.concatenate([self._forgotten, self._hits[left]]), window
            gaps = gaps_to(old, point)
            self._forgotten = old[(gaps > KEEP_HITS[0]) & (gaps < KEEP_HITS[1])]
        # Hits on the walls themselves would make many boxes, and say nothing new.
        region = walls - SIDES * 2 * cells.resolution
        self._hits = cells.hit_boxes(np.sort(region, axis=0))
        if np.abs(self._trail - point).max(axis=1).min(initial=np.inf) > 1.0:
            self._trail = np.vstack([point, self._trail[:TRAIL]])
            self._guessing |= len(self._trail) > PAUSE
        if self._guessing and (view := cells.view()):
            _extrude(
                cells, self._hits, self._trail, SURE * view.reach, int(EXTRUSION / cells.resolution)
            )
        hidden = self._hidden
        kept = ~cells.is_free(hidden) & (np.abs(hidden - point).max(axis=1) < KEEP_HIDDEN)
        self._hidden = hidden[kept]
        boxes = self._forgotten, self._hits, _cover(self._hidden, cells.resolution)
        inner = walls - SIDES * cells.resolution  # Space is not freed right up to a wall.
        return make_room(point, np.concatenate(boxes), inner, self._margin + 1e-3)

    def look(self, cells: CellMap, head: Array, intended: Array) -> Array | None:
        """Note the hidden cells that bar an intended velocity.

        Returns the direction in which to look, if a turn would show others that bar it.
        """
        if (view := cells.view()) is None or (speed := math.hypot(*intended)) < 1e-6:
            return None
        step = intended / speed * (NEAR + SOON * math.hypot(*head[1]))
        if (share := _contact(cells, head[0], step, self._margin)) == np.inf:
            return None
        contact = head[0] + max(share, 0.0) * step
        low, states = cells.states(contact + SIDES * (self._margin + AROUND))
        centres = low + (np.argwhere(states == UNKNOWN) + 0.5) * cells.resolution
        offsets = centres - view.pose[:3, 3]
        ahead, left, _ = (offsets @ view.pose[:3, :3]).T
        elevations = np.arctan2(offsets[:, 2], np.hypot(offsets[:, 0], offsets[:, 1]))
        unseen = (elevations > view.elevation[0]) & (elevations < view.elevation[1])
        unseen &= (np.abs(np.arctan2(left, ahead)) > CENTRAL * view.azimuth) & (view.azimuth < 3)
        self._hidden = np.unique(np.vstack([self._hidden, centres[~unseen].round(6)]), axis=0)
        reach = self._margin + 1.01 * cells.resolution / 2
        barring = offsets[unseen & (np.abs(centres - contact) < reach).all(axis=1)]
        return barring[0] if len(barring) else None

    def shade(self, weights: Array, origin: Array, spacing: float) -> None:
        """For `astar_path`, after `boxes`: add to the weights in the shadows of the last scan."""
        if view := self._cells.view():
            _shade(self._cells, view.reach - FRINGE, weights, origin, spacing)

    def hope_again(self) -> None:
        """Take hidden cells, and the unseen ends of hits, to be empty, as there is no other way."""
        self._hidden, self._trail, self._guessing = self._hidden[:0], self._trail[:0], False


def crowding(cells: CellMap, point: Array, margin: Array) -> Array:
    """Boxes of the cells nearby that are not free, if any is within the margin of the point."""
    if _contact(cells, point, np.zeros(3), margin - 1e-6) == np.inf:
        return np.zeros((0, 2, 3))
    low, states = cells.states(point + SIDES * (margin + 2.0))
    return low + merge_cells(states != FREE) * cells.resolution


def _cover(centres: Array, resolution: float) -> Array:
    """Few boxes that fill just the cells with these centres."""
    if not len(centres):
        return np.zeros((0, 2, 3))
    indices = np.floor(centres / resolution).astype(int)
    first = indices.min(axis=0)
    grid = np.zeros(indices.max(axis=0) - first + 1, bool)
    grid[*(indices - first).T] = True
    return (merge_cells(grid) + first) * resolution


@inlined
def _nodes_near(middle: float, reach: float, spacing: float, count: int) -> range:
    first, stop = math.ceil((middle - reach) / spacing), math.ceil((middle + reach) / spacing)
    return range(max(first, 0), min(stop, count))


@kernel
def _shade(cells: CellMap, reach: float, weights: Array, origin: Array, spacing: float) -> None:
    """Add SHADOW to each open node within reach of the sensor whose cell is not free."""
    east, north = cells.pose[0, 3] - origin[0], cells.pose[1, 3] - origin[1]
    above = cells.pose[2, 3] - origin[2]
    for i in _nodes_near(east, reach, spacing, weights.shape[0]):
        x = math.floor(in_cells(cells, 0, origin[0] + i * spacing))
        for j in _nodes_near(north, reach, spacing, weights.shape[1]):
            y = math.floor(in_cells(cells, 1, origin[1] + j * spacing))
            left = reach**2 - (i * spacing - east) ** 2 - (j * spacing - north) ** 2
            for k in _nodes_near(above, math.sqrt(max(left, 0.0)), spacing, weights.shape[2]):
                z = math.floor(in_cells(cells, 2, origin[2] + k * spacing))
                if weights[i, j, k] and state_of(cells, x, y, z) != FREE:
                    weights[i, j, k] += SHADOW


@kernel
def _extrude(cells: CellMap, boxes: Array, trail: Array, reach: float, most: int) -> None:
    """Stretch upright boxes near the trail up and down, as far as their middles are not free."""
    for box in range(len(boxes)):
        near, upright = False, boxes[box, 1, 2] - boxes[box, 0, 2] >= UPRIGHT
        for place in range(len(trail) * upright):
            east, north = boxes[box, 0, 0] - trail[place, 0], boxes[box, 0, 1] - trail[place, 1]
            near |= east**2 + north**2 < reach**2
        if not near:
            continue
        x = math.floor(in_cells(cells, 0, (boxes[box, 0, 0] + boxes[box, 1, 0]) / 2))
        y = math.floor(in_cells(cells, 1, (boxes[box, 0, 1] + boxes[box, 1, 1]) / 2))
        for side in range(2):
            way, count = 2 * side - 1, 0
            z = math.floor(in_cells(cells, 2, boxes[box, side, 2]) + way / 2)
            while count < most and state_of(cells, x, y, z + way * count) != FREE:
                count += 1
            boxes[box, side, 2] += way * count * cells.resolution


@kernel
def _contact(cells: CellMap, start: Array, step: Array, margin: Array) -> float:
    """The share of the step after which the margin meets a cell that is not free, or infinity."""
    return first_contact(cells, start, step, margin, True, False)[0]
