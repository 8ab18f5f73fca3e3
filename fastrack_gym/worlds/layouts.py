"""Where the drones of a swarm start, and where they fly to."""

import numpy as np

from fastrack_gym.worlds.marking import mark_boxes
from fastrack_gym.worlds.world import World
from shields.arrays import Array
from shields.geometry import has_room

LAYOUTS = ("random", "circle")
SPARE = 0.05  # m: drawn places have this much more room than they need.
APART = 3.0  # m: drawn starts are this far from the movers that are there at first.
MAX_NODES = 2_000_000
_SIDES = np.array([[-1.0], [1.0]])


def lay_out(
    layout: str, world: World, count: int, margin: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """(count, 3) starts and goals in one of `LAYOUTS`.

    Each has a box to itself, whose (3,) half-widths in metres are `margin`.
    """
    if layout == "circle":
        return _circle(world, count, margin + SPARE)
    ends = [_random_places(world, count, margin + SPARE, rng, first) for first in (True, False)]
    return ends[0], ends[1]


def _circle(world: World, count: int, margin: Array) -> tuple[Array, Array]:
    """Evenly around the largest level circle, each bound for the opposite point."""
    radius = float((np.ptp(world.bounds, axis=0) / 2 - margin)[:2].min()) - 0.5
    least = np.hypot(*margin[:2]) / np.sin(np.pi / count) if count > 1 else 0.0
    if radius <= least:
        width = 2 * (least + 0.5 + margin[:2].max())
        raise ValueError(
            f"{count} drones on a circle need a world {np.ceil(width * 10) / 10:g} m wide on x and "
            f"y; this one is {np.ptp(world.bounds, axis=0)[:2].min():g} m"
        )
    angles = 2 * np.pi * np.arange(count) / count
    spokes = radius * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    return world.bounds.mean(axis=0) + spokes, world.bounds.mean(axis=0) - spokes


def _random_places(
    world: World, count: int, margin: Array, rng: np.random.Generator, starts: bool
) -> Array:
    """(count, 3) starts, or else goals.

    The first is the world's own. The others are drawn from the free nodes of a lattice, within
    their largest connected part, so that each drone can reach its goal.
    """
    from scipy.ndimage import label

    own, extent = world.start if starts else world.goal, np.ptp(world.bounds, axis=0) - 2 * margin
    extent = extent.clip(0)
    spacing = 2 * margin * max((np.prod(extent / (2 * margin) + 1) / MAX_NODES) ** (1 / 2), 1.0)
    origin = world.bounds[0] + margin + rng.random(3) * (extent % spacing)
    free = np.ones((extent // spacing).astype(int) + 1, bool)

    def block(boxes: Array) -> None:
        lows, highs = boxes[:, 0] - margin - origin, boxes[:, 1] + margin - origin
        mark_boxes(free, lows / spacing, highs / spacing, False)

    block(world.boxes)
    parts = label(free)[0]
    free &= parts == np.bincount(parts[free], minlength=1).argmax()
    present = [box for mover in world.movers if starts and (box := mover.box(0.0)) is not None]
    block(np.array([own + _SIDES * margin, *(box + _SIDES * (APART, APART, 0) for box in present)]))
    if (room := 1 + int(free.sum())) < count:
        raise ValueError(
            f"{count} drones do not fit: each needs {(2 * margin).round(2).tolist()} m to itself, "
            f"and this world has room for about {room}"
        )
    return np.vstack([own, origin + spacing * rng.choice(np.argwhere(free), count - 1, False)])


def check_ends(world: World, starts: Array, goals: Array, margin: Array) -> None:
    """Refuse goals outside the walls, and starts that are too near obstacles or each other."""
    from scipy.spatial import KDTree

    for drone in np.flatnonzero(((goals < world.bounds[0]) | (goals > world.bounds[1])).any(1))[:1]:
        raise ValueError(f"drone_{drone}'s goal {goals[drone].tolist()} is outside the bounds")
    boxes, walls = world.boxes.copy(), world.bounds.copy()
    for drone, start in enumerate(starts):
        if not has_room(start, boxes, walls, margin):
            raise ValueError(
                f"drone_{drone}'s start {start.round(3).tolist()} needs {margin.round(4).tolist()} "
                "m of room from obstacles and walls"
            )
    for one, other in sorted(KDTree(starts / (2 * margin)).query_pairs(1 + 1e-6, np.inf))[:1]:
        raise ValueError(
            f"the starts of drone_{one} and drone_{other} overlap: they must be more than "
            f"{(2 * margin).round(4).tolist()} m apart on at least one axis"
        )
