"""One flight in 3D, beside its error against the bound."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fastrack_gym.pictures.shapes import (
    BOUND,
    EMPTY,
    GOAL,
    MOVER,
    NEIGHBOUR,
    SEEN,
    UNSEEN,
    VEHICLE,
    edges,
    faces,
)
from fastrack_gym.pictures.sightings import Sightings
from fastrack_gym.worlds.world import World
from shields.arrays import Array

MAX_TILES = 1500  # A map with more is drawn as dots, but for its largest tiles.
MAX_DOTS = 50_000


@dataclass(frozen=True)
class FlightTrace:
    """An episode's trace: `positions` to `errors` are (steps + 1, 3).

    Attributes:
        kind: What to call the bound, such as "certified".
        seen: Which of the `tiles` were sensed.
        errors: The largest in each step, over its substeps.
        dt: Seconds in a step.
        neighbours: (steps + 1, drones, 3): where the others of a swarm are; NaN once they crash.
        sightings: What a lidar or camera showed, if the vehicle had one. No tile is then `seen`.
    """

    title: str
    kind: str
    world: World
    tiles: Array
    seen: Array
    positions: Array
    plans: Array
    bounds: Array
    errors: Array
    dt: float
    neighbours: Array | None = None
    sightings: Sightings | None = None


def draw_flight(figure: Any, flight: FlightTrace) -> None:
    """Draw on a matplotlib figure."""
    figure.set_size_inches(12, 8.7 if flight.sightings else 5.2)
    figure.suptitle(flight.title)
    if flight.sightings:
        figure, below = figure.subfigures(2, height_ratios=(5, 3.5))
        draw_sightings(below, flight)
    grid = figure.add_gridspec(3, 2, width_ratios=(1.35, 1))
    _draw_space(figure.add_subplot(grid[:, 0], projection="3d", computed_zorder=False), flight)
    times = np.arange(len(flight.errors)) * flight.dt
    for axis, name in enumerate("xyz"):
        panel = figure.add_subplot(grid[axis, 1])
        style = {"drawstyle": "steps-pre", "linewidth": 1.3}
        panel.plot(times, flight.bounds[:, axis], BOUND, label=f"{flight.kind} bound", **style)
        panel.plot(times, flight.errors[:, axis], VEHICLE, label="tracking error", **style)
        panel.set(ylabel=f"{name} (m)", ylim=(0, None), xmargin=0)
        panel.tick_params(labelbottom=axis == 2)
        if axis == 0:
            panel.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    panel.set_xlabel("time (s)")


def draw_sightings(figure: Any, flight: FlightTrace) -> None:
    """From above: what the map held at the vehicle's height, as the vehicle passed each place."""
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    assert flight.sightings is not None
    (corners, states), panel = flight.sightings.as_passed(), figure.add_subplot()
    kinds = {"unknown": "#59636e", "seen to be empty": EMPTY, "hit": SEEN}  # In the states' order.
    style = {"cmap": ListedColormap([*kinds.values()]), "vmin": 0, "vmax": 2, "origin": "lower"}
    panel.imshow(states.T, extent=corners.T.ravel(), interpolation="nearest", **style)
    keys = [Patch(color=colour, label=label) for label, colour in kinds.items()]
    keys += panel.plot(*flight.positions.T[:2], color=BOUND, linewidth=2, label="flight")
    keys += panel.plot(*flight.world.goal[:2], "*", color=GOAL, markersize=13, label="goal")
    panel.plot(*flight.world.start[:2], "o", color=BOUND)
    panel.set(xlabel="x (m)", ylabel="y (m)", facecolor=kinds["unknown"])
    style = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": 5, "frameon": False}
    panel.legend(handles=keys, title="The map from above, at the height of the flight", **style)


