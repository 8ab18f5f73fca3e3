"""From a table and the shield's settings to the `Parameters` of its step."""

from functools import lru_cache
from typing import Any

import numpy as np

from shields.arrays import Array
from shields.compiled import require_compiler
from shields.interface import Parameters, Rule
from shields.methods import part
from shields.movers import SPEED
from shields.step import NO_ROOM, NOT_IN_SET
from shields.tables.table import Table


@lru_cache(maxsize=8)
def _rule(table: Table) -> Rule:
    require_compiler()
    return part(table.game.solver, "rule").make_rule(table.game, table.sets)


def make_parameters(
    table: Table,
    body_radius: float,
    sensing_range: float,
    action: str = "velocity",
    controller: Any = None,
    enabled: bool = True,
    rounding: float = 0.0,
) -> Parameters:
    """Parameters for the rungs that the sensing range allows, or a ValueError if it allows none."""
    if action not in ("velocity", "control"):
        raise ValueError(f"unknown action {action!r}; choose 'velocity' or 'control'")
    if not (controller is None or controller == "safety" or callable(controller)):
        raise ValueError(f"controller must be None, 'safety' or a function: {controller!r}")
    if controller is not None and action == "control":
        raise ValueError("controller is for velocity actions; here the agent is the controller")
    radius, reach = _length("body_radius", body_radius), _length("sensing_range", sensing_range)
    if not 0 <= radius < np.inf:
        raise ValueError(f"body_radius must be finite and not negative, not {body_radius}")
    rule, bounds = _rule(table), table.bounds.astype(float)
    if controller is not None and rule.no_controller:
        raise ValueError(f"controller cannot be used with this table: {rule.no_controller}")
    needed = 2 * bounds.max(axis=1) + radius + rule.plan.extra_range()
    if not (usable := int((needed <= reach + 1e-12).sum())):
        raise ValueError(
            f"sensing_range {sensing_range} m is too short: the minimum is "
            f"{np.ceil(needed[0] * 1e4 - 1e-6) / 1e4:g} m "
            "(2 × bound + body radius + one planner step)"
        )
    parts = [part for part in table.game.subsystems for _ in range(part.copies)]
    firsts = np.cumsum([0, *(len(part.states) for part in parts)])
    low, high = np.hstack([part.limits for part in parts])
    return Parameters(
        method=rule.method,
        plan=rule.plan,
        enabled=bool(enabled),
        control_actions=action == "control",
        always=controller == "safety" and bool(enabled),
        rounding=rounding,
        period=table.game.period,
        sensing_range=reach,
        states=int(firsts[-1]),
        speeds=np.array(rule.speeds[:usable], float),
        bounds=bounds[:usable],
        margins=bounds[:usable] + radius,
        positions=np.hstack([firsts[i] + np.arange(len(p.planner)) for i, p in enumerate(parts)]),
        controls=np.array([low, rule.rest, high]),
        winds=np.array([size for part in parts for size in part.wind.values()], float),
    )


def check_sight(shield: Parameters, limits: Array) -> None:
    """Refuse a sensing range from whose edge an unseen mover could come before any step is over."""
    seconds = (shield.plan.lead + 2) * shield.period
    closing = limits[:, SPEED].max(axis=0, initial=0.0) * seconds
    needed = (shield.bounds[0] + shield.margins[0] + closing).max() + shield.plan.extra_range()[0]
    if shield.enabled and len(limits) and needed > shield.sensing_range + 1e-12:
        raise ValueError(
            f"sensing_range {shield.sensing_range:g} m is too short among movers of "
            f"{limits[:, SPEED].max():g} m/s: the minimum is {np.ceil(needed * 100) / 100:g} m "
            f"(2 × bound + body radius + one planner step + a mover's travel in {seconds:g} s)"
        )


def claim_growth(shield: Parameters, among_movers: bool) -> float:
    """Metres by which a vehicle's claim may grow in a period. An escape may be added at once."""
    step = shield.plan.growth(shield.speeds) + float(np.ptp(shield.margins, axis=0).max()) + 1e-6
    return max(step, shield.sensing_range) if among_movers else step


def _length(name: str, value: Any) -> float:
    if np.asarray(value).dtype.kind not in "fiu" or np.size(value) != 1:
        raise ValueError(f"{name} must be a number of metres, not {value!r:.60}")
    return float(np.asarray(value).item())


def check_start(margin: Array, outcome: int, position: Array, advice: str = "") -> None:
    """Raise the error that goes with an outcome of `start`."""
    if outcome == NO_ROOM:
        raise ValueError(
            f"the start {position.tolist()} has no room for the bound: it needs "
            f"{margin.round(4).tolist()} m (bound + body radius) from obstacles and "
            f"walls{advice}"
        )
    if outcome == NOT_IN_SET:
        raise ValueError("the start state is outside the table's safe set; start nearer to rest")
