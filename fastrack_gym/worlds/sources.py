"""From the `world` argument and a reset's options to the episode's world."""

import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from fastrack_gym.streams import WORLD
from fastrack_gym.worlds.clutter import Clutter
from fastrack_gym.worlds.forest import forest
from fastrack_gym.worlds.named import DRAWN, find_world, with_ends
from fastrack_gym.worlds.world import World
from shields.arrays import Array
from shields.files import suggest

Source = World | Clutter | Callable[[np.random.Generator], World]
OPTIONS = ("world", "start", "goal")


def find_source(world: Any) -> Source:
    """What the env's `world` argument stands for: one world, or something that draws worlds."""
    if isinstance(world, Clutter) or (callable(world) and not isinstance(world, type)):
        return world
    return find_world(world) or DRAWN[world]


def read_options(options: Any) -> dict[str, Any]:
    """Those of a reset's options that are known and given. The others get a warning."""
    if options is not None and not isinstance(options, Mapping):
        warnings.warn(f"reset ignores options that are not a dict: {options!r:.60}", stacklevel=3)
        return {}
    for key in options or {}:
        if key not in OPTIONS:
            message = f"reset ignores the unknown option {key!r:.60}; {suggest(key, OPTIONS)}"
            warnings.warn(message, stacklevel=3)
    given = {key: options[key] for key in OPTIONS if options and options.get(key) is not None}
    return given | ({"world": find_source(given["world"])} if "world" in given else {})


def draw_world(source: Source, streams: Array, margin: Array, options: dict[str, Any]) -> World:
    """The next episode's world.

    Args:
        source: From `find_source`.
        streams: The state of the episode's random generators.
        margin: (3,): a clutter or a forest leaves this much room, in metres, on a way to the goal.
        options: From `read_options`. They override the source, its start and its goal.
    """
    source, start, goal = options.get("world", source), options.get("start"), options.get("goal")
    if isinstance(source, Clutter):
        return source.draw(streams, margin, start, goal)
    if source is forest:
        source = partial(forest, margin=margin)
    world = (
        source if isinstance(source, World) else source(np.random.default_rng(int(streams[WORLD])))
    )
    if not isinstance(world, World):
        raise TypeError(f"the world function must return a World, not {world!r:.60}")
    return with_ends(world, start, goal)
