"""The game of a vehicle that is sent velocities: its slip, its limits and its plan."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fastrack_gym.fitting import game
from fastrack_gym.fitting.model import MAX_DELAY, MORE, Identified
from fastrack_gym.fitting.samples import Samples
from fastrack_gym.fitting.settings import FitSettings
from fastrack_gym.fitting.velocity_model import MAX_LAG, VelocityResponse, identify

ACCELERATION = 1.0  # m/s²: the plan's, unless it is stated
_WIDENINGS = 6  # Tries at a wider limit on the command, before the solver's refusal stands.


@dataclass(frozen=True, kw_only=True)
class VelocityPart(game.Part):
    """A part whose control is a velocity.

    Attributes:
        margin: What is added to the largest slip, m/s.
        room: How far the command may go beyond the plan's speed, m/s.
    """

    PREAMBLE = """\
# Written by `fastrack fit`. The velocity v follows the velocity sent, u. The bound holds while the
# vehicle keeps within the slip w, which is all the velocity that this model misses, and the noise.
# The slip was measured on the logged flights, not proved; `fastrack verify` checks it on others."""
    UNKNOWN = "slip", "m/s"
    PREDICTED = "rate of {} (m/s)"

    model: Identified[VelocityResponse]
    margin: float
    room: float = 0.0

    @property
    def allowed(self) -> float:
        """The slip, m/s, rounded up."""
        return math.ceil(1000 * (self.model.worst + self.margin)) / 1000

    @property
    def limit(self) -> float:
        """The largest command, m/s."""
        return round(self.speed + self.room, 2)

    def text(self, settings: FitSettings) -> str:
        response, horizontal = self.model.response, self.model.name == "horizontal"
        position, fastest = "x" if horizontal else "z", math.ceil(2 * self.limit)
        return f"""\
[[subsystems]]
name = "{self.model.name}"
{"copies = 2 # x, then y" if horizontal else self.plan_text(settings)}
planner = ["b"]
controls = {{ u = [{-self.limit}, {self.limit}] }} # m/s; more room makes the feedback harsher
wind = {{ w = {self.allowed} }} # m/s: the largest slip was {self.model.worst:.3f}
dynamics = ["v + w - b", "a", "((u - v) / {response.lag} - a) / {response.rise}"] # lag; rise, s
noise = {{ {position} = {settings.noise[0]!r} }}
unmeasured = ["v", "a"]
states = {{ {position} = [-5, 5], v = [-{fastest}, {fastest}], a = [-30, 30] }}
"""

    def rows(self, settings: FitSettings) -> dict[str, str]:
        model, response = self.model, self.model.response
        return {
            "model": f"delay {response.delay:.3f} s, lag {response.lag:.3f} s, "
            f"rise {response.rise:.3f} s",
            "held out": f"velocity error: {game.per_axis(model.error)} m/s RMS "
            f"(the command itself: {game.per_axis(model.baseline)})",
            "slip": f"{self.allowed:.2f} m/s = largest {model.worst:.2f} + "
            f"{settings.margin:.0%} margin {self.margin:.2f}",
            "noise": f"{settings.noise[0]:g} m; the velocity and the tilt are not read, so their "
            "noise does not matter",
            "limits": f"commands of up to {self.limit:g} m/s",
        }

    def doubts(self, samples: Samples) -> Iterator[str]:
        model, name = self.model, self.model.name
        if model.sharpness < 0.3:
            yield (
                f"the flights excite too little: the {name} commands change too smoothly to show "
                f"the lag and the delay; {MORE}"
            )
        if model.response.delay > 0.9 * MAX_DELAY or model.response.lag > 0.9 * MAX_LAG:
            yield f"the {name} delay or lag is at the fit's limit; do the log's clocks agree?"
        if not any(log.position_loop for log in samples.stretches) and (
            model.response.delay + model.response.lag < 0.07
        ):
            yield f"the {name} velocity follows its command at once: was the one sent logged?"
        place, slips = samples.where(model.worst_sample), np.abs(model.residual)
        if model.worst > 1.3 * np.nanmax(slips) + 0.1:
            yield (
                f"{place}: the position steps by more than --noise allows, and that sets the "
                f"{name} slip, at {model.worst:.2f} m/s; state the estimate's true largest error"
            )
        elif model.worst > self.speed / 2 and self.logged_speed > 1.5 * self.speed:
            yield (
                f"{place}: the vehicle strays from the {name} model by {model.worst:.1f} m/s, in "
                f"flights of up to {self.logged_speed:.1f} m/s, so the bound is wide. It may have "
                "been at a limit of tilt or thrust; log flights as gentle as the plan will be"
            )
        elif model.worst > max(3 * np.nanquantile(slips, 0.97), 0.3):
            yield (
                f"{place}: one event sets the {name} slip, at {model.worst:.2f} m/s; if it was a "
                "knock or a fault of the log, leave that flight or those rows out"
            )
        limits = {k: v for log in samples.stretches for k, v in log.speed_limits.items()}
        for setting, (axes, most) in limits.items():
            if axes == name and most < self.limit:
                option = "--speed" if name == "horizontal" else "--vertical-speed"
                yield (
                    f"the table may send {self.limit:g} m/s, which {setting} clips to {most:.3g}; "
                    f"raise that, or lower {option}"
                )
        if self.bound is None:
            yield f"the game will not solve. The solver says: {self.refusal}"


def make_parts(samples: Samples, settings: FitSettings) -> tuple[VelocityPart, ...]:
    """Identify the vehicle, choose the limits and the plan, and try them on the solver.

    The limit on the command is about the least that the proof can do with. The solver would spend
    more room on a harsher feedback, for a bound that is hardly smaller. That drives a real vehicle
    to its limit of tilt, where the model does not hold and the loop can go unstable.
    """
    parts = []
    accelerations = settings.acceleration, settings.vertical_acceleration
    for axes, (speed, logged_speed), stated in zip(
        ([0, 1], [2]), game.plan_speeds(samples, settings), accelerations, strict=True
    ):
        if samples.control[samples.usable][:, axes].std(axis=0).max() < 0.02:
            name = "vertical" if axes == [2] else "horizontal"
            raise ValueError(f"the flights excite too little: the {name} command is steady; {MORE}")
        model = identify(samples, axes, settings.noise[0])
        part = VelocityPart(
            model=model,
            margin=settings.margin * model.worst,
            acceleration=stated or ACCELERATION,
            speed=speed,
            logged_speed=logged_speed,
        )
        lateness = model.response.delay + (settings.link_delay or 0) + model.response.lag
        room = 1.7 * part.allowed + part.acceleration * lateness + 4 * settings.noise[0]
        parts.append(replace(part, room=max(room, 0.2 * part.speed)))
    result = game.solved(parts, settings)
    for _ in range(_WIDENINGS):
        if not any("has room for" in part.refusal for part in result):
            break
        parts = [replace(part, room=1.25 * part.room) if part.refusal else part for part in result]
        result = game.solved(parts, settings)
    return result
