"""Fly an episode once more, to keep its trace and perhaps its frames."""

from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import numpy as np

from fastrack_gym.evaluation.episode import Setup, fly, make_env
from fastrack_gym.pictures.flight import FlightTrace
from fastrack_gym.pictures.page import Timeline, save_page
from fastrack_gym.pictures.sightings import Sightings
from fastrack_gym.pictures.video import recording
from fastrack_gym.vehicle.interface import POSITION
from shields.arrays import Array

_FLAGS = "guaranteed", "intervened", "overridden"


def replay(
    setup: Setup,
    seed: int,
    video: Path | None,
    window: bool,
    page: Path | None = None,
    speed: int | None = None,
) -> FlightTrace:
    """The episode's trace. If asked, it also makes a `video` at `speed`, a window and a `page`."""
    rows: list[list[Array]] = []
    moments: list[tuple[Array, Array | None, list[bool]]] = []
    sensed: list[Array] = []  # The nodes first sensed in each row.
    others: list[Array] = []
    before, sightings = np.array(False), None
    with ExitStack() as stack:
        env = stack.enter_context(closing(make_env(setup, "human" if window else None)))
        vehicle = env.unwrapped
        record = stack.enter_context(recording(video, vehicle.dt, speed)) if video else None

        def watch(info: dict[str, Any], errors: Array) -> None:
            nonlocal before, sightings
            rows.append([info["state"][POSITION], info["plan"], info["bound"], errors])
            if hasattr(vehicle, "neighbours"):
                others.append(vehicle.neighbours[:, POSITION])
            if (space := getattr(vehicle, "free_space", None)) is not None:
                sightings = sightings or Sightings(vehicle.world.bounds, space.resolution)
                sightings.note(space.snapshot(), info["state"][POSITION])
            if page:
                route = None if vehicle.route is None else np.array(vehicle.route)
                moments.append((info["state"], route, [info[flag] for flag in _FLAGS]))
                sensed.append(np.flatnonzero(vehicle.seen & ~before))
                before = vehicle.seen.copy()
            if record:
                record(vehicle.photograph)

        outcome = fly(setup, env, seed, watch).outcome
        leaves, (positions, plans, bounds, errors) = vehicle.scene.leaves(), np.swapaxes(rows, 0, 1)
        title, kind = f"{setup.planner.name}, seed {seed}: {outcome}", setup.bound_kind
        world, tiles, seen = vehicle.world, vehicle.scene.tiles[leaves], vehicle.seen[leaves]
    trace = (
        positions,
        plans,
        bounds,
        errors,
        vehicle.dt,
        np.array(others) if np.size(others) else None,
    )
    flight = FlightTrace(title, kind, world, tiles, seen, *trace, sightings)
    if page:
        sensed_at = np.full(len(leaves), len(rows))
        for row, nodes in enumerate(sensed):
            sensed_at[nodes] = row
        states, routes, flags = zip(*moments, strict=True)
        parts = np.array(states), routes, np.array(flags), sensed_at[leaves], vehicle.body_radius
        save_page(page, flight, Timeline(*parts))
    return flight