def _draw_space(space: Any, flight: FlightTrace) -> None:
    from mpl_toolkits.mplot3d.art3d import Line3DCollection

    world, path = flight.world, flight.positions
    _draw_tiles(space, flight.tiles, flight.seen, "obstacles" if flight.sightings else "unseen")
    if flight.sightings:
        style = {"s": 1, "color": SEEN, "alpha": 0.25, "linewidth": 0, "depthshade": False}
        space.scatter(*flight.sightings.all_hits(MAX_DOTS)[0].T, **style)
        space.plot([], [], [], ".", color=SEEN, label="hits")
    _draw_others(space, flight)
    shown = np.linspace(0, len(path) - 1, 8).astype(int)
    boxes = flight.plans[shown, None] + [[-1], [1]] * flight.bounds[shown, None]
    outlines = np.vstack([edges(box) for box in boxes])
    space.add_collection(Line3DCollection(outlines, color=BOUND, linewidth=0.6, label="bound"))
    space.plot(*flight.plans.T, color=BOUND, linestyle="--", linewidth=1.2, label="plan")
    space.plot(*path.T, color=VEHICLE, linewidth=1.5, label="vehicle")
    space.plot(*world.start, "o", color=VEHICLE)
    space.plot(*world.goal, "*", color=GOAL, markersize=13, label="goal")

    points = np.vstack([path, world.goal, flight.tiles.reshape(-1, 3)])
    if world.movers or flight.neighbours is not None:
        points = np.vstack([points, world.bounds])
    low = np.maximum(points.min(axis=0) - 1, np.minimum(world.bounds[0], path.min(axis=0)))
    high = np.minimum(points.max(axis=0) + 1, np.maximum(world.bounds[1], path.max(axis=0)))
    shares = (high - low) / (high - low).max()
    for axis, name in enumerate("xyz"):
        space.set(**{f"{name}lim": (low[axis], high[axis]), f"{name}label": f"{name} (m)"})
        space.locator_params(name, nbins=round(2 + 3 * shares[axis]))
    space.xaxis.labelpad += 24 * (1 - shares[1])  # In a narrow world it would lie on the ticks.
    space.set_box_aspect(high - low)
    space.view_init(elev=32, azim=-68)
    key = space.legend(
        loc="upper center", ncols=7, frameon=False, columnspacing=1, handlelength=1.4
    )
    for swatch in key.get_patches():  # One layer of a dense map is too faint to see.
        swatch.set_alpha(0.4)


def _draw_others(space: Any, flight: FlightTrace) -> None:
    """Other drones' paths, and movers' tracks, with each mover where it came nearest."""
    from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection

    times, tracks, boxes = np.arange(len(flight.positions)) * flight.dt, [], []
    for mover in flight.world.movers:
        if (there := (mover.track[0, 0] <= times) & (times <= mover.track[-1, 0])).any():
            track = [np.interp(times[there], mover.track[:, 0], x) for x in mover.track.T[1:]]
            tracks.append(np.transpose(track).clip(*flight.world.bounds))
            nearest = np.linalg.norm(tracks[-1] - flight.positions[there], axis=1).argmin()
            boxes.append(mover.box(times[there][nearest]))
    if tracks:
        space.add_collection(Line3DCollection(tracks, color=MOVER, linewidth=0.5, alpha=0.5))
        style = {"facecolor": (MOVER, 0.12), "edgecolor": (MOVER, 0.5), "linewidth": 0.4}
        sides = faces(np.array(boxes)).reshape(-1, 4, 3)
        space.add_collection(Poly3DCollection(sides, label="movers", **style))
    if flight.neighbours is not None:
        paths, style = flight.neighbours.swapaxes(0, 1), {"color": NEIGHBOUR, "linewidth": 0.6}
        space.add_collection(Line3DCollection(paths, label="others", **style), autolim=False)


def _draw_tiles(space: Any, tiles: Array, seen: Array, others: str) -> None:
    from mpl_toolkits.mplot3d.art3d import Poly3DCollection

    dense, whole = len(tiles) > MAX_TILES, np.zeros(len(tiles), bool)
    areas = np.sort(tiles[:, 1] - tiles[:, 0], axis=1)[:, 1:].prod(axis=1)
    whole[np.lexsort([~seen, -areas])[:MAX_TILES]] = True
    layers = (others, UNSEEN, 0.07, ~seen), ("seen", SEEN, 0.2, seen)
    for label, colour, opacity, layer in layers:
        if len(boxes := tiles[layer & whole]):
            edge, face = (0.15, opacity / 3) if dense else (0.5, opacity)
            style = {"facecolor": (colour, face), "edgecolor": (colour, edge), "linewidth": 0.4}
            space.add_collection(
                Poly3DCollection(faces(boxes).reshape(-1, 4, 3), label=label, **style)
            )
        if len(dots := tiles[layer & ~whole].mean(axis=1)):
            dots = dots[:: 1 + len(dots) // MAX_DOTS]
            space.scatter(*dots.T, s=1, color=colour, alpha=0.25, linewidth=0, depthshade=False)
