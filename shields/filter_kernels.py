"""The kernels that only a `Filter` needs, whose measurements come from outside and may be wrong."""

from typing import Any

from shields.arrays import Array
from shields.compiled import kernel
from shields.interface import NO_LAPSE, Parameters
from shields.monitor.model import Model
from shields.monitor.observer import Observer, judge, predict, skip
from shields.plans.accelerating import launch
from shields.step import States, disturb, report, review, space_of, state_of

HOVERING = 0.1  # m/s: with a plan this slow, dead reckoning would act on little but noise.


@kernel
def review_measurement(
    shield: Parameters,
    states: States,
    model: Model,
    observer: Observer,
    stops_itself: bool,
    measured: Array,
    late: float,
    believed: Array,
    obstacles: Any,
    walls: Array,
    traffic: Any,
    wind: Array,
) -> int:
    """`review`, after the monitor has judged the measurement. Returns the lapse that it found.

    Args:
        stops_itself: The control at rest stops the vehicle.
        measured: The state, `late` seconds after the period's end. Empty if the period was missed.
        believed: Set to the state that was reviewed, which the next `step` should be given.
    """
    state, lapse = state_of(shield, states, 0), NO_LAPSE
    if shield.enabled:
        hovering = shield.plan.lead > 0 and (state.status.tracking or not state.status.measured)
        for axis in range(len(state.plan)):
            hovering &= max(abs(state.velocity[axis]), abs(state.head_velocity[axis])) < HOVERING
        predict(model, observer, state.control)
        if len(measured):
            lapse = judge(
                model, observer, measured, late, shield.period, stops_itself, hovering, believed
            )
        else:
            skip(observer, believed)
    for index in range(0 if shield.enabled else len(measured)):
        believed[index] = measured[index]
    review(shield, states, 0, believed, obstacles, walls, traffic, wind)
    if lapse != NO_LAPSE:
        disturb(state.status, lapse)
    return lapse


@kernel
def take_over(
    shield: Parameters, states: States, velocity: Array, obstacles: Any, walls: Array, traffic: Any
) -> bool:
    """After `start`: give an accelerating plan a velocity. False if its way out is not clear."""
    state = state_of(shield, states, 0)
    return launch(
        shield, state, velocity, space_of(shield, states, 0, state, obstacles, walls), traffic
    )


@kernel
def report_decision(
    shield: Parameters, states: States, control: Array, plan: Array, bound: Array, offset: Array
) -> tuple[bool, bool, bool, float]:
    """`report`, which also fills in the control."""
    for index, value in enumerate(state_of(shield, states, 0).control):
        control[index] = value
    return report(shield, states, 0, plan, bound, offset)
