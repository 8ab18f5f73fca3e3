"""The shield for any vehicle and any loop: a state in, a safe control out."""

import logging
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from shields import step as kernels
from shields.arrays import Array, BadValue, finite, numbers
from shields.attributes import fixed
from shields.cells import cut_cell, open_cell
from shields.clock import Clock, Tick
from shields.compiled import Specialised
from shields.files import PathLike
from shields.filter_kernels import report_decision
from shields.interface import FROZEN, UNMEASURED, Parameters
from shields.movers import MoverLimits, stack_limits
from shields.parameters import check_sight, claim_growth, make_parameters
from shields.readings import Readings, read_boxes, read_surroundings, read_values, read_walls
from shields.reasons import explain
from shields.shielded_flight import NOTHING, ShieldedFlight
from shields.tables.table import Table, load
from shields.timing import at_measurement, catch_up

Controller = Callable[[Array, Array], Any]
NO_WIND = NOTHING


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
        parameters = make_parameters(self._table, body_radius, sensing_range, *self._settings)
        self._flight, self._body_radius = (
            ShieldedFlight(self._table, parameters),
            float(body_radius),
        )
        self._report, self._head = Specialised(report_decision), Specialised(kernels.head_of)
        self._started, self._problem, self._complaint = False, "", ""
        self._kinds: list[MoverLimits] = []
        self._axes, self._controls = len(parameters.positions), parameters.controls.shape[1]
        self._actions = (self._controls if parameters.control_actions else self._axes,)
        self.expect(mover_limits)
        self.offset = np.zeros(self._axes, np.float32)

    table = fixed(lambda self: self._table, "table")
    action = fixed(lambda self: self._settings[0], "action")
    controller = fixed(lambda self: self._settings[1], "controller")
    enabled = fixed(lambda self: self._settings[2], "enabled")
    dtype = fixed(lambda self: self._dtype, "dtype")

    @property
    def parameters(self) -> Parameters:
        """The constants of the compiled step."""
        return self._flight.parameters

    @parameters.setter
    def parameters(self, parameters: Parameters) -> None:
        self._flight.parameters = parameters

    @property
    def period(self) -> float:
        """Seconds from one step to the next."""
        return self.parameters.period

    @property
    def body_radius(self) -> float:
        """In metres. Assigning it calls `configure`."""
        return self._body_radius

    @body_radius.setter
    def body_radius(self, metres: float) -> None:
        self.configure(metres, self.sensing_range)

    @property
    def sensing_range(self) -> float:
        """In metres. Assigning it calls `configure`."""
        return self.parameters.sensing_range

    @sensing_range.setter
    def sensing_range(self, metres: float) -> None:
        self.configure(self.body_radius, metres)

    @property
    def mover_limits(self) -> list[MoverLimits]:
        """One for each kind of mover. Assigning them calls `expect`."""
        return self._kinds.copy()

    @mover_limits.setter
    def mover_limits(self, limits: MoverLimits | Sequence[MoverLimits] | None) -> None:
        self.expect(limits)

    @property
    def reason(self) -> str:
        """Why the last decision is not guaranteed, as a short sentence. Empty if it is."""
        flight = self._flight
        if not self._started:
            return "no flight has been started"
        found = explain(flight.states.status[0], flight.parameters.enabled, flight.told)
        return self._problem or found

    @property
    def is_blind(self) -> bool:
        """Whether the last decision had no measurement to go by, or only a frozen one."""
        status = self._flight.states.status[0]
        return bool(
            not status.measured or (status.disturbed and status.lapse in (FROZEN, UNMEASURED))
        )

    @property
    def elapsed(self) -> float:
        """Seconds of flight that have been decided since `reset`."""
        return int(self._flight.states.status["periods"][0]) * self.period

    @property
    def head(self) -> Array:
        """(2, axes): the position and velocity from which the plan's next step starts.

        An accelerating plan's is ahead of `Decision.plan`, by the table's lead.
        """
        self._head(self.parameters, self._flight.states, 0, head := np.empty((2, self._axes)))
        return head

    @property
    def moving(self) -> bool:
        """Whether the plan moves in the period last decided. If not, a contact is not its fault."""
        return bool(np.abs(self._flight.state.velocity).max() > kernels.STILL)

    @property
    def sheltered(self) -> bool:
        """Whether the way out ends in a refuge, so that no mover within its limits can touch."""
        return bool(self._flight.states.status["sheltered"][0])

    @property
    def claim(self) -> Array:
        """(2, axes): a box that holds the body on its whole way out. Send it to the neighbours."""
        box = np.empty((2, self._axes))
        kernels.stake_claim(self.parameters, self._flight.states, 0, box)
        return box

    @property
    def neighbourhood(self) -> float:
        """Vehicles whose claims are within this many metres, on each axis, are neighbours."""
        return 2 * claim_growth(self.parameters, bool(self._kinds))

    def cell(self, claims: Any, walls: Any) -> Array:
        """The `walls` for the next step, given the neighbours' claims from the last period.

        A claim or a wall that is no box gives NaN walls, with which `step` brakes.
        """
        try:
            others = read_boxes(claims, cell := read_walls(walls, self._axes), "claims")
        except BadValue:
            return np.full((2, self._axes), np.nan)
        open_cell(own := self.claim, cell, self.neighbourhood / 2, cell)
        for other in others:
            cut_cell(own, other, cell)
        return np.array([cell[0], np.maximum(*cell)])

    def expect(self, mover_limits: MoverLimits | Sequence[MoverLimits] | None) -> None:
        """Change the `mover_limits`, before a flight."""
        if isinstance(mover_limits, list | None) and not (mover_limits or self._kinds):
            return
        check_sight(self.parameters, limits := stack_limits(mover_limits, self._axes))
        if self._started and not np.array_equal(limits, self._flight.limits):
            raise ValueError("mover_limits cannot change in flight; reset first")
        each = [mover_limits] if isinstance(mover_limits, MoverLimits) else mover_limits
        self._flight.limits, self._kinds = limits, list(each or ())

    def configure(self, body_radius: float, sensing_range: float) -> None:
        """Change these two, also in flight."""
        parameters = make_parameters(self._table, body_radius, sensing_range, *self._settings)
        if self._started and self._flight.states.status["rung"][0] >= len(parameters.speeds):
            raise ValueError(f"sensing_range {sensing_range} m is too short for the present speed")
        if self._kinds:
            check_sight(parameters, self._flight.limits)
        self._flight.parameters, self._body_radius = parameters, float(body_radius)

    def reset(
        self,
        state: Any,
        obstacles: Any,
        walls: Any,
        movers: Any = (),
        kinds: Any = None,
        *,
        velocity: Any = None,
        time: float | None = None,
    ) -> Decision:
        """Put the plan on the vehicle, or refuse a start that is not safe.

        The arguments are those of `step`, and for a tube table the vehicle's (axes,) `velocity`:
        with it, the flight may start at a steady speed, if there is room to brake. The first call
        compiles or loads the kernels, so make one before the vehicle flies.
        """
        self.stop()
        state = finite(state, (self.parameters.states,), "state")
        readings = self.read(state, obstacles, walls, movers, kinds)
        if velocity is not None:
            velocity = finite(self._for_tubes(velocity, "velocity"), (self._axes,), "velocity")
        if time is not None:
            time = float(finite(self._for_tubes(time, "time"), (), "time"))
        self._flight.start(readings, velocity)
        self._before = self._flight.state.velocity.copy()  # The plan's, in the last period.
        # A plan at rest can wait for its first step, so its clock starts only then.
        self._clock = Clock(self.period, time if self._before.any() else None)
        self._last, self._action = readings, np.zeros(self._actions)
        if not self.parameters.control_actions:
            self._action = self._before / self.parameters.speeds[-1].clip(1e-300)
        self._started, self._problem, self._complaint = True, "", ""
        return self.decision()

    def step(
        self,
        state: Any,
        action: Any,
        obstacles: Any,
        walls: Any,
        movers: Any = (),
        kinds: Any = None,
        *,
        time: float | None = None,
    ) -> Decision:
        """Decide the next period's control. Call it once a period.

        A wrong shape or type raises a ValueError, and changes nothing. Any other bad value, such as
        NaN, None or swapped corners, brakes the vehicle. Unless it is only the action, it also
        withdraws the guarantee, as does a state that cannot follow from the last ones.

        Args:
            state: (states,): the subsystems' states in the game's order, with absolute positions.
            action: Numbers in [-1, 1]; larger ones are clipped.
            obstacles: (count, 2, axes): low and high corners of the sensed, unmoving boxes. Or a
                `FreeSpace`.
            walls: (2, axes): low and high corners of the space to stay in.
            movers: (count, 2, axes): the same for the sensed movers, as they are now, in any order.
            kinds: (count,): each mover's index among the `mover_limits`, if there are several.
            time: For a tube table: when the state was measured, in seconds on any clock that does
                not go back. The plan then keeps to that clock, however the loop runs.
        """
        self._require_start()
        flight, problem = self._flight, ""
        state = read_values(state, (flight.parameters.states,), "state")
        action = read_values(action, self._actions, "action")
        if time is not None and not isinstance(self._for_tubes(time, "time"), float):
            time = float(numbers(time, (), "time"))
        try:
            known = len(self._kinds)
            readings = read_surroundings(state, obstacles, walls, movers, kinds, self._axes, known)
        except BadValue as error:
            readings, problem = self._last._replace(state=state), str(error)
        usable = all(map(math.isfinite, action.tolist()))
        if not usable:
            action = self._instead_of("the action is not finite")
        self._last, self._problem = readings, problem
        if time is None:
            self._clock.stop()
            self._fly(self._reviewed(readings), action, usable and not problem, True)
            return self.decision()
        return self._timed(readings, action, usable and not problem, self._clock.advance(time))

    # `step` in parts, for a simulator, which reviews each period as it ends. Bad values raise.

    def stop(self) -> None:
        """End the flight: the next call must be `reset`."""
        self._started = False

    def read(
        self, state: Any, obstacles: Any, walls: Any, movers: Any = (), kinds: Any = None
    ) -> Readings:
        """Check the shapes, and that the boxes are boxes."""
        state, known = numbers(state, (self.parameters.states,), "state"), len(self._kinds)
        return read_surroundings(state, obstacles, walls, movers, kinds, self._axes, known)

    def decide(self, readings: Readings, action: Any) -> Array:
        """Move the plan, and return the safe control."""
        self._require_start()
        action, self._problem = finite(action, self._actions, "action"), ""
        self._fly(self._reviewed(readings), action, True, False)
        return self._flight.control.astype(self._dtype)

    def review(self, readings: Readings, wind: Array = NO_WIND) -> None:
        """Check the period that was just flown, once. The next step does it if no one has."""
        self._flight.review(readings, 0.0, wind)

    def decision(self) -> Decision:
        """How things stand. This also sets `offset`, the position's error in units of the bound."""
        flight, axes = self._flight, self._axes
        control, plan, bound = np.empty(self._controls), np.empty(axes), np.empty(axes)
        sure, *rest = self._report(
            flight.parameters, flight.states, control, plan, bound, self.offset
        )
        control = control.astype(self._dtype, copy=False)
        return Decision(control, plan, bound, sure and not self._problem, *rest)

    def snapshot(self) -> kernels.States:
        """A copy of all that `decide` changes."""
        return self._flight.snapshot()

    def restore(self, snapshot: kernels.States) -> None:
        """Go back to a snapshot."""
        self._flight.restore(snapshot)

    def attach(self, states: kernels.States, row: int = 0) -> None:
        """From now on, describe a flight that the caller's kernels step in a row of `states`."""
        self.restore(kernels.States(*(rows[row : row + 1] for rows in states)))
        self._started = True

    def _require_start(self) -> None:
        if not self._started:
            raise RuntimeError("call reset before step")

    def _for_tubes(self, value: Any, name: str) -> Any:
        if self._table.game.solver != "tube":
            raise ValueError(f"{name} can be given only with a tube table")
        return value

    def _reviewed(self, readings: Readings) -> Readings:
        if self._flight.flying:
            self._flight.review(readings)
        return readings

    def _instead_of(self, complaint: str) -> Array:
        """An action for a period in which the plan takes its way out. The log says why, once."""
        if complaint != self._complaint:
            logging.getLogger("shields").warning("fastrack-gym: braking, since %s", complaint)
        self._complaint = complaint
        return np.zeros(self._actions)

    def _fly(self, readings: Readings, action: Array, usable: bool, lenient: bool) -> None:
        flight, given = self._flight, usable and self._controller is not None
        if given and self._controller:
            asked, name = (
                self._controller(*flight.rehearse(readings, action)),
                "the controller's output",
            )
            flight.control[:] = (read_values if lenient else finite)(asked, (self._controls,), name)
            if not np.isfinite(flight.control).all():
                action, usable, given = self._instead_of(f"{name} is not finite"), False, False
        if not usable:
            flight.halt()
        flight.decide(readings, action, given)

    def _timed(self, readings: Readings, action: Array, usable: bool, tick: Tick) -> Decision:
        flight = self._flight
        if tick.periods:
            on_time = catch_up(flight, readings, tick, self._action)
            self._before, self._action = flight.state.velocity.copy(), action
            self._fly(on_time, action, usable, True)
        decision = self.decision()
        plan, problem = at_measurement(flight, readings, tick, self._before)
        if decision.guaranteed:
            self._problem = problem
        return decision._replace(plan=plan, guaranteed=decision.guaranteed and not problem)
