"""The online rule of a tube: its linear controller, its checks, and what it does after a lapse.

Each axis is one copy of a subsystem. Whenever the rule is not linear, or sees something that the
game rules out, the proof's induction is broken. It then withholds the guarantee until the loop has
been linear for the table's `settling` periods, by when the lapse no longer matters.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from shields import interface
from shields.arrays import Array, record_type
from shields.compiled import inlined, kernel
from shields.games.game import Game
from shields.games.subsystem import Subsystem
from shields.interface import GUST, Parameters, Rule, State
from shields.methods.stored import Sets
from shields.methods.tube.stored import ROUNDING, TubeSet
from shields.plans.accelerating import accelerating_plan
from shields.references import by_reference

FARTHEST = 1e6  # A measurement is clipped to this, so that nothing overflows.
NO_CONTROLLER = (
    "a tube's bound is proved for its own linear controller, which must fly every period; "
    "steer the plan instead"
)

# One axis's sizes and single numbers. Those without a comment are a TubeSet's.
AXIS = record_type(
    first=int,  # Where its states begin among the vehicle's.
    states=int,
    remembered=int,  # The length of its controller's memory.
    taps=int,  # The length of its feedforward.
    cruise=float,
    error_limit=float,
    alarm=float,  # The measured error that may hide a true one beyond the bound.
    low=float,  # The control's limits.
    high=float,
)
# One entry of each of a TubeSet's vectors. `read` is 1 for a state that is measured, or else 0.
ENTRY = record_type(
    feedback=float, feedforward=float, rest=float, start=float, recovery=float, read=float
)
# An entry of a TubeSet's `update` that is not zero. Most are: much of the memory is a delay line.
# They are listed row by row, and `stop` is the index just past the last of this one's row.
TERM = record_type(value=float, column=np.uint32, stop=np.uint32)


@by_reference
class Tubes(NamedTuple):
    """A table's tubes, padded to one width.

    Attributes:
        axes: (axes,): AXIS records.
        entries: (axes, width): ENTRY records.
        terms: (axes, count): TERM records.
        settling: The periods for which a lapse withholds the guarantee.
        memory: The length of `State.method_memory`, which `memory_of` divides up.
    """

    axes: Array
    entries: Array
    terms: Array
    period: float
    settling: int
    memory: int


class Memory(NamedTuple):
    """`State.method_memory` for one axis, by name.

    Attributes:
        wait: (1,): the periods until the guarantee returns. All axes share it.
        scratch: Room for the controller's next memory.
        signals: The controller's memory, then the measurement, the plan's stride and the control.
        accelerations: The head's past ones, newest first.
    """

    wait: Array
    scratch: Array
    signals: Array
    accelerations: Array


class PlanMotion(NamedTuple):
    """What the controller is told of the plan: the fields of `State` that have these names."""

    velocity: Array
    head_velocity: Array
    head_acceleration: Array


def pack(period: float, pairs: Sequence[tuple[Subsystem, TubeSet]]) -> Tubes:
    """The form that the kernels read, from each axis's subsystem and tube."""
    width = max(max(len(tube.feedback), len(tube.feedforward)) for _, tube in pairs) + 2
    listed = [_list_terms(tube.update) for _, tube in pairs]
    axes, entries = np.zeros(len(pairs), AXIS), np.zeros((len(pairs), width), ENTRY)
    terms, first = np.zeros((len(pairs), max(map(len, listed))), TERM), 0
    for axis, (part, tube) in enumerate(pairs):
        sizes = first, len(part.states), len(tube.update), len(tube.feedforward)
        alarm = tube.bound[0] - _position_noise(part)
        axes[axis] = *sizes, tube.cruise, tube.error_limit, alarm, *part.limits[:, 0]
        vectors = vars(tube) | {"read": [name not in part.unmeasured for name in part.states]}
        for name in ENTRY.names or ():
            entries[name][axis, : len(vectors[name])] = vectors[name]
        terms[axis, : len(listed[axis])] = listed[axis]
        first += len(part.states)
    settling = max(int(tube.settling) for _, tube in pairs)
    return Tubes(axes, entries, terms, period, settling, 1 + (1 + 2 * len(pairs)) * width)


