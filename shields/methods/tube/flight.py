"""One subsystem flown under a tube's online rule, on its nonlinear dynamics, at its worst.

The loop is nearly linear, so the worst inputs need no random search: each takes the sign of its
impulse response, backwards in time. The responses are measured here by flying, not computed.
"""

import math
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from shields.arrays import Array
from shields.compiled import kernel
from shields.falsifier.search import Finding, search
from shields.games import program
from shields.games.game import Game
from shields.games.program import advance
from shields.games.subsystem import Subsystem
from shields.methods.tube.rule import PlanMotion, Tubes, decide, pack
from shields.methods.tube.stored import TubeSet

LOOKS = 8  # Times in each part of a period, before and after the control changes.
RANDOM_FLIGHTS = 8
SMALL = 1e-3  # The share of its limit that an input has, when its response is measured.


@dataclass(frozen=True)
class Trace:
    """How a flight went.

    Attributes:
        errors: (periods, 2 LOOKS): the position's error, through each period.
        controls: (periods,).
        guaranteed: (periods,).
    """

    errors: Array
    controls: Array
    guaranteed: Array


class TubeFlight:
    """A tube, and the dynamics to fly it on. It offers what `verify` asks of a `Flight`.

    A start is each state, then the controls already on their way, counted from rest. A move is the
    head's acceleration, each wind, each state's push, then each state's noise. The acceleration is
    cut where it would pass the top speed.

    Attributes:
        moves, starts: (2, inputs) and (2, states + 1): their low and high ends.
    """

    proved = True

    def __init__(self, game: Game, part: Subsystem, tube: TubeSet) -> None:
        self.subsystem, self.safe, self.period = part, tube, game.period
        self.speed = game.setting(part, "planner_speed")
        self.settling = min(int(tube.settling), 2000) * game.period / 2
        self._delay = game.setting(part, "delay") / game.period
        push, noise = (
            [of.get(name, 0.0) for name in part.states] for of in (part.push, part.noise)
        )
        limits = [game.setting(part, "planner_acceleration"), *part.wind.values(), *push, *noise]
        self.moves = np.outer([-1, 1], limits)
        self.starts = np.outer([-1, 1], tube.start + np.r_[noise, 0])
        self.start_size = len(tube.start)
        pushes = {f"{name}__push": 0.0 for name in part.states}
        rates = [f"{rate} + {name}" for rate, name in zip(part.dynamics, pushes, strict=True)]
        self._program = program.assemble(
            replace(part, dynamics=rates, wind={**part.wind, **pushes})
        )
        steps = program.steps_needed(part, game.period, self.speed, 1e6 * np.eye(len(push)))
        self._steps, self._tubes = math.ceil(steps / LOOKS), pack(game.period, [(part, tube)])

    def admits(self, start: Array) -> bool:
        """Whether the bound is claimed from this start."""
        return bool((np.abs(start) <= self.starts[1]).all())

    def trace(self, start: Array, moves: Array) -> Trace:
        """Fly from one start."""
        periods, whole, lead = len(moves), math.floor(self._delay + 1e-9), int(self.safe.lead)
        speeds = np.zeros(lead + periods + 1)
        controls = np.full(whole + 1 + periods, self.safe.rest[-1] + start[-1])
        work = np.zeros(program.scratch_size(self._program))
        work[: len(start) - 1] = (self.safe.rest + start)[:-1]
        trace = Trace(
            np.zeros((periods, 2 * LOOKS)), controls[whole + 1 :], np.zeros(periods, bool)
        )
        _fly(
            *(self._tubes, self._program, self._steps, max(self._delay - whole, 0.0), self.speed),
            *(np.array(moves, float, order="C"), speeds, controls, work),
            *(np.zeros(self._tubes.memory), np.zeros((2, 1)), np.zeros(len(start) + 1)),
            *(trace.errors, trace.guaranteed),
        )
        return trace

    def replay(self, start: Array, moves: Array) -> tuple[Array, Array]:
        """(1,): the largest error; and (periods,): whether each period was guaranteed."""
        trace = self.trace(start, moves)
        errors = np.nan_to_num(np.abs(trace.errors), nan=np.inf, posinf=np.inf)
        return errors.max(keepdims=True)[0], trace.guaranteed

    def responses(self, periods: int) -> tuple[Array, Array]:
        """How the errors and then the control answer each input's and each start's limit.

        The shapes are (periods, 2 LOOKS + 1, inputs) and (periods, 2 LOOKS + 1, states + 1).
        """

        def flown(first: Array) -> Array:
            moves = np.zeros((periods, self.moves.shape[1]))
            moves[0], start = np.split(first, [moves.shape[1]])
            trace = self.trace(start, moves)
            return np.c_[trace.errors, trace.controls]

        nudges = SMALL * np.diag(np.r_[self.moves[1], self.starts[1]])
        both = np.nan_to_num(np.dstack([flown(n) - flown(-n) for n in nudges])) / (2 * SMALL)
        both[:, -1, 0] -= both[-1, -1, 0]  # What the new speed takes for ever is not an impulse's.
        return both[..., : self.moves.shape[1]], both[..., self.moves.shape[1] :]

    def worst_flights(self, periods: int, from_rest: bool) -> list[tuple[Array, Array]]:
        """Starts and moves that aim at the largest error, and at the largest control."""
        inputs, starts = self.responses(periods)
        totals = np.abs(inputs).sum(axis=2).cumsum(axis=0)
        totals += 0 if from_rest else np.abs(starts).sum(axis=2)
        flights = []
        for look, sign in product((totals[:, :-1].max(axis=0).argmax(), -1), (1, -1)):
            last = int(totals[:, look].argmax())
            aims = sign * inputs[last::-1, look]
            moves = np.sign(aims) * (np.abs(aims) > 1e-4 * np.abs(aims).max(axis=0)) * self.moves[1]
            start = sign * np.sign(starts[last, look]) * self.starts[1] * (not from_rest)
            flights.append((start, moves))
            if from_rest:
                ends = np.linspace(-self.speed, self.speed, 5)
                flights += [(start, self._ending_at(speed, moves)) for speed in ends]
        return flights

    def _ending_at(self, speed: float, moves: Array) -> Array:
        """The moves after a run-up, cut so as to keep the speed limit and end at this speed."""
        speeds = [speed]
        for acceleration in moves[::-1, 0]:
            speeds.append(
                min(max(speeds[-1] - acceleration * self.period, -self.speed), self.speed)
            )
        run_up = min(math.ceil(abs(speeds[-1]) / self.moves[1, 0] / self.period), 5000)
        changes = np.diff(np.r_[np.linspace(0, speeds[-1], run_up + 1), speeds[-2::-1]])
        longer = np.pad(moves, [(run_up, 0), (0, 0)])
        longer[:, 0] = np.clip(changes / self.period, *self.moves[:, 0])
        return longer


