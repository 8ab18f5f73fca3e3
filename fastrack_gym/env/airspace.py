"""Kernels for the members of a batch that fly in one world, where they can meet.

A period is `decide`, then the physics, then `review`. A drone that has arrived holds its place,
and one that has crashed is taken out.
"""

from typing import Any, NamedTuple

import numpy as np

from fastrack_gym.env.batch import (
    GUARANTEED,
    Batch,
    Report,
    Workspace,
    begin_step,
    conclude,
    end_period,
    launch_member,
    recall,
    remember,
    scene_of,
    tell,
)
from fastrack_gym.env.scenes import Scenes
from fastrack_gym.env.task import goal_distance
from fastrack_gym.env.traffic import list_movers, step_shield, touch_movers
from fastrack_gym.vehicle.contact import earlier, meets, travel
from fastrack_gym.vehicle.interface import arrive, path_space
from shields.arrays import Array
from shields.cells import cut_cell, open_cell
from shields.compiled import inlined, kernel
from shields.interface import Parameters
from shields.step import keeps_claim, stake_claim


class Airspace(NamedTuple):
    """What the drones of one world have in common. The arrays have a row for each.

    Attributes:
        growth: How far a claim may grow in a period.
        holding: The shield's parameters for a drone that has arrived.
        aloft: Who has not crashed.
        claims, cells: Boxes, as `shields.cells` describes them.
        sweeps: A box about each body's path in this period.
        order: The drones, sorted along x by the boxes that were last compared.
        contacts: The substep in which each crashed in this period, or 0.
        distances: From each one's goal, when the step began.
        others: Room for the boxes of all the movers and drones.
    """

    growth: float
    holding: Parameters
    aloft: Array
    claims: Array
    cells: Array
    sweeps: Array
    order: Array
    paths: Array
    contacts: Array
    distances: Array
    others: Array


def make_airspace(batch: Batch, growth: float, movers: int) -> Airspace:
    """For an episode among so many movers."""
    count = len(batch.body)
    return Airspace(
        growth=growth,
        holding=batch.shield._replace(control_actions=False),
        aloft=np.ones(count, bool),
        claims=np.zeros((count, 2, 3)),
        cells=np.zeros((count, 2, 3)),
        sweeps=np.zeros((count, 2, 3)),
        order=np.arange(count),
        paths=np.repeat(path_space(batch.vehicle)[None], count, axis=0),
        contacts=np.zeros(count, np.int64),
        distances=np.zeros(count),
        others=np.zeros((count + movers, 2, 3)),
    )


@kernel
def _sort(order: Array, boxes: Array) -> None:
    """By their low x. Insertion is quickest, since the order hardly changes."""
    for rank in range(1, len(order)):
        drone, place = order[rank], rank
        while place > 0 and boxes[order[place - 1], 0, 0] > boxes[drone, 0, 0]:
            order[place], place = order[place - 1], place - 1
        order[place] = drone


@inlined
def _near(boxes: Array, one: int, other: int, gap: float) -> bool:
    near = True
    for axis in range(3):
        near &= boxes[other, 0, axis] - boxes[one, 1, axis] <= gap
        near &= boxes[one, 0, axis] - boxes[other, 1, axis] <= gap
    return near


@kernel
def divide(air: Airspace, walls: Array, growth: float) -> None:
    """From the claims, give each drone its cell."""
    claims, cells, order = air.claims, air.cells, air.order
    for drone in range(len(order)):
        open_cell(claims[drone], walls, growth, cells[drone])
    _sort(order, claims)
    for rank, one in enumerate(order):
        for other in order[rank + 1 : len(order) * air.aloft[one]]:
            if claims[other, 0, 0] - claims[one, 1, 0] > 2 * growth:
                break
            if air.aloft[other] and _near(claims, one, other, 2 * growth):
                cut_cell(claims[one], claims[other], cells[one])
                cut_cell(claims[other], claims[one], cells[other])


@kernel
def _meet(air: Airspace, radius: float, relative: Array) -> None:
    """Add the contacts between drones, each found on one's path as the other sees it."""
    sweeps, order, paths = air.sweeps, air.order, air.paths
    origin = air.others[0]
    origin[:, :] = 0.0
    _sort(order, sweeps)
    for rank, one in enumerate(order):
        for other in order[rank + 1 : len(order) * air.aloft[one]]:
            if sweeps[other, 0, 0] > sweeps[one, 1, 0]:
                break
            close = air.aloft[other] and _near(sweeps, one, other, 0.0)
            for substep in range(paths.shape[2] if close else 0):
                for row in (0, 4, 8):
                    relative[row, substep] = paths[one, row, substep] - paths[other, row, substep]
                if substep and meets(origin, relative, substep, 2 * radius)[0]:
                    for drone in (one, other):
                        air.contacts[drone] = earlier(air.contacts[drone], substep)
                    break


