"""The monitor in flight: an interval observer, and a watch for measurements that freeze.

It keeps an interval that holds each true state. A period moves the intervals by the model, and
widens them by the unknowns. Each measurement, give or take its noise, must meet its interval, and
then narrows it. One that does not is impossible: no flight of the game gives these measurements.

A noisy measurement can also stand still for ever within what the game allows, since a steady push
would explain it. So one that repeats exactly is called frozen, unless it came to rest gradually and
its control has not changed since. That is how an exact simulator hovers.

In place of a measurement that is frozen or missing, the shield is given the prediction. It then
brakes the vehicle by dead reckoning. So it is for an impossible one from a noisy sensor, until that
changes again: a sensor that dies often jumps to some value, and stays there.
"""

from typing import Any, NamedTuple

import numpy as np

from shields.arrays import Array, record_type
from shields.compiled import inlined, kernel
from shields.interface import FROZEN, IMPOSSIBLE, NO_LAPSE, UNMEASURED
from shields.monitor.model import Model
from shields.references import by_reference

UNKNOWN = 1e6  # The half-width of an interval that says nothing.
GRADUAL = 1e-6  # A change of less than this share of a value, or of 1, is as good as none.
# A sensor that rounds its readings to one of these steps may well repeat one. It is called frozen
# only when the whole state has repeated for ROUNDED_PATIENCE times the usual patience.
ROUNDINGS, ROUNDED_PATIENCE = (1e-4, 2.0**-12), 4

# What is known of one state.
ESTIMATE = record_type(
    centre=float,  # The interval that holds it.
    radius=float,
    predicted=float,  # The same a period later, before that period's measurement.
    spread=float,
    reckoned=float,  # Its prediction from the last measurement that was no repeat.
    last=float,  # Its last measurement,
    control=float,  # and the control when that last changed.
    jumped=bool,  # That change was impossible.
    stirred=bool,  # It should be changing: it last changed abruptly, or the control has since.
    repeats=int,  # The periods for which it has been stirred, and has not changed.
    frozen=bool,
)
# What is known of the whole state.
HISTORY = record_type(
    age=int,  # Periods since the unmeasured states could be anywhere.
    repeats=int,  # Periods for which no entry has changed.
    frozen=bool,  # It has repeated when it could not have.
    unread=bool,  # Every measured entry has been replaced by its prediction.
    blind=bool,  # In the last period nothing could be read,
    coasting=bool,  # and dead reckoning is not to be used until something can.
    lapse=int,  # The last verdict.
)


@by_reference
class Observer(NamedTuple):
    """What the monitor keeps about one vehicle.

    Attributes:
        estimates: (states,): ESTIMATE records.
        history: (1,): a HISTORY record.
        sent: (longest delay + 2, controls): the last controls, newest first.
        inputs: Scratch, for what the model's matrices act on.
    """

    estimates: Array
    history: Array
    sent: Array
    inputs: Array


def make_observer(model: Model, state: Array, steady: Array, control: Array) -> Observer:
    """Begin with a measured state, near the `steady` one in which this control holds it."""
    estimates, limits = np.zeros(len(state), ESTIMATE), model.limits
    estimates["centre"] = np.where(limits["measured"], state, steady)
    estimates["reckoned"] = estimates["centre"]
    estimates["radius"] = np.where(limits["measured"], limits["noise"], model.doubts[0])
    estimates["radius"] += GRADUAL * np.abs(state).clip(max=1e3) * limits["measured"]
    estimates["last"], estimates["control"] = state, control[limits["control"]]
    estimates["stirred"] = np.abs(state - steady) > GRADUAL * np.abs(state).clip(1)
    sent = np.tile(control, (model.delays.max() + 2, 1))
    return Observer(estimates, np.zeros(1, HISTORY), sent, np.ones(model.advance.shape[1]))


@inlined
def _dot(row: Array, inputs: Array) -> float:
    total = 0.0
    for index in range(len(inputs)):
        total += row[index] * inputs[index]
    return total


@kernel
def predict(model: Model, observer: Observer, control: Array) -> None:
    """Move each interval over a period at whose start this control was sent."""
    estimates, sent, inputs = observer.estimates, observer.sent, observer.inputs
    states, history = len(estimates), observer.history[0]
    for index in range(len(control)):
        for age in range(len(sent) - 1, 0, -1):
            sent[age, index] = sent[age - 1, index]
        sent[0, index] = control[index]
        inputs[states + index] = sent[model.delays[index], index]
        inputs[states + len(control) + index] = sent[model.delays[index] + 1, index]
    for index in range(states):
        inputs[index] = estimates[index].centre
    age, history.age = history.age, min(history.age + 1, len(model.doubts) - 1)
    for index in range(states):
        limits, row = model.limits[index], model.advance[index]
        spread = model.doubts[age if limits.measured else history.age, index]
        if limits.measured:
            spread += limits.unknown + 2 * abs(_dot(model.roughness[index], inputs))
            for other in range(states):
                spread += abs(row[other]) * estimates[other].radius
        estimates[index].predicted, estimates[index].spread = _dot(row, inputs), spread
    apart = False
    for index in range(states):
        apart |= inputs[index] != estimates[index].reckoned
        inputs[index] = estimates[index].reckoned
    for index, estimate in enumerate(estimates):
        estimate.reckoned = _dot(model.advance[index], inputs) if apart else estimate.predicted


@inlined
def skip(observer: Observer, believed: Array) -> None:
    """After `predict`, with no measurement: believe the prediction."""
    for index, estimate in enumerate(observer.estimates):
        estimate.centre, estimate.radius = estimate.predicted, min(estimate.spread, UNKNOWN)
        believed[index] = estimate.predicted


