"""What the drones of a swarm have in common: the space that they share out, and their contacts."""

from typing import Any

import numpy as np

from fastrack_gym.env.batch import AIRSPACE, Batch
from fastrack_gym.env.settings import EnvSettings
from fastrack_gym.vehicle.contact import earlier, meets, relative_space, travel
from fastrack_gym.vehicle.interface import position_row
from fastrack_gym.worlds.world import World
from shields.arrays import Array
from shields.cells import cut_cell, open_cell
from shields.compiled import Specialised, inlined, kernel
from shields.interface import Parameters
from shields.parameters import claim_growth
from shields.step import States, keeps_claim, stake_claim

_ORIGIN = np.zeros((2, 3))  # A box of no size.


class Airspace:
    """In each period a drone decides within its cell, and claims the space for its way out.

    The claims then give the next period's cells. A drone that has crashed is taken out.

    Attributes:
        drones: (count,) of AIRSPACE.
        aloft: (count,): who has not crashed.
    """

    def __init__(self, count: int) -> None:
        self.drones, self.aloft = np.zeros(count, AIRSPACE), np.ones(count, bool)
        self._stake, self._meet = Specialised(_stake_claims), Specialised(_meet)
        self._divide, self._review = Specialised(_divide), Specialised(_review)

    def open(self, settings: EnvSettings, world: World, starts: Array) -> None:
        """Give each a first cell, so that none takes a rung whose bound reaches a neighbour's."""
        self._walls, self._order = np.array(world.bounds), np.arange(len(starts))
        self._growth = claim_growth(settings.shield, bool(world.movers))
        self._relative, self.aloft = relative_space(settings.vehicle), np.ones(len(starts), bool)
        self.drones["aloft"] = True
        self.drones["claim"] = starts[:, None] + np.outer([-1, 1], settings.margin)
        self._divide(self.drones, self._order, self._walls, self._growth)

    def stake_first_claims(self, batch: Batch) -> None:
        """When the shields have started."""
        self._stake(batch.shield, batch.states, self.drones)
        self._divide(self.drones, self._order, self._walls, self._growth)

    def find_contacts(self, batch: Batch, paths: Array) -> None:
        """When all have decided: stake their claims, and add the contacts between their paths."""
        self._stake(batch.shield, batch.states, self.drones)
        radius = batch.vehicle.radius
        self._meet(self.drones, self._order, batch.members, paths, radius, self._relative)

    def share_out(self, batch: Batch, outcomes: Array) -> None:
        """When the period has been reviewed: make the next cells."""
        # One that may have left its claim voids the guarantee of all within its sensing range.
        voided = batch.shield.sensing_range if batch.shield.enabled else -np.inf
        crashes = self._review(batch.states, self.drones, batch.members, outcomes, voided)
        self._divide(self.drones, self._order, self._walls, self._growth)
        if crashes:
            self.aloft = self.drones["aloft"].copy()


@kernel
def _stake_claims(shield: Parameters, states: States, drones: Array) -> None:
    for row in range(len(drones)):
        if drones[row].aloft:
            stake_claim(shield, states, row, drones[row].claim[:])


@inlined
def _low_x(drone: Any, sweep: bool) -> float:
    """The low x of a drone's sweep, or of its claim."""
    return drone.sweep[0, 0] if sweep else drone.claim[0, 0]


@kernel
def _sort(order: Array, drones: Array, by_sweep: bool) -> None:
    """Along x. Insertion is quickest, since the order hardly changes."""
    for rank in range(1, len(order)):
        row, place = order[rank], rank
        while place > 0 and _low_x(drones[order[place - 1]], by_sweep) > _low_x(
            drones[row], by_sweep
        ):
            order[place], place = order[place - 1], place - 1
        order[place] = row


@inlined
def _near(one: Array, other: Array, gap: float) -> bool:
    near = True
    for axis in range(3):
        near &= (other[0, axis] - one[1, axis] <= gap) & (one[0, axis] - other[1, axis] <= gap)
    return near


@kernel
def _divide(drones: Array, order: Array, walls: Array, growth: float) -> None:
    """From the claims, give each drone its cell."""
    for row in range(len(drones)):
        open_cell(drones[row].claim, walls, growth, drones[row].cell)
    _sort(order, drones, False)
    for rank in range(len(order)):
        one = drones[order[rank]]
        for later in range(rank + 1, len(order) if one.aloft else 0):
            other = drones[order[later]]
            if other.claim[0, 0] - one.claim[1, 0] > 2 * growth:
                break
            if other.aloft and _near(one.claim, other.claim, 2 * growth):
                cut_cell(one.claim, other.claim, one.cell)
                cut_cell(other.claim, one.claim, other.cell)


@kernel
def _meet(
    drones: Array, order: Array, members: Array, paths: Array, radius: float, relative: Array
) -> None:
    """Add the contacts between drones, each found on one's path as the other sees it."""
    for row in range(len(drones)):
        distance = radius + travel(paths[row])
        for axis in range(3 if drones[row].aloft else 0):
            here = paths[row, position_row(axis), 0]
            drones[row].sweep[0, axis], drones[row].sweep[1, axis] = (
                here - distance,
                here + distance,
            )
    _sort(order, drones, True)
    for rank in range(len(order)):
        one = order[rank]
        for later in range(rank + 1, len(order) if drones[one].aloft else 0):
            other = order[later]
            if drones[other].sweep[0, 0] > drones[one].sweep[1, 0]:
                break
            close = drones[other].aloft and _near(drones[one].sweep, drones[other].sweep, 0.0)
            for substep in range(paths.shape[2] if close else 0):
                for axis in range(3):
                    at = position_row(axis)
                    relative[at, substep] = paths[one, at, substep] - paths[other, at, substep]
                if substep and meets(_ORIGIN, relative, substep, 2 * radius)[0]:
                    members[one].contact = earlier(members[one].contact, substep)
                    members[other].contact = earlier(members[other].contact, substep)
                    break


@kernel
def _review(states: States, drones: Array, members: Array, outcomes: Array, voided: float) -> int:
    """Void the guarantee this near to a drone that may leave its claim; count the new crashes."""
    crashes = 0
    for row in range(len(drones) if voided >= 0.0 else 0):
        if drones[row].aloft and not keeps_claim(states, row):
            for other in range(len(drones)):
                if _near(drones[row].sweep, drones[other].sweep, voided):
                    outcomes[other].guaranteed = False
    for row in range(len(drones)):
        if drones[row].aloft and members[row].contact:
            drones[row].aloft, crashes = False, crashes + 1
    return crashes
