"""Steps of a flight whose measurements carry times."""

from typing import NamedTuple

import numpy as np

from shields.arrays import Array
from shields.clock import Tick
from shields.readings import Readings
from shields.shielded_flight import NOTHING, ShieldedFlight


def catch_up(flight: ShieldedFlight, readings: Readings, tick: Tick, action: Array) -> Readings:
    """Fly the periods that the loop missed, and review the last. Returns the readings for its end.

    In those periods the vehicle kept its last control, and the plan goes on with the last `action`.
    After a gap that was too long, it takes its way out instead.
    """
    shield, earlier = flight.parameters, flight.sighted
    for missed in range(1, tick.periods):
        movers = earlier and earlier.grown(flight.limits, missed * shield.period)
        unseen = readings._replace(state=NOTHING, movers=movers)
        if flight.flying:
            flight.review(unseen)
        if tick.fault:
            flight.halt()
        flight.decide(unseen._replace(state=flight.believed), action, True)
    if earlier and readings.movers:  # They were seen up to half a period from its end.
        flight.sighted = earlier.grown(flight.limits, tick.periods * shield.period)
        readings = readings._replace(movers=readings.movers.grown(flight.limits, -tick.late))
    state = readings.state.copy()
    if tick.repeats:
        state[:] = np.nan
    if flight.flying:
        flight.review(readings._replace(state=state), tick.late)
        state = flight.believed
    else:
        state[shield.positions] -= tick.late * flight.state.velocity
    if tick.fault:
        flight.withdraw(tick.fault)
    return readings._replace(state=state)


class Moment(NamedTuple):
    """The plan at a measurement's own time, and why the vehicle is not vouched for there, if so."""

    plan: Array
    problem: str


def at_measurement(flight: ShieldedFlight, readings: Readings, tick: Tick, before: Array) -> Moment:
    """After the decision. `before` is the plan's velocity in the period before the one decided."""
    shield, state = flight.parameters, flight.state
    plan = state.plan + tick.late * (state.velocity if tick.late > 0 else before)
    error = np.abs(readings.state[shield.positions] - plan) + shield.plan.noise
    if tick.repeats > 1:
        return Moment(plan, "no new state has come: its time repeats")
    if not ((error <= shield.bounds[0]).all() and np.isfinite(readings.state).all()):
        return Moment(plan, "the measured state is not finite, or too far from the plan")
    if not tick.periods and not flight.has_room(readings):
        return Moment(plan, "an obstacle or a wall is within the plan's margin")
    return Moment(plan, "")
