"""The teacher that a fan policy imitates. It knows the whole world, so only training has it."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from fastrack_gym.env.fan import BRAKING, SUMMARY, WAIT, make_fan
from fastrack_gym.env.fan_channels import (
    ACTION,
    AROUND,
    CHANNELS,
    GAIN,
    OFF_CHOICE,
    ROOM,
    SWEEP,
    TURN,
    VISITED,
)
from fastrack_gym.env.fan_rays import RAYS
from fastrack_gym.env.fleet import Fleet
from fastrack_gym.training.cost_to_go import FAR, Field, cost_at, solve_field
from fastrack_gym.training.heads import Heads
from shields.arrays import Array
from shields.compiled import Specialised, as_rows, kernel

# Where the cost-to-go is read on a ray, as shares of the fan's length.
PROBES = 0.2, 0.4, 0.6, 0.85
# What a ray's value gains from its other channels, beside the 1 that a straight, clear way earns.
_NEAR, _AROUND, _SWEEP, _BRAKE, _CHOICE, _TURN = 0.25, 0.12, 0.2, -0.4, -0.15, -0.1
# While the plan gets no nearer, the teacher also prefers new places, and keeping to one way. The
# policy cannot see the way out of a dead end, but it can learn those.
_STALE, _FICKLE = -2.0, -1.0


class Teacher:
    """Values every ray of the fan, mostly by how much it shortens the true way to the goal.

    Args:
        fleets: Those of a `VecEnv` that has been reset, in the order of its members.
    """

    def __init__(self, fleets: Sequence[Fleet]) -> None:
        self._members = []
        for fleet in fleets:
            fan = make_fan(fleet.settings.shield, fleet.settings.dt)
            self._members += [(fleet, row, fan) for row in range(fleet.count)]
        self._heads = Heads(fleets)
        self._fields: dict[int, Field] = {}
        self._solve, self._value = lru_cache(8)(_solve), Specialised(_value_rays)

    def forget(self, ended: Array) -> None:
        """Be told which members have begun another episode."""
        for member in np.flatnonzero(ended).tolist():
            self._fields.pop(member, None)

    def values(self, observations: Array) -> Array:
        """(members, RAYS), from the members' latest observations. More is better."""
        values = np.empty((len(observations), RAYS), np.float32)
        origins = np.concatenate(self._heads.read())[:, 0]
        for member, (fleet, row, fan) in enumerate(self._members):
            if member not in self._fields:
                self._fields[member] = self._solve(_geometry(fleet, row, fan.margins[0]))
            seen = np.ascontiguousarray(observations[member], np.float32)
            field, origin = self._fields[member], origins[member]
            self._value(field, origin, fan.length, fan.speeds, seen, values[member])
        return values


def speed_change(chosen: Array) -> Array:
    """The logarithm of the share of a ray's STOP to ask for, from (batch, CHANNELS).

    It is less in a turn, and where the plan must swing past something to come onto the ray.
    """
    return 0.7 * (chosen[:, SWEEP] - chosen[:, ROOM]) - chosen[:, TURN]


def _geometry(fleet: Fleet, row: int, margin: Array) -> bytes:
    """A member's walls, goal and margin, and boxes, in a form that a cache can compare."""
    worlds = fleet.store.worlds
    world = worlds.index[row]
    tiles, skips = worlds.tiles[slice(*world["tiles"])], worlds.skips[slice(*world["skips"])]
    boxes = tiles[skips == np.arange(1, len(skips) + 1)]
    return np.concatenate([[world["walls"], [world["ends"][1], margin]], boxes]).tobytes()


def _solve(geometry: bytes) -> Field:
    parts = np.frombuffer(geometry).reshape(-1, 2, 3)
    return solve_field(parts[2:], parts[0], *parts[1])


@kernel
def _value_rays(
    field: Field, origin: Array, length: float, speeds: Array, observation: Array, values: Array
) -> None:
    table, summary = as_rows(observation, CHANNELS, RAYS), observation[-SUMMARY:]
    own = cost_at(field, origin[0], origin[1], origin[2])
    reach = min(max(own, 0.3 * length), length)
    for ray in range(RAYS):
        x, y = table[ACTION, ray] * speeds[0], table[ACTION + 1, ray] * speeds[1]
        z, room = table[ACTION + 2, ray] * speeds[2], table[ROOM, ray] ** 2 * length
        scale, near, best = 1 / math.sqrt(x * x + y * y + z * z), 0.0, -np.inf
        for probe in PROBES:
            metres = min(room, probe * reach)
            along = metres * scale
            cost = cost_at(
                field, origin[0] + along * x, origin[1] + along * y, origin[2] + along * z
            )
            gain = min(max(own - cost, -2 * metres), 2 * metres) if cost < FAR else 0.0
            near, best = gain if probe == PROBES[0] else near, max(best, gain)
            if metres == room:
                break
        value = (best / PROBES[-1] + _NEAR * near / PROBES[0]) / reach
        if own >= FAR:  # The field is too coarse for this gap.
            value = table[GAIN, ray]
        value += _AROUND * table[AROUND, ray] + _SWEEP * table[SWEEP, ray]
        value += _BRAKE * max(summary[BRAKING] - table[SWEEP, ray], 0.0)
        value += summary[WAIT] * (_STALE * table[VISITED, ray] + _FICKLE * table[OFF_CHOICE, ray])
        values[ray] = value + _CHOICE * table[OFF_CHOICE, ray] + _TURN * table[TURN, ray]
