"""The shield for any vehicle and any loop: a state in, a safe control out."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from shields import step as kernels
from shields.arrays import Array, finite, numbers
from shields.cells import cut_cell, open_cell
from shields.compiled import Specialised
from shields.files import PathLike
from shields.geometry import well_formed
from shields.interface import (
    ACCELERATION,
    FLYING,
    POSITION,
    RUNG,
    SHELTERED,
    VELOCITY,
    Parameters,
    State,
)
from shields.movers import MoverLimits, Traffic, read_kinds, stack_limits
from shields.parameters import check_sight, check_start, claim_growth, make_parameters
from shields.tables.table import Table, load

Controller = Callable[[Array, Array], Any]
Sighting = tuple[Array, Array]  # The sensed movers' boxes and kinds.
Readings = tuple[Array, Array, Array, Sighting | None]  # After the state, obstacles and walls.
NO_WIND = np.zeros(0)


class Decision(NamedTuple):
    """What the shield decided for one period.

    Attributes:
        control: (controls,): apply this, in the game's units and order.
        plan: (axes,): where the plan is, at the time of the state.
        bound: (axes,): how near the vehicle stays to the plan, in metres.
        guaranteed: The bound holds and nothing is touched, now and through the period, if the
            vehicle obeys its game and movers keep their limits.
        intervened: The shield changed the plan's step or the control.
        overridden: It changed the control.
        correction: How far it changed the action, in the action's units. For a plan that
            accelerates, these are shares of its largest acceleration.
    """

    control: Array
    plan: Array
    bound: Array
    guaranteed: bool
    intervened: bool
    overridden: bool
    correction: float


class Filter:
    """Keeps a vehicle within a table's bound of a plan, and the plan clear of obstacles.

    Args:
        table: A table, or its file's path.
        body_radius: The vehicle lies within this distance of its position, on each axis.
        sensing_range: Every obstacle within this distance on each axis is among those given. It
            may be infinite.
        action: "velocity": an action is the plan's velocity, and 1 is its speed limit. "control":
            -1, 0 and 1 are each control's lower limit, value at rest and upper limit, and the
            shield moves the plan. With a tube table they scale the plan's acceleration instead.
        controller: In velocity mode, the performance controller: a function of the error (the
            state less the plan) and the plan's velocity that returns a control in the game's
            units. None is the table's own; "safety" lets the safety controller fly.
        enabled: False keeps the plan and the controller, and filters nothing.
        dtype: The floating-point type of the control. It is safe as rounded.
        mover_limits: What moving obstacles keep to: one `MoverLimits`, or one for each kind.
    """

    parameters: Parameters

    def __init__(
        self,
        table: Table | PathLike,
        body_radius: float,
        sensing_range: float,
        action: str = "velocity",
        controller: Controller | str | None = None,
        enabled: bool = True,
        dtype: Any = np.float64,
        mover_limits: MoverLimits | Sequence[MoverLimits] | None = None,
    ) -> None:
        self._table = table if isinstance(table, Table) else load(table)
        self._controller = controller if callable(controller) else None
        self._dtype = np.dtype(dtype)
        rounding = 0.0 if self._dtype.itemsize >= 8 else 2 * float(np.finfo(dtype).eps)
        self._settings: tuple[Any, ...] = action, controller, enabled, rounding
        self._report, self._well_formed = Specialised(kernels.report), Specialised(well_formed)
        self._started, self._limits = False, np.zeros((0, 3, 1))
        self.configure(body_radius, sensing_range)
        self._specialise()
        self.expect(mover_limits)
        self._states = kernels.make_states(self.parameters, 1)
        self._control = np.zeros(self.parameters.controls.shape[1])
        self.offset = np.zeros(len(self.parameters.positions), np.float32)

    @property
    def table(self) -> Table:
        """The table in use."""
        return self._table

    @property
    def period(self) -> float:
        """Seconds from one step to the next."""
        return self.parameters.period

    @property
    def body_radius(self) -> float:
        """In metres. Change it with `configure`."""
        return self._body_radius

    @property
    def sensing_range(self) -> float:
        """In metres. Change it with `configure`."""
        return self.parameters.sensing_range

    @property
    def head(self) -> Array:
        """(2, axes): the position and velocity from which the plan's next step starts.

        An accelerating plan's is ahead of `Decision.plan`, by the table's lead.
        """
        state, period = self._state(), self.period
        if not self.parameters.plan.memory:
            flying = state.flags[FLYING]
            return np.array([state.plan + flying * period * state.velocity, state.velocity])
        velocity = state.head[VELOCITY] + period * state.head[ACCELERATION]
        position = state.head[POSITION] + period * (state.head[VELOCITY] + velocity) / 2
        return np.array([position, velocity])

    @property
    def moving(self) -> bool:
        """Whether the plan moves in the period last decided. If not, a contact is not its fault."""
        return bool(np.abs(self._state().velocity).max() > kernels.STILL)

    @property
    def sheltered(self) -> bool:
        """Whether the way out ends in a refuge, so that no mover within its limits can touch."""
        return bool(self._states.flags[0, SHELTERED])

    @property
    def claim(self) -> Array:
        """(2, axes): a box that holds the body on its whole way out. Send it to the neighbours."""
        kernels.stake_claim(
            self.parameters, self._states, 0, box := np.empty((2, len(self.offset)))
        )
        return box

    @property
    def neighbourhood(self) -> float:
        """Vehicles whose claims are within this many metres, on each axis, are neighbours."""
        return 2 * claim_growth(self.parameters, len(self._limits) > 0)

    def cell(self, claims: Any, walls: Any) -> Array:
        """The `walls` for the next step, given the neighbours' claims from the last period."""
        own, cell = self.claim, numbers(walls, (2, len(self.offset)), "walls")
        others = self._boxes(claims, cell, "claims")
        open_cell(own, cell, self.neighbourhood / 2, cell)
        for other in others:
            cut_cell(own, other, cell)
        return np.array([cell[0], np.maximum(*cell)])

    def expect(self, mover_limits: MoverLimits | Sequence[MoverLimits] | None) -> None:
        """Change the `mover_limits`, before a flight."""
        if isinstance(mover_limits, list | None) and not (mover_limits or len(self._limits)):
            return
        limits = stack_limits(mover_limits, axes := len(self.parameters.positions))
        check_sight(self.parameters, limits)
        if self._started and not np.array_equal(limits, self._limits):
            raise ValueError("mover_limits cannot change in flight; reset first")
        if bool(len(limits)) != bool(len(self._limits)):
            self._specialise()
        self._limits, self._noise = limits, np.zeros(axes) + self.parameters.plan.noise

    def configure(self, body_radius: float, sensing_range: float) -> None:
        """Change these two, also in flight."""
        parameters = make_parameters(self._table, body_radius, sensing_range, *self._settings)
        if self._started and self._states.flags[0, RUNG] >= len(parameters.speeds):
            raise ValueError(f"sensing_range {sensing_range} m is too short for the present speed")
        if len(self._limits):
            check_sight(parameters, self._limits)
        self.parameters, self._body_radius = parameters, float(body_radius)

    def reset(
        self, state: Any, obstacles: Any, walls: Any, movers: Any = (), kinds: Any = None
    ) -> Decision:
        """Put the plan on the vehicle, or refuse a start that is not safe."""
        self.stop()
        state = finite(state, (self.parameters.states,), "state")
        *fixed, self._earlier = self.read(state, obstacles, walls, movers, kinds)
        traffic = self._traffic(self._earlier)
        outcome = self._start(self.parameters, self._states, 0, *fixed, traffic, self._control)
        check_start(self.parameters.margins[0], outcome, state[self.parameters.positions])
        self._started = True
        return self.decision()

    def step(
        self,
        state: Any,
        action: Any,
        obstacles: Any,
        walls: Any,
        movers: Any = (),
        kinds: Any = None,
    ) -> Decision:
        """Decide the next period's control. Call it once a period. An error changes nothing.

        Args:
            state: (states,): the subsystems' states in the game's order, with absolute positions.
            action: Numbers in [-1, 1]; larger ones are clipped.
            obstacles: (count, 2, axes): low and high corners of the sensed, unmoving boxes.
            walls: (2, axes): low and high corners of the space to stay in.
            movers: (count, 2, axes): the same for the sensed movers, as they are now, in any order.
            kinds: (count,): each mover's index among the `mover_limits`, if there are several.
        """
        state = finite(state, (self.parameters.states,), "state")
        self.decide(self.read(state, obstacles, walls, movers, kinds), action)
        return self.decision()

    # `step` in parts, for callers that must fly on with a state that is not finite.

    def stop(self) -> None:
        """End the flight: the next call must be `reset`."""
        self._started = False

    def read(
        self, state: Any, obstacles: Any, walls: Any, movers: Any = (), kinds: Any = None
    ) -> Readings:
        """Check the shapes, and that the boxes are boxes."""
        walls, sighting = numbers(walls, (2, len(self.offset)), "walls"), None
        boxes = self._boxes(obstacles, walls, "obstacles")
        if len(self._limits) or not hasattr(movers, "__len__") or len(movers):
            movers = self._boxes(movers, walls, "movers")
            sighting = movers, read_kinds(kinds, len(movers), len(self._limits))
        return numbers(state, (self.parameters.states,), "state"), boxes, walls, sighting

    def decide(self, readings: Readings, action: Any) -> Array:
        """Move the plan, and return the safe control."""
        if not self._started:
            raise RuntimeError("call reset before step")
        shield, control, (state, boxes, walls, movers) = self.parameters, self._control, readings
        action = finite(
            action, (control if shield.control_actions else self.offset).shape, "action"
        )
        if self._states.flags[0, FLYING]:
            self.review(readings)
        arguments = 0, state, action, boxes, walls, movers and self._traffic(movers)
        if self._controller is not None:  # It needs the plan's velocity, so rehearse the step.
            self._step(shield, trial := self.snapshot(), *arguments, control.copy(), False)
            seen = self._state(trial)
            asked = self._controller(seen.error, seen.velocity)
            control[:] = finite(asked, control.shape, "the controller's output")
        self._step(shield, self._states, *arguments, control, self._controller is not None)
        self._earlier = movers
        return control.astype(self._dtype)

    def review(self, readings: Readings, wind: Array = NO_WIND) -> None:
        """Check the period that was just flown, once. The next step does it if no one has."""
        state, boxes, walls, movers = readings
        traffic = movers and self._traffic(movers)
        self._review(self.parameters, self._states, 0, state, boxes, walls, traffic, wind)

    def decision(self) -> Decision:
        """How things stand. This also sets `offset`, the position's error in units of the bound."""
        plan, bound = np.empty(len(self.offset)), np.empty(len(self.offset))
        flags = self._report(self.parameters, self._states, 0, plan, bound, self.offset)
        return Decision(self._control.astype(self._dtype), plan, bound, *flags)

    def snapshot(self) -> kernels.States:
        """A copy of all that changes in flight."""
        return kernels.States(self._states.flags.copy(), self._states.values.copy())

    def restore(self, snapshot: kernels.States) -> None:
        """Go back to a snapshot."""
        self._states = snapshot

    def _specialise(self) -> None:
        """These kernels have one form among movers, and another among none."""
        self._start, self._step = Specialised(kernels.start), Specialised(kernels.step)
        self._review = Specialised(kernels.review)

    def _traffic(self, now: Sighting | None) -> Traffic | None:
        return now and Traffic(self._limits, self._noise, *now, *self._earlier or now)

    def _boxes(self, boxes: Any, walls: Array, name: str) -> Array:
        count = len(boxes) if hasattr(boxes, "__len__") else 1
        shape = count, *walls.shape
        boxes = numbers(boxes, shape, name) if count else np.zeros(shape)
        if not self._well_formed(boxes, walls):
            raise ValueError(f"{name} and walls must be [low, high] corners, not NaN")
        return boxes

    def _state(self, states: kernels.States | None = None) -> State:
        view: Any = kernels.state_of
        return view.py_func(self.parameters, states or self._states, 0)
