"""A world: walls, box obstacles, a start and a goal."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import numpy as np

from fastrack_gym.worlds.files import read_world, write_world
from fastrack_gym.worlds.limits import MAX_BOXES, MAX_TILES, UNITS
from fastrack_gym.worlds.maps.conversion import Conversion, checked_bounds
from fastrack_gym.worlds.movers import Mover, checked_movers
from fastrack_gym.worlds.tiles import tile_counts
from shields.arrays import Array, finite, frozen
from shields.files import PathLike

GOAL_TOLERANCE = 0.5  # m
_ARRAYS = "bounds", "boxes", "start", "goal"


@dataclass(frozen=True, eq=False, init=False)
class World:
    """An immutable world, in metres.

    Attributes:
        bounds: (2, 3): the low and high corners of the walls.
        boxes: (n, 2, 3): the low and high corners of each obstacle. Zero thickness is allowed.
        start: (3,).
        goal: (3,).
        movers: The obstacles that move. They pass through walls, boxes and each other.
    """

    bounds: Array
    boxes: Array
    start: Array
    goal: Array
    movers: tuple[Mover, ...] = ()

    def __init__(
        self, bounds: Any, boxes: Any = (), start: Any = None, goal: Any = None, movers: Any = ()
    ) -> None:
        bounds = checked_bounds(bounds)
        parts = {"bounds": bounds, "boxes": _checked_boxes(boxes, bounds)}
        for name, point in (("start", start), ("goal", goal)):
            if point is None:
                advice = f"give World.load({name}=...) or --{name} X Y Z"
                raise ValueError(f"the {name} is missing: {advice}")
            point = parts[name] = finite(point, (3,), name)
            if ((point < bounds[0]) | (point > bounds[1])).any():
                raise ValueError(
                    f"the {name} {point.tolist()} is outside the bounds {bounds.tolist()}"
                )
        lows, highs = parts["boxes"].transpose(1, 0, 2)
        for name in ("start", "goal"):
            for hit in np.flatnonzero(((lows <= parts[name]) & (parts[name] <= highs)).all(1))[:1]:
                message = f"the {name} {parts[name].tolist()} is inside obstacle {hit}"
                if name == "start":
                    raise ValueError(message)
                warnings.warn(message, stacklevel=2)
        for name, value in parts.items():
            object.__setattr__(self, name, frozen(value))
        if not isinstance(movers, tuple) or movers:
            object.__setattr__(self, "movers", checked_movers(movers))

    @classmethod
    def load(
        cls,
        path: PathLike,
        start: Any = None,
        goal: Any = None,
        *,
        resolution: float | None = None,
        unknown: str | None = None,
        bounds: Any = None,
        scale: float | None = None,
        up: str | None = None,
        origin: Any = None,
    ) -> "World":
        """Read a list of boxes, an OctoMap, a point cloud or a mesh; or give "paper" or "open".

        A shape that is not a box enters as boxes that cover it. A setting that does not apply to
        the file's format is refused.

        Args:
            path: JSON, YAML or a course's text map; .bt; .ply, .pcd, .las or .laz; rows of points
                in .xyz, .txt, .csv, .pts, .asc and the like; or .stl, .obj or .glb.
            start: Supplies or overrides the file's.
            goal: Likewise.
            resolution: The edge of the covering cells: 0.1 m, or an OctoMap's own.
            unknown: An OctoMap's unknown space is "blocked" (the default) or "free".
            bounds: (2, 3): the walls, by default the data's extent. What is outside is left out.
            scale: Metres per unit of the file. The other arguments are in metres.
            up: The file's axis that points up: "z" (the default) or "y".
            origin: (3,): the point that becomes (0, 0, 0), in the file's own units and axes. It is
                subtracted first, so the other arguments are relative to it.
        """
        from fastrack_gym.worlds.named import NAMES, find_world

        conversion = Conversion(resolution, unknown, bounds, scale, up, origin)
        if path in NAMES and not Path(path).is_file():
            conversion.allow((), repr(path))
            if isinstance(find_world(path), World):
                return cast(World, find_world(path, start, goal))
            raise ValueError(
                f"{path!r} is drawn at each reset: use gym.make and env.unwrapped.world"
            )
        parts = read_world(path, conversion)
        advice = parts.pop("if_blocked", "")
        parts |= {name: end for name, end in (("start", start), ("goal", goal)) if end is not None}
        try:
            return cls(**parts)
        except ValueError as error:
            advice *= "inside obstacle" in str(error)
            raise ValueError(f"{path}: {error}{advice}") from None

    def save(self, path: PathLike) -> None:
        """Write our own versioned JSON, atomically."""
        write_world(path, self.as_lists())

    def as_lists(self) -> dict[str, Any]:
        """Its parts, for JSON. It has "movers" only if there are any."""
        parts = {name: getattr(self, name).tolist() for name in _ARRAYS}
        return parts | (
            {"movers": [mover.as_lists() for mover in self.movers]} if self.movers else {}
        )

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, World)
            and self.movers == other.movers
            and all(np.array_equal(getattr(self, name), getattr(other, name)) for name in _ARRAYS)
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An unpickled array could be written to, which the env would not notice."""
        vars(self).update(state | {name: frozen(state[name]) for name in _ARRAYS})

    def __deepcopy__(self, memo: Any) -> "World":
        return self


def _checked_boxes(boxes: Any, bounds: Array) -> Array:
    if not hasattr(boxes, "__len__"):
        raise ValueError(f"boxes must be a list of [low, high] corners, not {boxes!r:.60}")
    if len(boxes) > MAX_BOXES:
        raise ValueError(f"{len(boxes):,} boxes pass the limit of {MAX_BOXES:,}")
    try:
        checked = finite(boxes, (len(boxes), 2, 3), "boxes")
    except ValueError:  # Go through them singly, to name the one at fault.
        each = [finite(box, (2, 3), f"boxes[{index}]") for index, box in enumerate(boxes)]
        checked = np.reshape(each, (-1, 2, 3))
    if len(bad := np.flatnonzero((checked[:, 0] > checked[:, 1]).any(axis=1))):
        raise ValueError(f"boxes[{bad[0]}] is inverted: {checked[bad[0]].tolist()}")
    if tile_counts(np.clip(checked, *bounds)).prod(axis=1).sum() > MAX_TILES:
        raise ValueError(f"the boxes pass the limit of {MAX_TILES:,} sensing tiles; {UNITS}")
    return checked
