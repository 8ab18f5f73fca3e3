"""Linear models of a subsystem, and their exact form under a held control."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from shields.arrays import Array
from shields.games.subsystem import Subsystem


@dataclass(frozen=True)
class Sampled:
    """One period in the solver's coordinates: z' = a z + b u + c, give or take `slop`."""

    a: Array
    b: Array
    c: Array
    slop: Array


def integrals(drift: Array, period: float) -> tuple[Array, Array]:
    """exp(drift * period), and its integral over the period."""
    size = len(drift)
    joint = np.zeros((2 * size, 2 * size))
    joint[:size] = np.hstack([drift, np.eye(size)])
    both = expm(joint * period)[:size]
    return both[:, :size], both[:, size:]


def sampled(subsystem: Subsystem, model: Array, residual: Array, period: float) -> Sampled:
    """Discretise state' = model @ (state, control, wind, 1), give or take `residual`."""
    size, basis = len(subsystem.states), subsystem.basis
    drift, gain, push, constant = np.split(
        basis @ model, np.cumsum([size, len(subsystem.controls), len(subsystem.wind)]), axis=1
    )
    drift = drift @ np.linalg.inv(basis)
    a, held = integrals(drift, period)
    # Entry by entry, |exp(M t)| <= exp(N t), where N is M with the signs off its diagonal dropped.
    _, spread = integrals(np.where(np.eye(size), drift, np.abs(drift)), period)
    disturbance = np.abs(push) @ list(subsystem.wind.values()) + np.abs(basis) @ residual
    allowance = [subsystem.allowance.get(name, 0.0) for name in subsystem.states]
    slop = spread @ disturbance + np.abs(basis) @ allowance
    return Sampled(a, held @ gain, held @ constant[:, 0], slop)


def at_rest(subsystem: Subsystem) -> tuple[Array, Array, Array]:
    """The control that best holds the zero state, and the Jacobians by state and control there."""
    size, middle = len(subsystem.states), subsystem.limits.mean(axis=0)

    def linearise(control: Array) -> tuple[Array, Array]:
        point = np.concatenate([np.zeros(size), control])
        nudges = 1e-6 * np.eye(len(point))
        probes = point[:, None] + np.column_stack([0 * point, nudges, -nudges])
        still = np.zeros(len(subsystem.planner)), np.zeros(len(subsystem.wind))
        rates = np.nan_to_num(subsystem.rates(probes[:size], probes[size:], *still))
        ahead, behind = np.split(rates[:, 1:], 2, axis=1)
        return rates[:, 0], (ahead - behind) / 2e-6

    rate, jacobian = linearise(middle)
    rest = np.clip(middle - np.linalg.lstsq(jacobian[:, size:], rate)[0], *subsystem.limits)
    _, jacobian = linearise(rest)
    return rest, jacobian[:, :size], jacobian[:, size:]


def tracks_a_point(subsystem: Subsystem) -> bool:
    """Whether the planner is a point moved by its input, and the dynamics ignore where it is."""
    state, control, planner, wind = subsystem.sample(64)
    axes = len(planner)
    moved = state.copy()
    moved[:axes] = 0
    expected = subsystem.rates(moved, control, 0 * planner, wind)
    expected[:axes] -= planner
    return np.allclose(subsystem.rates(state, control, planner, wind), expected, atol=1e-12)
