"""A table and the shield's settings, packed into the arrays that the kernels read."""

from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from shields.arrays import Array
from shields.games.linear import tracks_a_point
from shields.online.sets import holds, pack
from shields.online.tracker import design
from shields.tables.table import Table

STATE, CONTROL, AXIS = range(3)  # Columns of Rules.blocks.
LOW, REST, HIGH = range(3)  # Rows of Rules.controls.


class Rules(NamedTuple):
    """Everything constant that the online kernels need. A block is one copy of a subsystem.

    Attributes:
        enabled: False for a shield that only tracks, and protects nothing.
        piloted: The agent gives the control, and the shield moves the plan.
        always: The safety controller always flies.
        on_grid: The sets are grids, not polytopes.
        scratch: How many floats of work space the sets need.
        speeds: (rungs,): the planner's speed limits.
        bounds: (rungs, axes): the tracking error bounds.
        margins: (rungs, axes): the bounds plus the body's radius.
        positions: (axes,): where each position lies in the state.
        controls: (3, controls): their lower limits, values at rest and upper limits.
        winds: The bound on each wind input.
        gains: (rungs, controls, states + 2 axes): the default controller's feedback, then its
            feedforward for each axis's velocity below zero and above it.
        blocks: (blocks + 1, 3): where each block's states, controls and axes start.
        spans: (rungs, blocks, 2): where each block's packed set lies in `sets`.
    """

    enabled: bool
    piloted: bool
    always: bool
    on_grid: bool
    period: float
    scratch: int
    speeds: Array
    bounds: Array
    margins: Array
    positions: Array
    controls: Array
    winds: Array
    gains: Array
    blocks: Array
    spans: Array
    sets: Array


def make_rules(
    table: Table,
    body_radius: float,
    sensing_range: float,
    *,
    enabled: bool,
    piloted: bool,
    controller: Any = None,
) -> Rules:
    """Rules for the rungs that the sensing range allows, or a ValueError if it allows none."""
    if not (controller is None or controller == "safety" or callable(controller)):
        raise ValueError(f"controller must be None, 'safety' or a function: {controller!r}")
    if controller is not None and piloted:
        raise ValueError("controller is for velocity actions; here the agent is the controller")
    if not 0 <= body_radius < np.inf:
        raise ValueError(f"body_radius must be finite and not negative, not {body_radius}")
    rules = _packed(table)
    needed = 2 * rules.bounds.max(axis=1) + body_radius + rules.speeds * rules.period
    usable = int((needed <= sensing_range + 1e-12).sum())
    if not usable:
        raise ValueError(
            f"sensing_range {sensing_range} m is too short: the minimum is "
            f"{np.ceil(needed[0] * 1e4 - 1e-6) / 1e4:g} m "
            "(2 × bound + body radius + one planner step)"
        )
    return rules._replace(
        enabled=enabled,
        piloted=piloted,
        always=controller == "safety" and enabled,
        speeds=rules.speeds[:usable],
        bounds=rules.bounds[:usable],
        margins=rules.bounds[:usable] + body_radius,
    )


@lru_cache(maxsize=4)
def _packed(table: Table) -> Rules:
    game, on_grid = table.game, table.kind == "numerical"
    for part in game.subsystems:
        if not tracks_a_point(part):
            raise ValueError(
                f"the shield needs a planner that is a point: in {part.name!r} each planner input "
                "must be subtracted from one position's rate, and no rate may use a position"
            )
    owners = [i for i, part in enumerate(game.subsystems) for _ in range(part.copies)]
    parts = [game.subsystems[owner] for owner in owners]
    sizes = [(len(part.states), len(part.controls), len(part.planner)) for part in parts]
    blocks = np.cumsum([(0, 0, 0), *sizes], axis=0)
    states, controls, axes = blocks[-1]
    gains = np.zeros((len(game.speeds), controls, states + 2 * axes))
    spans = np.zeros((len(game.speeds), len(parts), 2), np.int64)
    rests, scratch = np.zeros(controls), 0
    sets: list[Array] = []
    for rung, speed in enumerate(game.speeds):
        for index, (part, safe) in enumerate(zip(game.subsystems, table.sets[rung], strict=True)):
            packed, size = pack(part, safe, game.period, speed)
            start, scratch = sum(map(len, sets)), max(scratch, size)
            sets.append(packed)
            inside = partial(holds, on_grid, packed, work=np.zeros(size))
            rest, feedback, feedforward = design(part, game.period, speed, safe.bound, inside)
            for block in np.flatnonzero(np.equal(owners, index)):
                columns, rows, ahead = map(slice, *blocks[block : block + 2] * [1, 1, 2])
                rests[rows] = rest
                gains[rung, rows, columns] = feedback
                gains[rung, rows, states:][:, ahead] = feedforward.reshape(len(rest), -1)
                spans[rung, block] = start, start + len(packed)
    low, high = np.hstack([part.limits for part in parts])
    firsts = zip(blocks[:, STATE], parts, strict=False)
    return Rules(
        enabled=True,
        piloted=False,
        always=False,
        on_grid=on_grid,
        period=game.period,
        scratch=scratch,
        speeds=np.array(game.speeds),
        bounds=table.bounds.astype(float),
        margins=table.bounds.astype(float),
        positions=np.hstack([first + np.arange(len(part.planner)) for first, part in firsts]),
        controls=np.array([low, rests, high]),
        winds=np.array([size for part in parts for size in part.wind.values()], float),
        gains=gains,
        blocks=blocks,
        spans=spans,
        sets=np.hstack(sets).astype(float),
    )