def _list_terms(update: Array) -> list[tuple[float, int, int]]:
    """A matrix's TERM records, with at least one in each row."""
    terms: list[tuple[float, int, int]] = []
    for row in update:
        columns = np.flatnonzero(row).tolist() or [0]
        terms += [(row[column], column, len(terms) + len(columns)) for column in columns]
    return terms


def axes_of(game: Game, sets: Sets) -> list[tuple[Subsystem, TubeSet]]:
    """Each axis's subsystem and tube."""
    pairs = zip(game.subsystems, sets[0], strict=True)
    return [(part, tube) for part, tube in pairs for _ in range(part.copies)]


def make_rule(game: Game, sets: Sets) -> Rule:
    """The tubes, and the accelerating plan that they follow."""
    axes = axes_of(game, sets)
    lead, *others = {int(tube.lead) for tube in sets[0]}
    if others:
        raise ValueError("a table's tubes must all have the same lead")
    speeds, accelerations = (
        np.array([game.setting(part, key) for part, _ in axes])
        for key in ("planner_speed", "planner_acceleration")
    )
    noise = np.array([_position_noise(part) for part, _ in axes])
    plan = accelerating_plan(accelerations, noise, game.period, lead)
    rest = np.array([tube.rest[-1] for _, tube in axes])
    return Rule(pack(game.period, axes), plan, speeds[None], rest, NO_CONTROLLER)


def _position_noise(part: Subsystem) -> float:
    return part.noise.get(next(iter(part.states)), 0.0)


@inlined
def memory_of(tubes: Tubes, memory: Array, axis: int) -> Memory:
    """One axis's part of the method's memory."""
    width = tubes.entries.shape[1]
    own = memory[1 + (1 + 2 * axis) * width :]
    return Memory(memory[:1], memory[1 : 1 + width], own[:width], own[width : 2 * width])


@inlined
def _reading(tubes: Tubes, axis: int, error: Array, state: int) -> float:
    """A state's measurement, counted from rest. It is zero for one that is never read."""
    entry = tubes.entries[axis, state]
    reading = error[tubes.axes[axis].first + state] - entry.rest
    return min(max(reading, -FARTHEST), FARTHEST) * entry.read


@inlined
def within(tubes: Tubes, error: Array) -> bool:
    """Whether each measured position is within its bound by at least its noise."""
    inside = True
    for axis in range(len(tubes.axes)):
        inside &= abs(error[tubes.axes[axis].first]) <= tubes.axes[axis].alarm
    return inside


@inlined
def _feedback(tube: Any, entries: Array, signals: Array) -> float:
    """Past the error limit it sees only the error's logarithm, so it returns at a sane speed."""
    limit, error, total = tube.error_limit, signals[tube.remembered], 0.0
    if abs(error) > limit:
        seen = math.copysign(limit * (1 + math.log(abs(error) / limit)), error)
        total = (entries[0].feedback + entries[tube.remembered].feedback) * (seen - error)
    for index in range(tube.remembered + tube.states):
        total += entries[index].feedback * signals[index]
    return total


@inlined
def _recovers(tube: Any, entries: Array, signals: Array) -> bool:
    """Whether a recovery may go on. An estimate that is far out moves to the measurement."""
    count, usual = tube.remembered, True
    for state in range(tube.states):
        surprise = (signals[count + state] - signals[state]) * entries[state].read
        if abs(surprise) > entries[count + state].recovery:
            signals[state], usual = signals[count + state], False
    for index in range(count + tube.states):
        usual &= abs(signals[index]) <= entries[index].recovery
    return usual


