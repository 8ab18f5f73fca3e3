"""The online rule of the methods that keep the error in a safe set, whatever its shape.

Any controller may fly until its control would leave the set. A block is one copy of a subsystem.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from shields import interface
from shields.arrays import Array, record_type
from shields.compiled import inlined, kernel
from shields.games.game import Game
from shields.games.linear import tracks_a_point
from shields.interface import (
    HIGH,
    LOW,
    REST,
    Parameters,
    Rule,
    State,
    excess,
    may_leave_way_out,
    restrict,
    roomiest,
)
from shields.methods.stored import Sets
from shields.methods.tracker import design
from shields.plans.point import PointPlan
from shields.references import by_reference

BLOCK = record_type(state=int, control=int, axis=int)  # The first of each that a block has.


@by_reference
class SafeSets(NamedTuple):
    """A table's sets, and its default controller.

    Attributes:
        sets: The method's packed sets.
        starts: (rungs, blocks): where each block's lies among them.
        blocks: (blocks + 1,): BLOCK records. The last marks the end.
        gains: (rungs, controls, states + 2 axes): the default controller's feedback, then its
            feedforward for each axis's velocity below zero and above it.
        memory: Room for the sets' scratch space, then for a control under consideration.
    """

    sets: Any
    starts: Array
    blocks: Array
    gains: Array
    memory: int


def make_rule(pack: Callable[..., Any], game: Game, sets: Sets) -> Rule:
    """Pack the sets, and design a controller for each."""
    for part in game.subsystems:
        if not tracks_a_point(part):
            raise ValueError(
                f"the shield needs a planner that is a point: in {part.name!r} each planner input "
                "must be subtracted from one position's rate, and no rate may use a position"
            )
    owners = [i for i, part in enumerate(game.subsystems) for _ in range(part.copies)]
    sizes = [(len(part.states), len(part.controls), len(part.planner)) for part in game.subsystems]
    blocks = np.cumsum([(0, 0, 0), *(sizes[owner] for owner in owners)], axis=0)
    (states, controls, axes), speeds = blocks[-1], np.array(game.speeds)
    gains = np.zeros((len(speeds), controls, states + 2 * axes))
    starts, rests = np.zeros((len(speeds), len(owners)), np.int64), np.zeros(controls)
    each: list[Any] = []
    for rung, speed in enumerate(game.speeds):
        for index, (part, safe) in enumerate(zip(game.subsystems, sets[rung], strict=True)):
            starts[rung, np.equal(owners, index)] = sum(len(other.packed) for other in each)
            each.append(own := pack(part, safe, game.period, speed))
            outside = partial(excess, own, 0, work=np.zeros(own.scratch))
            rest, feedback, feedforward = design(part, game.period, speed, safe.bound, outside)
            for block in np.flatnonzero(np.equal(owners, index)):
                columns, rows, ahead = map(slice, *blocks[block : block + 2] * [1, 1, 2])
                rests[rows] = rest
                gains[rung, rows, columns] = feedback
                gains[rung, rows, states:][:, ahead] = feedforward.reshape(len(rest), -1)
    joined = type(own)(np.hstack([s.packed for s in each]), max(s.scratch for s in each))
    method = SafeSets(
        joined, starts, blocks.view(BLOCK).ravel(), gains, joined.scratch + int(controls)
    )
    plan = PointPlan(speeds * game.period, np.zeros(axes))
    return Rule(method, plan, np.outer(speeds, np.ones(axes)), rests)


@interface.begin.register(SafeSets)
@interface.holds.register(SafeSets)
@inlined
def _inside(method: SafeSets, shield: Parameters, state: State, rung: int) -> bool:
    return _in_every_set(method, rung, state.error, state.method_memory)


@kernel
def _in_every_set(method: SafeSets, rung: int, errors: Array, work: Array) -> bool:
    for block in range(len(method.blocks) - 1):
        first, last = method.blocks[block], method.blocks[block + 1]
        error = errors[first.state : last.state]
        if not excess(method.sets, method.starts[rung, block], error, work) <= 0:
            return False
    return True


@interface.request.register(SafeSets)
@inlined
def _request(method: SafeSets, shield: Parameters, state: State, action: Array) -> None:
    """The action is the control. The plan should move so as to leave it the most slack."""
    for index in range(len(action)):
        push, rest = min(max(action[index], -1.0), 1.0), shield.controls[REST, index]
        end = shield.controls[HIGH if push > 0.0 else LOW, index]
        state.control[index] = rest + abs(push) * (end - rest)
    for block in range(len(method.blocks) - 1):
        first, last = method.blocks[block], method.blocks[block + 1]
        roomiest(
            method.sets,
            method.starts[state.status.rung, block],
            state.error[first.state : last.state],
            state.control[first.control : last.control],
            state.wish[first.axis : last.axis],
            state.method_memory,
        )


@kernel
def _make_safe(shield: Parameters, state: State, rung: int, control: Array) -> bool:
    """Filter `control` in place by the rung's sets. False if some block has no safe control."""
    method, safe = shield.method, True
    for block in range(len(method.blocks) - 1):
        first, last = method.blocks[block], method.blocks[block + 1]
        safe &= restrict(
            method.sets,
            method.starts[rung, block],
            state.error[first.state : last.state],
            state.velocity[first.axis : last.axis],
            control[first.control : last.control],
            shield.always,
            shield.rounding,
            state.method_memory,
        )
    return safe


@inlined
def _track(shield: Parameters, state: State, control: Array) -> None:
    """The default controller of the target rung."""
    rung, gains = state.status.target, shield.method.gains
    for index in range(len(control)):
        value = shield.controls[REST, index]
        for at in range(shield.states):
            value += gains[rung, index, at] * state.error[at]
        for axis in range(len(state.plan)):
            column = shield.states + 2 * axis + (state.velocity[axis] > 0.0)
            value += gains[rung, index, column] * state.velocity[axis]
            # From far away it comes back at a steady speed; a saturated LQR would overshoot.
            at, reach = shield.positions[axis], 2.0 * shield.bounds[state.status.rung, axis]
            beyond = state.error[at] - min(max(state.error[at], -reach), reach)
            value -= gains[rung, index, at] * beyond
        control[index] = min(max(value, shield.controls[LOW, index]), shield.controls[HIGH, index])
    if rung < state.status.rung:
        _make_safe(shield, state, rung, control)  # Enter the smaller set now, where that can be.


@inlined
def _action(shield: Parameters, index: int, control: float) -> float:
    """The action that asks for a control."""
    rest = shield.controls[REST, index]
    end = shield.controls[HIGH if control > rest else LOW, index]
    return (control - rest) / max(abs(end - rest), 1e-300)


@interface.steer.register(SafeSets)
@inlined
def _steer(method: SafeSets, shield: Parameters, state: State, given: bool) -> bool:
    status, control, safe = state.status, state.control, state.method_memory[method.sets.scratch :]
    foreign = given or shield.control_actions
    for index in range(len(control)):
        low, high = shield.controls[LOW, index], shield.controls[HIGH, index]
        safe[index] = control[index] = min(max(control[index], low), high)
    if not foreign or (
        shield.enabled and (not may_leave_way_out(status) or status.target < status.rung)
    ):
        _track(shield, state, safe)
    for index in range(0 if foreign else len(control)):
        control[index] = safe[index]
    found = shield.enabled and _make_safe(shield, state, status.rung, safe)
    for index in range(len(control)):
        status.overridden |= safe[index] != control[index]
        if shield.control_actions:
            change = _action(shield, index, safe[index]) - _action(shield, index, control[index])
            status.correction += change * change
        control[index] = safe[index]
    return found
