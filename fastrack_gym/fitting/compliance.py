"""Whether a logged flight keeps to what a table's proof assumes.

The table's own linear model is flown on the logged commands. Each measured state must then drift
from it no faster than the game's unknowns allow, give or take the noise (see `drift`). A velocity
game measures only the position, and the test is then exact. With more measured states each is
tested alone, so a log that fails is still beyond the game, but one that is just beyond may pass.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import signal
from scipy.integrate import cumulative_trapezoid

from fastrack_gym.fitting.cleaning import stretches
from fastrack_gym.fitting.conventions import check_conventions
from fastrack_gym.fitting.drift import breaches, least_limit
from fastrack_gym.fitting.log import Log
from fastrack_gym.fitting.readers import read_log
from fastrack_gym.fitting.samples import STEP, Samples, delayed, slopes
from fastrack_gym.vehicle.velocity import takes_velocities
from shields import Table
from shields.arrays import Array
from shields.files import PathLike
from shields.games.linear import integrals
from shields.methods.tube.plant import Plant

RESOLUTION = 0.0005  # Added to each noise, for a log's rounding and for sampling the model.
_LISTED = 3  # Places that a finding lists.
_QUANTITIES = {  # By the kind of commands and the state: what drifts, and its rate's unit.
    ("velocity", 0): ("slip", "m/s"),
    ("attitude", 0): ("error of velocity", "m/s"),
    ("attitude", 1): ("push and wind", "m/s²"),
    ("attitude", 2): ("unmodelled rate of tilt", "1/s"),
}


@dataclass(frozen=True)
class Finding:
    """How one measured state of one axis keeps to its limit.

    Attributes:
        axis: "x", "y" or "z".
        quantity: What the limit is on, in words.
        unit: Of the next two.
        needed: The least limit that covers the log.
        limit: The table's.
        places: Where the log is beyond it, if anywhere.
    """

    axis: str
    quantity: str
    unit: str
    needed: float
    limit: float
    places: list[str]

    def __str__(self) -> str:
        figures = f"{self.quantity} {self.needed:.3f} of {self.limit:.3f} {self.unit}"
        more = [f"and {len(self.places) - _LISTED} more"] * (len(self.places) > _LISTED)
        where = ", ".join(self.places[:_LISTED] + more)
        return f"{self.axis}: {figures}: {f'BEYOND the limit at {where}' if where else 'within'}"


@dataclass(frozen=True)
class Verdict:
    """One log against one table: the seconds judged, the findings, and what was left out."""

    name: str
    seconds: float
    findings: list[Finding]
    notes: list[str]

    @property
    def passed(self) -> bool:
        """Whether all that was judged keeps within the limits."""
        return not any(finding.places for finding in self.findings)

    def __str__(self) -> str:
        verb = "keeps" if self.passed else "does NOT keep"
        head = f"{self.name} {verb} within the table's limits, in {self.seconds:.0f} s of flight"
        return "\n".join([*self.notes, head, *(f"  {finding}" for finding in self.findings)])


def judge(table: Table, path: PathLike, link_delay: float = 0.0) -> Verdict:
    """Check a log. `link_delay` is the seconds of the table's delay that it cannot show."""
    game = table.game
    parts = [part for part in game.subsystems for _ in range(part.copies)]
    kind = "velocity" if takes_velocities(game) else "attitude"
    if game.solver != "tube" or (kind == "attitude" and [len(p.states) for p in parts] != [3] * 3):
        raise ValueError(
            f"the table {game.name!r} is not for a multirotor that is sent velocities or "
            "attitudes, so no flight log can be checked against it"
        )
    plants = {id(part): Plant.of(game, part) for part in game.subsystems}
    if not 0 <= link_delay <= (least := min(plant.delay for plant in plants.values())):
        raise ValueError(
            f"--link-delay must be from 0 to the table's delay, {least:g} s; "
            "for more, fit the table with that --link-delay"
        )
    logs, notes = stretches(read_log(path, kind), keep_faults=True)
    samples, findings = Samples.join(logs), list[Finding]()
    for axis, part in enumerate(parts):
        findings += _findings(samples, axis, plants[id(part)], link_delay)
        low, high = part.limits[:, 0]
        sent = samples.control[samples.usable, axis]
        if (share := np.mean((sent < low) | (sent > high))) > 0:
            notes.append(
                f"{path}: {share:.1%} of the commands along {'xyz'[axis]} are beyond any that the "
                "table sends; they are judged all the same"
            )
    verdict = Verdict(str(path), samples.seconds, findings, notes)
    if not verdict.passed:
        try:
            check_conventions(logs)
        except ValueError as likely_cause:
            verdict.notes.append(str(likely_cause))
    return verdict


