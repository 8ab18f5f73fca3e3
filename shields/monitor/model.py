"""What a game lets the vehicle do in one period: a linear prediction, and how far off it may be.

All that is not linear in the dynamics counts as an unknown, like the wind. So the monitor is as
sharp as the game is linear.
"""

import math
from typing import NamedTuple

import numpy as np

from shields.arrays import Array, record_type
from shields.games.game import Game
from shields.games.linear import integrals
from shields.games.subsystem import Subsystem
from shields.references import by_reference

# The noise and the unknowns may pass their limits by this factor before the monitor objects, so
# that a vehicle which is just at those limits raises no alarm. No bound depends on it.
LENIENCE = 1.25
ANSWER_SECONDS = 0.2  # After its delay, a vehicle's measurements show a new control this soon.
NOTABLE = 0.01  # A control is new once it has changed by this share of its range.
MAX_AGE = 5000  # Periods. An unmeasured state that takes longer to settle is not predicted.

# The constants of one state.
LIMITS = record_type(
    measured=bool,
    noise=float,
    unknown=float,  # How far the wind, the push and the rest can move it in a period.
    turn=float,  # For a periodic state, the length of its range. Otherwise 0.
    low=float,  # Its range.
    high=float,
    control=int,  # Its subsystem's first control,
    notable=float,  # a notable change in that,
    patience=int,  # and the periods within which such a change shows in a measurement.
)


@by_reference
class Model(NamedTuple):
    """A game's prediction. Each matrix acts on (states, controls, the controls before those, 1).

    Attributes:
        limits: (states,): LIMITS records.
        advance: Gives the states a period later.
        roughness: Gives how far one Euler step would differ from that. Simulators take such steps.
        rates: Gives the states' rates.
        doubts: (ages, states): by the periods since the monitor began, how far an unmeasured state
            can be from its prediction, or what the controls that were sent before that beginning
            can add to a measured one.
        delays: (controls,): whole periods before each starts to act.
    """

    limits: Array
    advance: Array
    roughness: Array
    rates: Array
    doubts: Array
    delays: Array


def make_model(game: Game) -> Model:
    """The model of the whole vehicle, with absolute positions."""
    models = [each for part in game.subsystems for each in [_model(game, part)] * part.copies]
    limits, delays = np.hstack([m.limits for m in models]), np.hstack([m.delays for m in models])
    limits, states, controls = limits.astype(LIMITS), len(limits), len(delays)
    matrices = np.zeros((3, states, states + 2 * controls + 1))
    doubts, row, column = np.zeros((max(len(m.doubts) for m in models), states)), 0, 0
    for model in models:
        rows, own = row + np.arange(len(model.limits)), column + np.arange(len(model.delays))
        columns = np.r_[rows, states + own, states + controls + own, -1]
        matrices[:, rows[:, None], columns] = model.advance, model.roughness, model.rates
        doubts[:, rows] = model.doubts[np.arange(len(doubts)).clip(max=len(model.doubts) - 1)]
        limits["control"][rows] = column
        row, column = row + len(rows), column + len(own)
    return Model(limits, matrices[0], matrices[1], matrices[2], doubts, delays)


def _model(game: Game, part: Subsystem) -> Model:
    size, period = len(part.states), game.period
    drift, gain, constant, residual = _linearise(part)
    push, allowance, noise = (
        np.array([limits.get(name, 0.0) for name in part.states])
        for limits in (part.push, part.allowance, part.noise)
    )
    whole, switch = divmod(
        (game.setting(part, "delay") if game.solver == "tube" else 0) + 1e-13, period
    )
    (free, held), late = integrals(drift, period), integrals(drift, period - switch)[1]
    advance = np.c_[free, late @ gain, (held - late) @ gain, held @ constant]
    rates = np.c_[drift, gain * (1 - switch / period), gain * switch / period, constant]
    roughness = advance - np.eye(*advance.shape) - period * rates
    # Entry by entry, |exp(M t)| <= exp(N t), where N is M with the signs off its diagonal dropped.
    spread = integrals(np.where(np.eye(size), drift, np.abs(drift)), period)[1]

    limits, pending = np.zeros(size, LIMITS), int(whole) + (switch > 1e-12)
    limits["measured"] = [name not in part.unmeasured for name in part.states]
    limits["noise"] = LENIENCE * noise
    limits["unknown"] = LENIENCE * (spread @ (residual + push) + allowance)
    limits["turn"] = np.ptp(part.ranges, axis=0) * [name in part.periodic for name in part.states]
    limits["low"], limits["high"] = part.ranges
    limits["notable"] = NOTABLE * np.ptp(part.limits[:, 0])
    limits["patience"] = pending + max(math.ceil(ANSWER_SECONDS / period), 3)
    unsent = np.abs(held @ gain) @ np.ptp(part.limits, axis=0)
    doubts = _doubts(free, limits, unsent, pending)
    return Model(limits, advance, roughness, rates, doubts, np.full(gain.shape[1], int(whole)))


def _linearise(part: Subsystem) -> tuple[Array, Array, Array, Array]:
    """The rates' slopes by state and by control, their constant, and the most that these miss.

    The miss includes the wind. It is the largest among samples, half of which are corners.
    """
    rng, size = np.random.default_rng(0), len(part.states)
    winds = np.outer([-1, 1], list(part.wind.values()))
    low, high = np.hstack([part.ranges, part.limits, winds])
    shares = rng.random((2048, len(low)))
    shares[::2] = shares[::2].round()
    state, control, wind = np.split(
        (low + shares * (high - low)).T, [size, size + len(part.controls)]
    )
    state, still = np.linalg.solve(part.basis, state), np.zeros((len(part.planner), 1))
    # Rates depend on no position, and on an angle only in ways that no line describes.
    used = [i >= len(still) and name not in part.periodic for i, name in enumerate(part.states)]
    inputs = np.vstack([state * np.c_[used], control, np.ones(len(shares))])
    line = np.linalg.lstsq(inputs.T, part.rates(state, control, still, 0 * wind).T)[0].T
    line[np.abs(line) < 1e-12] = 0.0
    missed = np.abs(part.rates(state, control, still, wind) - line @ inputs).max(axis=1)
    return line[:, :size], line[:, size:-1], line[:, -1], missed


def _doubts(free: Array, limits: Array, unsent: Array, pending: int) -> Array:
    """`Model.doubts`. An unmeasured state may begin anywhere in its range, and then settles."""
    hidden = ~limits["measured"]
    own = free[np.ix_(hidden, hidden)]
    powers, widths = [np.eye(len(own))], (limits["high"] - limits["low"])[hidden]
    while len(powers) < MAX_AGE and 1e-7 < np.abs(powers[-1]).max(initial=0.0) < 1e6:
        powers.append(powers[-1] @ own)
    sizes = np.abs(powers)
    if sizes[-1].max(initial=0.0) > 1e-7:
        fading = 2 * widths[None]
    else:
        entering = (np.abs(free) @ limits["noise"] + limits["unknown"])[hidden]
        envelope = np.maximum.accumulate(sizes[::-1])[::-1]
        fading = envelope @ (widths + pending * unsent[hidden]) + sizes.sum(axis=0) @ entering
    doubts = np.zeros((pending + len(fading), len(free)))
    doubts[:pending] = unsent
    doubts[:, hidden] = np.pad(fading, [(pending, 0), (0, 0)], mode="edge")
    return doubts
