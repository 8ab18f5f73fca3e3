"""Questions about the whole vehicle, put to the safe set of each of its blocks."""

import numpy as np

from shields.arrays import Array
from shields.compiled import inlined, view
from shields.online.memory import Memory
from shields.online.rules import AXIS, CONTROL, STATE, Rules
from shields.online.sets import holds, restrict, roomiest


@view
def _part(rules: Rules, values: Array, block: int, column: int) -> Array:
    return values[rules.blocks[block, column] : rules.blocks[block + 1, column]]


@view
def _set(rules: Rules, rung: int, block: int) -> Array:
    return rules.sets[rules.spans[rung, block, 0] : rules.spans[rung, block, 1]]


@inlined
def measure(rules: Rules, memory: Memory, state: Array) -> bool:
    """Set the error from the state. False if it is not finite; such entries then read zero."""
    finite = True
    for index in range(len(state)):
        known = np.isfinite(state[index])
        memory.error[index] = state[index] if known else 0.0
        finite &= known
    for axis in range(len(memory.plan)):
        memory.error[rules.positions[axis]] -= memory.plan[axis]
    return finite


@inlined
def inside(rules: Rules, memory: Memory, rung: int) -> bool:
    """Whether the error is in all of the rung's sets."""
    for block in range(len(rules.blocks) - 1):
        error = _part(rules, memory.error, block, STATE)
        if not holds(rules.on_grid, _set(rules, rung, block), error, memory.work):
            return False
    return True


@inlined
def make_safe(rules: Rules, memory: Memory, rung: int, control: Array) -> bool:
    """Filter `control` in place by the rung's sets. False if some block has no safe control."""
    vouched = True
    for block in range(len(rules.blocks) - 1):
        vouched &= restrict(
            rules.on_grid,
            _set(rules, rung, block),
            _part(rules, memory.error, block, STATE),
            _part(rules, memory.velocity, block, AXIS),
            _part(rules, control, block, CONTROL),
            rules.always,
            memory.work,
        )
    return vouched


@inlined
def follow_pilot(rules: Rules, memory: Memory, rung: int) -> None:
    """Wish for the plan's velocity that leaves the pilot's control the most slack."""
    for block in range(len(rules.blocks) - 1):
        roomiest(
            rules.on_grid,
            _set(rules, rung, block),
            _part(rules, memory.error, block, STATE),
            _part(rules, memory.control, block, CONTROL),
            _part(rules, memory.wish, block, AXIS),
            memory.work,
        )
