"""The movers of a member's world: what its shield is told of them, and what its body meets.

Each function takes `crowds` first, and has a second form that does nothing, for `NoCrowds`. Its
`world` is the member's record in `Worlds.index`.
"""

from typing import Any

import numpy as np

from fastrack_gym.env.batch import Workspace
from fastrack_gym.env.world_store import Crowds, NoCrowds
from fastrack_gym.vehicle.contact import mover_contact
from fastrack_gym.worlds.movers import Tracks, find_movers
from shields.arrays import Array
from shields.compiled import generic, inlined
from shields.movers import Traffic


@generic
def sense_movers(
    crowds: Any,
    world: Any,
    member: Any,
    period: float,
    sensing_range: float,
    with_earlier: bool,
    work: Workspace,
) -> Any:
    """The shield's `Traffic`, or None. `with_earlier` adds all the movers of a period ago."""


@generic
def touch_movers(
    crowds: Any, world: Any, tick: int, period: float, path: Array, radius: float, relative: Array
) -> Any:
    """The first substep that meets a mover, in the period after `tick` others; 0 for none."""


@generic
def list_movers(crowds: Any, world: Any, member: Any, period: float, work: Workspace) -> Any:
    """Put in `work.others` all the movers that there are now, and return how many."""


@inlined
def _tracks(crowds: Crowds, world: Any) -> Tracks:
    return Tracks(
        crowds.rows[world.rows[0] : world.rows[1]],
        crowds.spans[world.spans[0] : world.spans[1]],
        crowds.halves[world.halves[0] : world.halves[1]],
        crowds.limits[world.limits[0] : world.limits[1]],
    )


@sense_movers.register(Crowds)
@inlined
def _sense(
    crowds: Crowds,
    world: Any,
    member: Any,
    period: float,
    sensing_range: float,
    with_earlier: bool,
    work: Workspace,
) -> Traffic:
    """One that has just vanished is reported once more, so that none goes unseen."""
    tracks, here, now, then = (
        _tracks(crowds, world),
        member.estimate,
        work.movers,
        work.earlier_movers,
    )
    count, known = find_movers(tracks, member.tick * period, period, here, sensing_range, now), 0
    if with_earlier:
        known = find_movers(tracks, (member.tick - 1) * period, period, here, np.inf, then)
    sensed, earlier = (
        (now.boxes[:count], now.kinds[:count]),
        (then.boxes[:known], then.kinds[:known]),
    )
    return Traffic(tracks.limits, work.noise, *sensed, *earlier)


@touch_movers.register(Crowds)
@inlined
def _touch(
    crowds: Crowds,
    world: Any,
    tick: int,
    period: float,
    path: Array,
    radius: float,
    relative: Array,
) -> int:
    return mover_contact(_tracks(crowds, world), tick, period, path, radius, relative)


@list_movers.register(Crowds)
@inlined
def _list(crowds: Crowds, world: Any, member: Any, period: float, work: Workspace) -> int:
    time = member.tick * period
    return find_movers(_tracks(crowds, world), time, 0.0, member.estimate, np.inf, work.others)


@sense_movers.register(NoCrowds)
@inlined
def _sense_none(
    crowds: NoCrowds,
    world: Any,
    member: Any,
    period: float,
    sensing_range: float,
    with_earlier: bool,
    work: Workspace,
) -> None:
    return None


@touch_movers.register(NoCrowds)
@inlined
def _touch_none(
    crowds: NoCrowds,
    world: Any,
    tick: int,
    period: float,
    path: Array,
    radius: float,
    relative: Array,
) -> int:
    return 0


@list_movers.register(NoCrowds)
@inlined
def _list_none(crowds: NoCrowds, world: Any, member: Any, period: float, work: Workspace) -> int:
    return 0