@inlined
def _rounding(value: float) -> float:
    """How far a reading may have been moved by storing it in single or double precision."""
    return abs(value) * (1e-7 if np.float32(value) == value else 1e-15)


@inlined
def _is_rounded(value: float) -> bool:
    rounded = False
    for step in ROUNDINGS:
        rounded |= abs(value - step * np.rint(value / step)) <= _rounding(value)
    return rounded


@inlined
def _watch(limits: Any, estimate: Any, value: float, control: float, whole_repeats: int) -> None:
    """Count a measurement's repeats, and call it frozen after too many."""
    if value != estimate.last:
        estimate.stirred = abs(value - estimate.last) > GRADUAL * max(abs(value), 1.0)
        estimate.last, estimate.control, estimate.repeats = value, control, 0
        estimate.frozen = False
        return
    estimate.stirred |= abs(control - estimate.control) > limits.notable
    estimate.repeats += estimate.stirred
    if limits.noise > 0.0 and estimate.repeats > limits.patience:
        waited = min(estimate.repeats, whole_repeats) > ROUNDED_PATIENCE * limits.patience
        estimate.frozen |= waited or not _is_rounded(value)


@inlined
def _narrow(limits: Any, estimate: Any, value: float, noise: float) -> bool:
    """Meet the predicted interval with a measurement's. If they are apart, start from that."""
    miss = estimate.predicted - value
    if limits.turn > 0.0:
        miss -= limits.turn * np.rint(miss / limits.turn)
    low, high = max(miss - estimate.spread, -noise), min(miss + estimate.spread, noise)
    possible = low <= high
    estimate.centre = value + (low + high) / 2 if possible else value
    estimate.radius = (high - low) / 2 if possible else noise
    return possible


@kernel
def _compare(
    model: Model, observer: Observer, measured: Array, late: float, period: float, believed: Array
) -> int:
    """`judge`, for a measurement that is finite."""
    estimates, history, repeated = observer.estimates, observer.history[0], True
    for index in range(len(estimates)):
        repeated &= measured[index] == estimates[index].last
        observer.inputs[index] = estimates[index].predicted
    history.repeats = history.repeats + 1 if repeated else 0
    history.frozen &= repeated
    possible, frozen = True, False
    for index in range(len(estimates)):
        limits, estimate, value = model.limits[index], estimates[index], measured[index]
        same, was_live = value == estimate.last, limits.noise > 0.0 and estimate.stirred
        _watch(limits, estimate, value, observer.sent[0, limits.control], history.repeats)
        believed[index] = value
        if not limits.measured:
            estimate.centre, estimate.radius = estimate.predicted, estimate.spread
            estimate.reckoned = estimate.predicted
            continue
        noise = limits.noise + GRADUAL + 4 * _rounding(value)
        if late != 0.0:  # Carry it to the period's end, which lets the unknowns act on it.
            believed[index] -= late * _dot(model.rates[index], observer.inputs)
            noise += abs(late) / period * abs(estimate.spread - estimate.radius)
        fits = _narrow(limits, estimate, believed[index], noise)
        estimate.jumped = not fits or (same and estimate.jumped)
        estimate.frozen |= estimate.jumped and (same or was_live)
        possible, frozen = possible and fits, frozen or (estimate.frozen and same)
        if same:  # It is reckoned for as long as it may yet be called frozen.
            cleared = estimate.repeats > (ROUNDED_PATIENCE + 1) * limits.patience
            trusted = not estimate.repeats or (cleared and history.lapse != FROZEN)
        else:
            trusted = fits or history.lapse == IMPOSSIBLE
        if trusted and not (estimate.frozen or history.frozen):
            estimate.reckoned = estimate.centre
    history.frozen |= repeated and frozen
    history.unread = True
    for index, estimate in enumerate(estimates):  # What repeats beside a frozen entry is suspect.
        if not model.limits[index].measured:
            continue
        if estimate.frozen or history.frozen or (frozen and estimate.repeats > 0):
            believed[index] = estimate.centre = estimate.reckoned
            estimate.radius = UNKNOWN
        else:
            history.unread = False
    return FROZEN if frozen or history.frozen else NO_LAPSE if possible else IMPOSSIBLE


@inlined
def judge(
    model: Model,
    observer: Observer,
    measured: Array,
    late: float,
    period: float,
    stops_itself: bool,
    hovering: bool,
    believed: Array,
) -> int:
    """After `predict`: the lapse that a measurement shows, if any. It sets the state to go by.

    The measurement was made `late` seconds after the period's end. Where nothing in it can be read,
    the state to go by may be NaN, which sets the control at rest. That is the safest if it stops
    the vehicle by itself, or if the vehicle was hovering when its measurements went missing.
    """
    history, finite = observer.history[0], True
    for value in measured:
        finite &= abs(value) < np.inf
    lapse = _compare(model, observer, measured, late, period, believed) if finite else UNMEASURED
    if not finite:
        skip(observer, believed)
    for index, estimate in enumerate(observer.estimates):
        limits = model.limits[index]
        if limits.measured and not finite:
            estimate.radius = UNKNOWN
        if lapse != NO_LAPSE and not limits.measured and (lapse, history.lapse) != (FROZEN, FROZEN):
            history.age, estimate.radius = 0, model.doubts[0, index]
            estimate.centre = estimate.reckoned = min(max(estimate.centre, limits.low), limits.high)
    blind = not finite or (history.unread and lapse == FROZEN)
    if not history.blind:  # A prediction from an impossible measurement is worth nothing.
        history.coasting = stops_itself or (
            not finite and (hovering or history.lapse == IMPOSSIBLE)
        )
    if blind and history.coasting:
        believed[:] = np.nan
    history.blind, history.lapse = blind, lapse
    return lapse
