"""What the shield's step, a plan and a method know of each other.

A plan and a method are each a named tuple of constants, with a kernel registered for each of their
generic functions below. Kernels allocate nothing: what they keep or need is in `State`.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

from shields.arrays import Array
from shields.compiled import generic

LOW, REST, HIGH = range(3)  # Rows of Parameters.controls.
POSITION, VELOCITY, ACCELERATION = range(3)  # Rows of State.head.

RUNG = 0  # The rung whose bound is in force.
TARGET = 1  # The slower rung that the vehicle is being steered to, or else RUNG.
SAFE = 2  # The method's monitor holds, the plan has room, and the last wind was within its bound.
GUARANTEED = 3  # Throughout the step the bound holds, clear of all that does not move.
DIVERTED = 4  # The plan's step is not the one asked for.
OVERRIDDEN = 5  # The control is not the one asked for.
MEASURED = 6  # The vehicle's state is finite. Entries of the error that are not read zero.
FLYING = 7  # A step has been decided, and not yet reviewed.
GUSTED = 8  # The last wind passed its bound.
SHELTERED = 9  # The way out ends in a refuge from movers.
BREACHED = 10  # In the last period a mover broke its limits, or came from nowhere.
THREATENED = 11  # That, or a mover can touch the bound's box in this period.
FLAGS = 12


@dataclass(frozen=True)
class Rule:
    """What a method's `make_rule` returns.

    Attributes:
        method: Its named tuple, whose field `memory` is the length of `State.method_memory`.
        plan: The plan's, with a `memory` likewise, a `lead` in periods, the `noise` in a measured
            position, and the functions `extra_range` and `growth`.
        speeds: (rungs, axes): the plan's speed limits.
        rest: (controls,): the control that holds the vehicle still.
        no_controller: Why a user's controller is refused, if it is.
    """

    method: Any
    plan: Any
    speeds: Array
    rest: Array
    no_controller: str = ""


class Parameters(NamedTuple):
    """Everything constant that the step needs.

    Attributes:
        enabled: False for a shield that only tracks, and protects nothing.
        control_actions: An action is the control, or the acceleration of a plan that has one.
            Otherwise it is the plan's velocity.
        always: The safety controller always flies.
        rounding: The relative error with which the vehicle may apply the control.
        states: The length of the vehicle's state.
        speeds: (rungs, axes): the plan's speed limits.
        bounds: (rungs, axes): the tracking error bounds.
        margins: (rungs, axes): the bounds plus the body's radius.
        positions: (axes,): where each position lies in the vehicle's state.
        controls: (3, controls): their lower limits, values at rest and upper limits.
        winds: The bound on each wind input.
    """

    method: Any
    plan: Any
    enabled: bool
    control_actions: bool
    always: bool
    rounding: float
    period: float
    sensing_range: float
    states: int
    speeds: Array
    bounds: Array
    margins: Array
    positions: Array
    controls: Array
    winds: Array


class State(NamedTuple):
    """What the shield keeps about one vehicle.

    Attributes:
        flags: (FLAGS,): integers, by the indices above.
        plan: (axes,): the point that the vehicle is within the bound of.
        velocity: (axes,): that point's, through this period.
        head: (3, axes): for a plan that accelerates, the newest point's position and velocity at
            the start of this period, and its acceleration during it.
        error: (states,): the measured state less the plan.
        wish: (axes,): what is asked of the plan: a velocity. With control actions and a plan
            that accelerates, it is a share of its largest acceleration.
        control: (controls,): as asked for, then as applied.
        correction: (1,): the squared size of the shield's change to the action, in its units.
    """

    flags: Array
    plan: Array
    velocity: Array
    head: Array
    error: Array
    wish: Array
    control: Array
    correction: Array
    plan_memory: Array
    method_memory: Array
    traffic_memory: Array


# A plan registers these three.


@generic
def place(plan: Any, shield: Parameters, state: State) -> None:
    """Start at rest at `state.plan`. Its memory is zero."""


@generic
def move(
    plan: Any, shield: Parameters, state: State, boxes: Array, walls: Array, traffic: Any
) -> None:
    """Set `velocity`, as near the wish as keeps a way out; unless SAFE, take the way out.

    It sets DIVERTED, adds to the `correction`, and clears SAFE if the plan has no room. Unless
    `traffic` is None, the way out must be clear of movers too, and stay SHELTERED once it is.
    """


@generic
def extent(plan: Any, shield: Parameters, state: State, box: Array) -> None:
    """The box about the plan's way out, from the end of the period last decided up to rest."""


# A method registers these four.


@generic
def begin(method: Any, shield: Parameters, state: State, rung: int) -> Any:
    """Set up its memory, which is zero, and say whether a flight may start with this error."""


@generic
def holds(method: Any, shield: Parameters, state: State, rung: int) -> Any:
    """The monitor: whether the error allows the rung's guarantee. It may be asked twice."""


@generic
def request(method: Any, shield: Parameters, state: State, action: Array) -> None:
    """With control actions: set the `wish`, and the `control` that the action asks for."""


@generic
def steer(method: Any, shield: Parameters, state: State, given: bool) -> Any:
    """Once a period, after the plan has moved: set the `control`, finite and within its limits.

    With `given`, a user's controller has asked for the one that is there. It may set OVERRIDDEN,
    and says whether the control is known to keep the bound.
    """


# A method that keeps the error in a safe set registers these three instead, for a named tuple of
# `packed` sets and their `scratch` size. Each takes one subsystem's part of the error, the plan's
# velocity and the control, and the set that starts `at` that index.


@generic
def excess(sets: Any, at: int, error: Array, work: Array) -> Any:
    """How far the error is outside the set. At or below zero, the bound holds from there on."""


@generic
def restrict(
    sets: Any,
    at: int,
    error: Array,
    velocity: Array,
    control: Array,
    always: bool,
    rounding: float,
    work: Array,
) -> Any:
    """Make the control safe, in place; a safe one is left exactly as it is unless `always`.

    Returns False if no control is known to be safe. The control is still finite and in limits.
    """


@generic
def roomiest(
    sets: Any, at: int, error: Array, control: Array, velocity: Array, work: Array
) -> None:
    """Set the plan's velocity, unlimited, to the one that leaves the control the most slack."""