@kernel
def decide(
    air: Airspace,
    batch: Batch,
    scenes: Scenes,
    crowds: Any,
    work: Workspace,
    tick: int,
    actions: Array,
    out: Report,
) -> None:
    """Choose the controls after `tick` periods, and find the paths and contacts that follow."""
    vehicle = batch.vehicle
    divide(air, scenes.walls[0], air.growth)
    for drone in range(len(actions)):
        if not air.aloft[drone]:
            continue
        scene, body, path = scene_of(scenes, work, drone), batch.body[drone], air.paths[drone]
        if tick % batch.periods == 0:
            begin_step(batch, drone, out)
            air.distances[drone] = goal_distance(scene, body)
        shield = air.holding if batch.ended[drone] else batch.shield
        boxes, cell = scene.sensed[: recall(batch, scene, drone)], air.cells[drone]
        step_shield(batch, shield, crowds, work, drone, tick, actions[drone], boxes, cell)
        stake_claim(shield, batch.states, drone, air.claims[drone])
        contact = launch_member(batch, scene, len(boxes), drone, path)
        air.contacts[drone] = earlier(contact, touch_movers(batch, crowds, work, drone, tick, path))
        reach = vehicle.radius + travel(path)
        for axis in range(3):
            air.sweeps[drone, 0, axis] = path[4 * axis, 0] - reach
            air.sweeps[drone, 1, axis] = path[4 * axis, 0] + reach
    _meet(air, vehicle.radius, work.relative)


@kernel
def follow_paths(air: Airspace, batch: Batch) -> None:
    """The physics without PyBullet."""
    for drone in range(len(air.aloft)):
        if air.aloft[drone]:
            substep = air.contacts[drone] or batch.vehicle.substeps
            arrive(batch.vehicle, air.paths[drone], substep, batch.body[drone])


@kernel
def review(
    air: Airspace,
    batch: Batch,
    scenes: Scenes,
    crowds: Any,
    work: Workspace,
    tick: int,
    out: Report,
) -> None:
    """After the `tick`th period. One that may leave its claim voids its neighbours' guarantee."""
    for drone in range(len(air.aloft)):
        if air.aloft[drone]:
            scene, path, contact = (
                scene_of(scenes, work, drone),
                air.paths[drone],
                air.contacts[drone],
            )
            count = end_period(batch, scene, crowds, work, drone, tick, path, contact, out)
            remember(batch, scene, count, drone)
    for drone in range(len(air.aloft)):
        if batch.shield.enabled and air.aloft[drone] and not keeps_claim(batch.states, drone):
            for other in range(len(air.aloft)):
                if _near(air.sweeps, drone, other, batch.shield.sensing_range):
                    out.events[GUARANTEED, other] = False
    for drone in range(len(air.aloft)):
        air.aloft[drone] &= air.contacts[drone] == 0


@inlined
def _list_claims(air: Airspace, drone: int, here: Array, reach: float, count: int) -> int:
    """Add the claims within range to the first `count` of `others`; return how many there are."""
    for other in range(len(air.aloft)):
        claim = air.claims[other]
        if claim[0, 0] - reach <= here[0] <= claim[1, 0] + reach:
            near = air.aloft[other] and other != drone
            for axis in range(3):
                near &= claim[0, axis] - reach <= here[4 * axis] <= claim[1, axis] + reach
                air.others[count, 0, axis], air.others[count, 1, axis] = (
                    claim[0, axis],
                    claim[1, axis],
                )
            count += near
    return count


@kernel
def finish(
    air: Airspace,
    batch: Batch,
    scenes: Scenes,
    crowds: Any,
    work: Workspace,
    tick: int,
    rewards: Array,
    dones: Array,
    out: Report,
) -> None:
    """Observe, with the others' claims among the obstacles. After a step, score it too."""
    movers = list_movers(batch, crowds, work, 0, tick)
    for mover in range(movers):
        for side in range(2):
            for axis in range(3):
                air.others[mover, side, axis] = work.sight.boxes[mover, side, axis]
    for drone in range(len(air.aloft)):
        scene, reach = scene_of(scenes, work, drone), batch.shield.sensing_range
        others = air.others[: _list_claims(air, drone, batch.sensed[drone], reach, movers)]
        tell(batch, scene, recall(batch, scene, drone), others, work, drone, out)
        if tick:
            over = batch.ended[drone]
            conclude(batch, scene, drone, air.distances[drone], rewards, dones, out)
            batch.ended[drone] |= over


@kernel
def stake_claims(air: Airspace, batch: Batch) -> None:
    """The first claims of an episode."""
    for drone in range(len(air.aloft)):
        stake_claim(batch.shield, batch.states, drone, air.claims[drone])
