"""A flight as one HTML file that replays it in 3-D, with Plotly inside."""

import base64
import hashlib
import html
import json
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files
from string import Template
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from fastrack_gym.pictures.drone import PARTS, attitude
from fastrack_gym.pictures.flight import FlightTrace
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
from shields.arrays import Array
from shields.files import PathLike, write_text

SUFFIXES = (".html", ".htm")
MAX_TILES = 40_000  # Those nearest the flight are kept.
MAX_HITS = 60_000
MAX_RECTANGLES = 100_000  # Of free space. With more, only every so many steps' are kept.
MAX_WAYPOINTS = 100  # Of each step's route.


@dataclass(frozen=True)
class Timeline:
    """What a replay needs beyond a `FlightTrace`. All but `sensed_at` have a row for each step.

    Attributes:
        states: The paper's ten numbers.
        routes: The waypoints ahead of the plan, or None.
        flags: The info's `guaranteed`, `intervened` and `overridden`.
        sensed_at: For each tile, the row at which it was first sensed, or the number of rows.
    """

    states: Array
    routes: Sequence[Array | None]
    flags: Array
    sensed_at: Array
    body_radius: float


def save_page(path: PathLike, flight: FlightTrace, timeline: Timeline) -> None:
    """Write the replay, whole or not at all."""
    from plotly.offline import get_plotlyjs

    own = files("fastrack_gym.pictures")
    scripts = {"plotly": get_plotlyjs(), "player": (own / "page.js").read_text("utf-8")}
    digests = (hashlib.sha256(script.encode()).digest() for script in scripts.values())
    page = Template((own / "page.html").read_text("utf-8")).substitute(
        scripts,
        hashes=" ".join(f"'sha256-{base64.b64encode(digest).decode()}'" for digest in digests),
        # A file's name may hold bytes that are not text.
        title=html.escape(flight.title.encode(errors="replace").decode()),
        data=json.dumps(_data(flight, timeline)).replace("<", "\\u003c"),
    )
    write_text(path, page)


def _data(flight: FlightTrace, timeline: Timeline) -> dict[str, Any]:
    kept = _nearest(flight.tiles, flight.positions)
    kept = kept[np.argsort(timeline.sensed_at[kept], kind="stable")]
    routes = [np.zeros((0, 3)) if way is None else way[:MAX_WAYPOINTS] for way in timeline.routes]
    arrays = {
        "positions": flight.positions,
        "plans": flight.plans,
        "bounds": flight.bounds,
        "errors": flight.errors,
        "attitudes": [attitude(state) for state in timeline.states],
        "speeds": np.linalg.norm(timeline.states[:, 1::4], axis=1),
        "flags": timeline.flags,
        "waypoints": np.clip(np.concatenate(routes), *flight.world.bounds),
        "routeStarts": np.cumsum([0, *map(len, routes)]),
        "tiles": flight.tiles[kept],
        "sensedAt": timeline.sensed_at[kept],
        "neighbours": () if flight.neighbours is None else flight.neighbours,
    }
    arrays |= _sighted(flight.sightings) if flight.sightings else {}
    until = (len(flight.positions) - 1) * flight.dt
    movers = [m for m in flight.world.movers if m.track[0, 0] <= until and m.track[-1, 0] >= 0]
    unit = np.array([[0, 0, 0], [1, 1, 1]])
    return {
        "arrays": {
            name: base64.b64encode(np.asarray(array, "<f4").tobytes()).decode()
            for name, array in arrays.items()
        },
        "movers": [[_rows(mover.track, until), mover.size.tolist()] for mover in movers],
        "dt": flight.dt,
        "kind": flight.kind,
        "radius": timeline.body_radius,
        "allTiles": len(flight.tiles),
        "walls": flight.world.bounds.tolist(),
        "goal": flight.world.goal.tolist(),
        "box": {"faces": faces(unit).tolist(), "edges": edges(unit).tolist()},
        "drone": [[polygon.round(3).tolist(), *look] for polygon, *look in PARTS],
        "colours": {
            "seen": SEEN,
            "empty": EMPTY,
            "unseen": UNSEEN,
            "bound": BOUND,
            "vehicle": VEHICLE,
            "goal": GOAL,
            "mover": MOVER,
            "neighbour": NEIGHBOUR,
        },
    }


def _sighted(sightings: Sightings) -> dict[str, Any]:
    """The hits in the order of their steps, and the free space at the vehicle's height."""
    hits, hit_at = sightings.all_hits(MAX_HITS)
    free = [sightings.free_rectangles(step) for step in range(len(sightings.slices))]
    stride = sum(map(len, free)) // MAX_RECTANGLES + 1
    return {
        "hits": hits,
        "hitAt": hit_at,
        "free": np.concatenate(free[::stride]),
        "freeStarts": np.cumsum([0, *map(len, free[::stride])]),
        "freeStride": [stride],
    }


def _rows(track: Array, until: float) -> list[list[float]]:
    """Those of a track that matter from the flight's start to its end."""
    first, last = np.searchsorted(track[:, 0], [0.0, until])
    return list(track[max(first - 1, 0) : last + 1].round(4).tolist())


def _nearest(tiles: Array, path: Array) -> Array:
    """The indices of the tiles to keep."""
    if len(tiles) <= MAX_TILES:
        return np.arange(len(tiles))
    closest = path[KDTree(path).query(tiles.mean(axis=1))[1]]
    gaps = np.linalg.norm(np.clip(closest, tiles[:, 0], tiles[:, 1]) - closest, axis=1)
    return np.sort(np.argpartition(gaps, MAX_TILES)[:MAX_TILES])