def _findings(samples: Samples, axis: int, plant: Plant, link_delay: float) -> Iterator[Finding]:
    states = np.zeros((len(samples.usable), plant.size))
    slope = samples.slope[:, axis] if axis < 2 else 0 * states[:, 0]
    logged = np.c_[samples.position[:, axis], samples.velocity[:, axis], slope][:, : plant.size]
    states[:, : logged.shape[1]] = logged
    states -= plant.rest[:-1]
    controls, hidden = samples.control[:, axis] - plant.rest[-1], ~plant.measured
    for stretch in samples.slices:
        steady = plant.cruise * samples.velocity[stretch.start, axis]
        controls[stretch] = delayed(controls[stretch] - steady[-1], plant.delay - link_delay)
        states[stretch, hidden] = _unmeasured(
            plant, states[stretch] - steady[:-1], controls[stretch]
        )
        states[stretch, hidden] += steady[:-1][hidden]
        controls[stretch] += steady[-1]
    modelled = cumulative_trapezoid(states @ plant.drift.T, dx=STEP, axis=0, initial=0)
    modelled += np.outer(np.cumsum(controls) - controls, plant.gain) * STEP

    for state, limit in zip(np.flatnonzero(plant.measured).tolist(), _limits(plant), strict=True):
        noise, needed, places = plant.noise[state] + RESOLUTION, 0.0, []
        for log, model in samples.at_rows(modelled[:, state]):
            drift = _measurement(log, axis, state) - model
            needed = max(needed, least_limit(log.time, drift, noise)[0])
            places += [log.span(*pair) for pair in breaches(log.time, drift, limit, noise)]
        quantity = _QUANTITIES[samples.stretches[0].kind, state]
        yield Finding("xyz"[axis], *quantity, needed, float(limit), places)


def _measurement(log: Log, axis: int, state: int) -> Array:
    """(rows,): the position, the velocity or the slope, as `Autopilot` would read it."""
    if state < 2:
        return (log.position, log.velocity)[state][:, axis]
    return slopes(np.asarray(log.attitude))[:, axis] if axis < 2 else 0 * log.time


def _unmeasured(plant: Plant, states: Array, controls: Array) -> Array:
    """(samples, unmeasured): from zero, as the controls and the measured states drive them."""
    hidden = ~plant.measured
    drives = np.outer(controls, plant.gain[hidden])
    drives += states[:, plant.measured] @ plant.drift[np.ix_(hidden, plant.measured)].T
    result = np.zeros_like(drives)
    free, held = integrals(plant.drift[np.ix_(hidden, hidden)], STEP)
    for source, drive in enumerate(drives.T):
        tops, bottom = signal.ss2tf(free, held, np.eye(len(free)), 0 * free, source)
        result += np.column_stack([signal.lfilter(top, bottom, drive) for top in tops])
    return result


def _limits(plant: Plant) -> Array:
    """(measured,): how far each one's true rate can be from the rate that is modelled here."""
    seen, hidden = plant.measured, ~plant.measured
    unknown = np.abs(plant.pushes).sum(axis=1) + plant.allowance / plant.period
    unknown += np.abs(plant.drift) @ plant.noise
    if not hidden.any():
        return np.asarray(unknown)
    inner = plant.drift[np.ix_(hidden, hidden)]
    if (slowest := np.linalg.eigvals(inner).real.max()) > -0.05:
        raise ValueError("the table's unmeasured states do not settle, so no log can show them")
    free, held = integrals(inner, STEP)
    response, reach = held, np.zeros_like(held)
    for _ in range(round(-12 / slowest / STEP)):
        response, reach = free @ response, reach + np.abs(response)
    strayed = reach @ unknown[hidden]
    return np.asarray(unknown[seen] + np.abs(plant.drift[np.ix_(seen, hidden)]) @ strayed)
