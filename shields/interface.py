"""What the shield's step, a plan and a method know of each other.

A plan and a method are each a named tuple of constants, with a kernel registered for each of their
generic functions below. Kernels allocate nothing: what they keep or need is in `State`.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

from shields.arrays import Array, record_type
from shields.compiled import generic, inlined
from shields.references import by_reference
from shields.space import Space

LOW, REST, HIGH = range(3)  # Rows of Parameters.controls.

# Why the vehicle was last not known to keep its bound. `shields.reasons` has a sentence for each.
(NO_LAPSE, STRAYED, SATURATED, GUST, UNMEASURED, IMPOSSIBLE, FROZEN, CALLER) = range(8)

# A straight move to a refuge from movers: `distance` metres along an `axis`, to the coordinate
# `end`. It takes so many `periods`, of which some are `left`.
ESCAPE = record_type(axis=int, distance=float, end=float, periods=int, left=int)

# The single numbers that the shield keeps about one vehicle.
STATUS = record_type(
    periods=int,  # How many have been decided since the start.
    rung=int,  # The rung whose bound is in force.
    target=int,  # The slower rung that the vehicle is being steered to, or else `rung`.
    lapse=int,  # The latest of the causes above.
    newest=int,  # An accelerating plan's: the row of its trail that was written last.
    braking=int,  # Likewise: the periods that its way out takes.
    correction=float,  # The squared size of the shield's change to the action, in its units.
    escape=ESCAPE,  # The one that ends the way out.
    candidate=ESCAPE,  # The one that was last found.
    flying=bool,  # A period has been decided, and not yet reviewed.
    measured=bool,  # The vehicle's state is finite. Entries of the error that are not read zero.
    disturbed=bool,  # In the last period, the wind or a measurement broke the game's rules.
    tracking=bool,  # The method vouches for the vehicle's error, and nothing disturbed it.
    halted=bool,  # The caller wants the way out taken in the next period, whatever the action.
    obstructed=bool,  # An obstacle or a wall is within the plan's margin, or on its way out.
    guaranteed=bool,  # Throughout the period the bound holds, clear of all that does not move.
    diverted=bool,  # The plan's step is not the one asked for.
    overridden=bool,  # The control is not the one asked for.
    sheltered=bool,  # The way out ends in a refuge from movers.
    breached=bool,  # In the last period a mover broke its limits, or came from nowhere.
    threatened=bool,  # That, or a mover can touch the bound's box in this period.
)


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


@by_reference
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
    """What the shield keeps about one vehicle, as views that kernels write to.

    Attributes:
        status: A STATUS record.
        plan: (axes,): the point that the vehicle is within the bound of.
        velocity: (axes,): that point's, through this period.
        wish: (axes,): what is asked of the plan: a velocity. With control actions and a plan
            that accelerates, it is a share of its largest acceleration.
        head_velocity, head_acceleration: (axes,): for a plan that accelerates, its newest point's
            velocity at the start of this period, and its acceleration during it.
        error: (states,): the measured state less the plan.
        control: (controls,): as asked for, then as applied.
        plan_memory, method_memory, traffic_memory: Flat room that the plan, the method and
            `shields.reach` each divide up for themselves.
    """

    status: Any
    plan: Array
    velocity: Array
    wish: Array
    head_velocity: Array
    head_acceleration: Array
    error: Array
    control: Array
    plan_memory: Array
    method_memory: Array
    traffic_memory: Array


@inlined
def may_leave_way_out(status: Any) -> bool:
    """Whether the plan may do as it is asked in this period, as far as obstacles let it."""
    return status.tracking and not status.halted


# A plan registers these four.


@generic
def place(plan: Any, shield: Parameters, state: State) -> None:
    """Start at rest at `state.plan`. Its memory is zero."""


@generic
def move(plan: Any, shield: Parameters, state: State, space: Space, traffic: Any) -> None:
    """Set `velocity`, as near the wish as keeps a way out, or else take the way out.

    It sets `diverted`, `obstructed` and the `correction`. An obstructed plan may still move where
    it goes no nearer to what obstructs it. Unless `traffic` is None, the way out must be clear of
    movers too, and stay `sheltered` once it is.
    """


@generic
def head(plan: Any, shield: Parameters, state: State, out: Array) -> None:
    """Put in the two rows of `out` the position and velocity from which the next step starts."""


@generic
def extent(plan: Any, shield: Parameters, state: State, box: Array) -> None:
    """The box about the plan's way out, from the end of the period last decided up to rest."""


# A method registers these four.


@generic
def begin(method: Any, shield: Parameters, state: State, rung: int) -> Any:
    """Set up its memory, which is zero, and say whether a flight may start with this error."""


@generic
def holds(method: Any, shield: Parameters, state: State, rung: int) -> Any:
    """Whether the error allows the rung's guarantee. It may be asked twice."""


@generic
def request(method: Any, shield: Parameters, state: State, action: Array) -> None:
    """With control actions: set the `wish`, and the `control` that the action asks for."""


@generic
def steer(method: Any, shield: Parameters, state: State, given: bool) -> Any:
    """Once a period, after the plan has moved: set the `control`, finite and within its limits.

    With `given`, the caller has put one there: what a user's controller asks for or, for a method
    that takes no controller, what the vehicle got in a period that the caller missed. It may set
    `overridden`, and says whether the control is known to keep the bound.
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