@kernel
def decide(
    tubes: Tubes,
    memory: Array,
    error: Array,
    measured: bool,
    plan: PlanMotion,
    control: Array,
    held: bool,
) -> bool:
    """Set the control and advance the memory. True if the guarantee holds for this period.

    Without a measurement, the control is the one that holds still, and the estimate runs on. With
    `held`, the vehicle got the control that is there, so that is what the estimate goes by.
    """
    wait = memory_of(tubes, memory, 0).wait
    waiting, usual = wait[0] > 0, measured and within(tubes, error)
    for axis in range(len(tubes.axes)):
        tube, entries, terms = tubes.axes[axis], tubes.entries[axis], tubes.terms[axis]
        _, scratch, signals, past = memory_of(tubes, memory, axis)
        size, count, rest = tube.states, tube.remembered, entries[tube.states].rest
        for state in range(size):
            guess = min(max(signals[state], -FARTHEST), FARTHEST) * entries[state].read
            signals[count + state] = _reading(tubes, axis, error, state) if measured else guess
        planned = rest + tube.cruise * plan.head_velocity[axis]
        newer = plan.head_acceleration[axis]
        for age in range(tube.taps):
            planned += entries[age].feedforward * newer
            past[age], newer = newer, past[age]

        room = ROUNDING * max(-tube.low, tube.high)
        wanted = planned + _feedback(tube, entries, signals)
        usual &= tube.low + room <= wanted <= tube.high - room
        if (waiting or not usual) and not _recovers(tube, entries, signals):
            usual, wanted = False, planned + _feedback(tube, entries, signals)
        wanted = control[axis] if held else wanted if measured and np.isfinite(wanted) else rest
        control[axis] = min(max(wanted, tube.low + room), tube.high - room)

        signals[count + size] = plan.velocity[axis] * tubes.period
        signals[count + size + 1] = control[axis] - rest
        stop = np.uintp(0)
        for row in range(count):
            first, stop, total = stop, np.uintp(terms[stop].stop), 0.0
            for term in range(first, stop):
                total += terms[term].value * signals[terms[term].column]
            scratch[row] = total
        for index in range(count):
            signals[index] = scratch[index]
    wait[0] = max(wait[0] - 1, 0) if usual else tubes.settling
    return usual and not waiting


@interface.begin.register(Tubes)
@inlined
def _begin(tubes: Tubes, shield: Parameters, state: State, rung: int) -> bool:
    inside = True
    for axis in range(len(tubes.axes)):
        for index in range(tubes.axes[axis].states):
            reading = _reading(tubes, axis, state.error, index)
            inside &= abs(reading) <= tubes.entries[axis, index].start
    return inside


@interface.holds.register(Tubes)
@inlined
def _holds(tubes: Tubes, shield: Parameters, state: State, rung: int) -> bool:
    return memory_of(tubes, state.method_memory, 0).wait[0] == 0 and within(tubes, state.error)


@interface.request.register(Tubes)
@inlined
def _request(tubes: Tubes, shield: Parameters, state: State, action: Array) -> None:
    """The action is the plan's acceleration, which the control then follows."""
    for axis in range(len(action)):
        state.wish[axis] = action[axis]


@interface.steer.register(Tubes)
@inlined
def _steer(tubes: Tubes, shield: Parameters, state: State, given: bool) -> bool:
    memory, status = state.method_memory, state.status
    wait = memory_of(tubes, memory, 0).wait
    if status.disturbed or (wait[0] == 0 and not status.tracking):
        # A period whose own measurement is in doubt does not count toward the settling.
        wait[0] = tubes.settling + (status.disturbed and status.lapse != GUST)
    plan = PlanMotion(state.velocity, state.head_velocity, state.head_acceleration)
    sure = decide(tubes, memory, state.error, status.measured, plan, state.control, given)
    return sure and shield.rounding <= ROUNDING
