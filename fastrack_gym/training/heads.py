"""Where the plans of an env's members are, which training reads from their shields."""

from collections.abc import Sequence

import numpy as np

from fastrack_gym.env.fleet import Fleet
from shields.arrays import Array
from shields.compiled import Specialised, kernel
from shields.interface import Parameters
from shields.step import States, head_of


class Heads:
    """Reads the position and velocity from which each member's plan takes its next step."""

    def __init__(self, fleets: Sequence[Fleet]) -> None:
        self._readers = [(fleet, Specialised(_read)) for fleet in fleets]

    def read(self) -> list[Array]:
        """(members, 2, 3) for each fleet."""
        heads = [np.empty((fleet.count, 2, 3)) for fleet, _ in self._readers]
        for (fleet, read), out in zip(self._readers, heads, strict=True):
            read(fleet.batch.shield, fleet.batch.states, out)
        return heads


@kernel
def _read(shield: Parameters, states: States, heads: Array) -> None:
    for row in range(len(heads)):
        head_of(shield, states, row, heads[row])
