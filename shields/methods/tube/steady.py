"""Steady flight under a tube's controller, from which a flight may start as it does from rest.

At a steady speed the loop has an equilibrium with no error. The loop is linear, so its distance
from there obeys the same sums as its distance from a hover. Only the control has less room, and the
rule withdraws the guarantee before a control saturates.
"""

from typing import NamedTuple

import numpy as np

from shields.arrays import Array
from shields.games.game import Game
from shields.games.linear import at_rest
from shields.methods.stored import Sets
from shields.methods.tube.rule import Tubes, axes_of, memory_of
from shields.methods.tube.stored import TubeSet

# A velocity that the controller does not read may be a poor estimate. It counts as a hover only
# within this share of what the table allows at the start.
ESTIMATE_SHARE = 0.25


class SteadyFlight(NamedTuple):
    """The plan's (axes,) velocity, and the (states,) and (controls,) that go with it, from rest."""

    velocity: Array
    state: Array
    control: Array


def per_speed(tube: TubeSet) -> Array:
    """(states + 1,): what each m/s of steady speed adds to the state and the control."""
    size = len(tube.model)
    return np.r_[0.0, np.linalg.solve(tube.model[:, 1 : size + 1], np.eye(size)[0])]


def is_sent_velocities(game: Game) -> bool:
    """Whether each control is the speed that it gives, so that a control of 0 stops the vehicle."""
    for part in game.subsystems if game.solver == "tube" else ():
        rest, drift, gain = at_rest(part)
        steady = np.linalg.lstsq(np.c_[drift[:, 1:], gain], np.eye(len(drift))[0])[0]
        if abs(steady[-1] - 1) > 1e-6 or abs(rest[0]) > 1e-6:
            return False
    return game.solver == "tube"


def steady_flight(game: Game, sets: Sets, top: Array, velocity: Array) -> SteadyFlight:
    """The flight to start from, for a vehicle with this velocity. Near a hover, it is a hover."""
    pairs = axes_of(game, sets)
    slack = np.array([np.abs(t.model[0, : len(t.model)]) @ t.start[:-1] for _, t in pairs])
    read = np.array([list(part.states)[1] not in part.unmeasured for part, _ in pairs])
    planned = velocity.clip(-top, top)
    if (np.abs(velocity) <= np.where(read, slack, ESTIMATE_SHARE * slack)).all():
        planned = np.zeros(len(top))
    elif (np.abs(velocity - planned) > slack).any():
        raise ValueError(
            f"the velocity {velocity.round(2).tolist()} is beyond the table's speeds, "
            f"{top.tolist()} m/s; slow down before the start"
        )
    elif not all(_same_at_speed(tube) for _, tube in pairs):
        raise ValueError("this table's proof covers only a start near rest; start nearer to rest")
    each = [speed * per_speed(tube) for speed, (_, tube) in zip(planned, pairs, strict=True)]
    return SteadyFlight(planned, np.hstack([s[:-1] for s in each]), np.array([s[-1] for s in each]))


def _same_at_speed(tube: TubeSet) -> bool:
    """Whether speed leaves alone the states in nonlinear terms, whose room nothing monitors."""
    limited = np.abs(tube.domain).min(axis=0) < 1e3  # The domain of the others is this wide.
    return not (np.abs(per_speed(tube)[:-1][limited]) > 1e-6).any()


def remember_steady(game: Game, sets: Sets, tubes: Tubes, memory: Array, velocity: Array) -> None:
    """Give the controller the memory that it has after a long flight at this velocity."""
    for axis, (part, tube) in enumerate(axes_of(game, sets)):
        steady, count = velocity[axis] * per_speed(tube), len(tube.update)
        read = [name not in part.unmeasured for name in part.states]
        inputs = np.r_[steady[:-1] * read, velocity[axis] * game.period, steady[-1]]
        own, driven = np.split(tube.update, [count], axis=1)
        signals = memory_of.py_func(tubes, memory, axis).signals  # type: ignore[attr-defined]
        signals[:count] = np.linalg.solve(np.eye(count) - own, driven @ inputs)