@search.register
def _search(flight: TubeFlight, periods: int, seed: int, *, from_rest: bool = True) -> Finding:
    """Fly the worst cases, and some random ones in case the loop is less linear than it claims."""
    rng, flights = np.random.default_rng(seed), flight.worst_flights(periods, from_rest)
    for _ in range(RANDOM_FLIGHTS):
        inputs = flight.moves.shape[1]
        flips = rng.random((periods, inputs)) * rng.choice([2, 10, 50, 250], inputs) < 1
        signs = (-1) ** flips.cumsum(axis=0) * rng.choice([-1, 1], inputs)
        start = rng.choice([-1, 1], flight.starts.shape[1]) * flight.starts[1] * (not from_rest)
        flights.append((start, signs * flight.moves[1]))
    errors, guaranteed = zip(*(flight.replay(*each) for each in flights), strict=True)
    lapsed = [not each.all() for each in guaranteed]
    worst = max(
        range(len(flights)), key=lambda i: (errors[i] > flight.safe.bound, lapsed[i], errors[i])
    )
    flown = sum(map(len, guaranteed))
    return Finding(np.max(errors, axis=0), 0.0, any(lapsed), *flights[worst], flown)


@kernel
def _fly(
    tubes: Tubes,
    code: Array,
    steps: int,
    switch: float,
    top: float,
    moves: Array,
    speeds: Array,
    controls: Array,
    work: Array,
    memory: Array,
    head: Array,
    sensed: Array,
    errors: Array,
    guaranteed: Array,
) -> None:
    """`speeds` and `controls` begin with those of the lead and the delay before the flight."""
    periods, size, period = len(moves), len(sensed) - 2, tubes.period
    lead, sent = len(speeds) - periods - 1, len(controls) - periods
    error, velocity = sensed[:size], sensed[size : size + 1]
    head_velocity, head_acceleration = head[0], head[1]
    for time in range(periods):
        move, speed = moves[time], speeds[lead + time]
        speeds[lead + time + 1] = min(max(speed + move[0] * period, -top), top)
        head_velocity[0], head_acceleration[0] = speed, (speeds[lead + time + 1] - speed) / period
        work[size + 1] = velocity[0] = (speeds[time] + speeds[time + 1]) / 2
        for state in range(size):
            error[state] = work[state] + move[len(move) - size + state]
        finite = np.isfinite(error[0])
        plan = PlanMotion(velocity, head_velocity, head_acceleration)
        guaranteed[time] = decide(
            tubes, memory, error, finite, plan, controls[sent + time :], False
        )
        for index in range(1, len(move) - size):
            work[size + 1 + index] = move[index]
        for look in range(2 * LOOKS):
            late = look >= LOOKS
            work[size] = controls[time + late]
            for _ in range(steps if late or switch else 0):
                advance(code, period * (1 - switch if late else switch) / LOOKS / steps, work)
            errors[time, look] = work[0]
