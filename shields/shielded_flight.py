"""One flight under a `Filter`: what changes from its start to its end, and the order of a step."""

from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from shields import filter_kernels, step
from shields.arrays import Array, finite
from shields.compiled import Specialised
from shields.games.game import Game
from shields.interface import CALLER, REST, Parameters, State
from shields.methods.tube.steady import (
    SteadyFlight,
    is_sent_velocities,
    remember_steady,
    steady_flight,
)
from shields.monitor.model import Model, make_model
from shields.monitor.observer import make_observer
from shields.movers import Traffic
from shields.parameters import check_start
from shields.readings import Readings, Sighting
from shields.tables.table import Table

NOTHING = np.zeros(0)  # For a wind that is not told, or a state that was not measured.


class _Kernels(NamedTuple):
    """They have a form for each type of obstacles, with movers and without."""

    start: Specialised
    take_over: Specialised
    review: Specialised
    step: Specialised
    has_room: Specialised


@lru_cache(maxsize=8)
def _monitoring(table: Table) -> tuple[Model, bool]:
    game: Game = table.game
    return make_model(game), is_sent_velocities(game)


class ShieldedFlight:
    """The shield's and the monitor's state for one vehicle, and the kernels that advance them.

    Attributes:
        parameters: They may be replaced in flight, by others for the same table.
        limits: (kinds, 3, axes): the movers'.
        states: One row.
        flying: A period has been decided, and not yet reviewed.
        believed: The state that the last review went by.
        control: The last one decided. A caller puts one here for `decide` to be `given`.
        sighted: The movers when the last period was decided.
        told: Why the caller last withdrew the guarantee.
    """

    def __init__(self, table: Table, parameters: Parameters) -> None:
        self._table, self.parameters, self.states = (
            table,
            parameters,
            step.make_states(parameters, 1),
        )
        self.limits, self.believed = np.zeros((0, 3, 1)), np.zeros(parameters.states)
        self.control, self.flying, self.told = np.zeros(parameters.controls.shape[1]), False, ""
        self.sighted: Sighting | None = None
        self._forms: dict[tuple[type, bool], _Kernels] = {}
        self._fresh = self._doubted = False

    @property
    def state(self) -> State:
        """Views of `states`."""
        return step.read_state(self.parameters, self.states, 0)

    def start(self, readings: Readings, velocity: Array | None) -> None:
        """Put the plan on the vehicle, at rest or with a `velocity`. A ValueError if not safe."""
        shield, table, (state, obstacles, walls, self.sighted) = (
            self.parameters,
            self._table,
            readings,
        )
        steady = SteadyFlight(np.zeros(len(shield.positions)), 0 * state, 0 * self.control)
        if velocity is not None:
            steady = steady_flight(table.game, table.sets, shield.speeds[0], velocity)
        kernels, around = self._kernels(readings), (obstacles, walls, self._traffic(self.sighted))
        outcome = kernels.start(shield, self.states, 0, state - steady.state, *around, self.control)
        mapped = not isinstance(obstacles, np.ndarray)
        advice = "; clear a box in the FreeSpace that reaches a cell further than that" * mapped
        check_start(shield.margins[0], outcome, state[shield.positions], advice)
        if steady.velocity.any():
            own = self.state
            remember_steady(
                table.game, table.sets, shield.method, own.method_memory, steady.velocity
            )
            self.control[:] = own.control[:] = shield.controls[REST] + steady.control
            if not kernels.take_over(shield, self.states, steady.velocity, *around):
                raise ValueError(
                    f"at {steady.velocity.round(2).tolist()} m/s the plan has no way out: it could "
                    "not brake to rest in space that is known to be free; slow down first"
                )
        self._steady, self._monitor = steady.state, _monitoring(table)
        self._watch_from(state)
        self.flying, self._fresh, self._doubted = False, True, False
        # Compiling takes seconds, which a vehicle in the air does not have.
        kernels.review.prepare(*self._review_arguments(readings, 0.0, NOTHING))
        kernels.step.prepare(shield, self.states, 0, state, state, *around, self.control, False)

    def review(self, readings: Readings, late: float = 0.0, wind: Array = NOTHING) -> None:
        """Check the period just flown, by a state from `late` seconds after it, or by NOTHING."""
        lapse = self._kernels(readings).review(*self._review_arguments(readings, late, wind))
        self.flying, self._doubted = False, lapse != 0

    def decide(self, readings: Readings, action: Array, given: bool = False) -> None:
        """Move the plan and set the control, from the state that was reviewed or a newer one."""
        state, obstacles, walls, movers = readings
        if self._fresh:  # No period lies between a start and its first step.
            self._fresh = False
            with suppress(ValueError):
                self._watch_from(finite(state, state.shape, "state"))
        arguments = action, obstacles, walls, movers and self._traffic(movers), self.control, given
        state = self.believed if self._doubted else state
        self._kernels(readings).step(self.parameters, self.states, 0, state, *arguments)
        self.flying, self.sighted = True, movers

    def rehearse(self, readings: Readings, action: Array) -> tuple[Array, Array]:
        """The error and the plan's velocity that `decide` would give a user's controller."""
        kept = self.states, self.sighted
        self.restore(self.snapshot())
        self.decide(readings, action)
        inputs = step.controller_inputs(self.parameters, self.states, 0)
        self.states, self.sighted, self.flying = *kept, False
        return inputs

    def halt(self) -> None:
        """Have the plan take its way out in the next period, whatever the action."""
        self.states.status["halted"] = True

    def withdraw(self, why: str) -> None:
        """Before `decide`: treat the period just flown as a lapse."""
        disturb: Any = step.disturb
        disturb.py_func(self.states.status[0], CALLER)
        self.told = why

    def has_room(self, readings: Readings) -> bool:
        """Whether the plan, where it is, keeps its margin from these obstacles and walls."""
        return self._kernels(readings).has_room(self.parameters, self.states, 0, *readings[1:3])

    def snapshot(self) -> step.States:
        """A copy of all that `decide` changes."""
        return step.States(self.states.status.copy(), self.states.values.copy())

    def restore(self, snapshot: step.States) -> None:
        """Go back to a snapshot."""
        self.states, self.flying = snapshot, bool(snapshot.status["flying"][0])

    def _watch_from(self, state: Array) -> None:
        steady, positions = self._steady.copy(), self.parameters.positions
        steady[positions], self.believed[:] = state[positions], state
        self._observer = make_observer(self._monitor[0], state, steady, self.state.control)

    def _review_arguments(self, readings: Readings, late: float, wind: Array) -> tuple[Any, ...]:
        (model, stops), (state, obstacles, walls, movers) = self._monitor, readings
        monitored = model, self._observer, stops, state, late, self.believed
        traffic = movers and self._traffic(movers)
        return self.parameters, self.states, *monitored, obstacles, walls, traffic, wind

    def _traffic(self, now: Sighting | None) -> Traffic | None:
        return now and Traffic(self.limits, self.parameters.plan.noise, *now, *self.sighted or now)

    def _kernels(self, readings: Readings) -> _Kernels:
        if (form := (type(readings[1]), readings[3] is None)) not in self._forms:
            own = filter_kernels.take_over, filter_kernels.review_measurement
            functions = step.start, *own, step.step, step.has_room
            self._forms[form] = _Kernels(*map(Specialised, functions))
        return self._forms[form]
