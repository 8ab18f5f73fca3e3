"""The game of a vehicle that is sent attitudes and thrusts: its push, its limits and its plan."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from fastrack_gym.fitting import game
from fastrack_gym.fitting.attitude_model import HORIZON, MAX_LAG, AttitudeResponse, identify
from fastrack_gym.fitting.model import MAX_DELAY, MORE, Identified
from fastrack_gym.fitting.samples import GRAVITY, STEP, Samples, smooth
from fastrack_gym.fitting.settings import DEFAULT_WIND, FitSettings

_HELD = 0.1  # s for which a command must have been held, to count as tried
_GENTLEST = 0.1  # m/s²: the least acceleration that is chosen for a plan
_BRISKEST = {"horizontal": 1.5, "vertical": 0.7}  # and the most. Climbing adds to the push in x.


@dataclass(frozen=True, kw_only=True)
class AttitudePart(game.Part):
    """A part whose control is a slope, or the acceleration that thrust gives.

    Attributes:
        limits: The lowest and highest control, m/s²: a slope counts as GRAVITY times itself.
        logged_limits: Those that the flights tried.
        wind: m/s.
        margin: What is added to the largest residual, m/s².
        coupling: What the other axes add at the largest tilt, m/s². Horizontally that is the
            plan's vertical acceleration, and vertically the error of the measured tilt.
    """

    PREAMBLE = """\
# Written by `fastrack fit`. The bound holds while the vehicle keeps within the push, the wind and
# the noise below. The push was measured on the logged flights, not proved."""
    CONSTANTS = f"\n[constants]\ng = {GRAVITY}\n"
    UNKNOWN = "push", "m/s²"
    PREDICTED = f"change of v{{}} in {HORIZON} s (m/s)"

    model: Identified[AttitudeResponse]
    limits: tuple[float, float]
    logged_limits: tuple[float, float]
    wind: float
    margin: float
    coupling: float = 0.0

    @property
    def allowed(self) -> float:
        """The push, m/s², rounded up. The wind is not in it."""
        return math.ceil(1000 * (self.model.worst + self.margin + self.coupling)) / 1000

    @property
    def authority(self) -> float:
        """The acceleration that the limits allow both ways, m/s²."""
        response, (low, high) = self.model.response, self.limits
        return response.gain * min(high - response.trim, response.trim - low)

    @property
    def need(self) -> float:
        """Roughly the acceleration that drag, wind and push take, m/s². Feedback overshoots."""
        drag = self.model.response.drag
        return drag * self.speed + 1.6 * (self.allowed + drag * self.wind)

    def text(self, settings: FitSettings) -> str:
        response, (low, high) = self.model.response, self.limits
        if self.model.name == "horizontal":
            about = (
                "The slope is the tangent of the tilt toward this axis; u is the slope commanded."
            )
            position, state, drive, control = "x", "slope", "g * slope", "u"
            own, reach = "copies = 2 # x, then y", 2
            low, high = low / GRAVITY, high / GRAVITY
        else:
            about = "The lift is upward acceleration; a thrust of (g + u) / cos(tilt) is commanded."
            position, state, drive = "z", "lift", "lift"
            control = f"(u {'+' if response.trim < 0 else '-'} {abs(response.trim)})"
            own, reach = self.plan_text(settings), 30
        speed = math.ceil(self.speed + 3)
        return f"""\
# {about}
[[subsystems]]
name = "{self.model.name}"
{own}
planner = ["b"]
controls = {{ u = [{low:.4g}, {high:.4g}] }}
wind = {{ w = {self.wind!r} }} # m/s
dynamics = [
    "v - b",
    "{drive} - {response.drag} * (v - w)", # drag, 1/s
    "({response.gain} * {control} - {state}) / {response.lag}", # gain; lag, s
]
push = {{ v = {self.allowed} }} # m/s²: the largest residual was {self.model.worst:.3f}
noise = {{ {position} = {settings.noise[0]!r}, v = {settings.noise[1]!r} }}
unmeasured = ["{state}"]
states = {{ {position} = [-5, 5], v = [-{speed}, {speed}], {state} = [-{reach}, {reach}] }}
"""

    def rows(self, settings: FitSettings) -> dict[str, str]:
        model, response = self.model, self.model.response
        vertical = model.name == "vertical"
        hover = f", hovers at {GRAVITY + response.trim:.2f} m/s²" if vertical else ""
        coupling = "tilt noise" if vertical else "climbing while tilted"
        source = "logged" if self.limits == self.logged_limits else "stated"
        return {
            "model": f"gain {response.gain:.3f}, delay {response.delay:.3f} s, "
            f"lag {response.lag:.3f} s, drag {response.drag:.3f}/s{hover}",
            "held out": f"velocity error after {HORIZON} s: {game.per_axis(model.error)} m/s RMS "
            f"(constant velocity: {game.per_axis(model.baseline)})",
            "push": f"{self.allowed:.2f} m/s² = largest residual {model.worst:.2f} + "
            f"{settings.margin:.0%} margin {self.margin:.2f} + {coupling} {self.coupling:.2f}",
            "wind": f"{self.wind:g} m/s, which adds {response.drag * self.wind:.2f} m/s²",
            "limits": f"{self.describe(self.limits)}, as {source}",
        }

    def describe(self, limits: tuple[float, float]) -> str:
        """Control limits, in the terms of the options that set them."""
        if self.model.name == "horizontal":
            return f"a tilt of {math.degrees(math.atan(limits[1] / GRAVITY)):.1f}°"
        return f"a thrust of {GRAVITY + limits[0]:.2f} to {GRAVITY + limits[1]:.2f} m/s²"

    def doubts(self, samples: Samples) -> Iterator[str]:
        yield from _model_doubts(samples, self.model)
        yield from _limit_doubts(self)


def make_parts(samples: Samples, settings: FitSettings) -> tuple[AttitudePart, ...]:
    """Identify the vehicle, choose the limits and the plan, and try them on the solver."""
    horizontal, vertical = models = [identify(samples, axes) for axes in ([0, 1], [2])]
    for model in models:
        if not 0.1 < model.response.gain < 10:
            raise ValueError(
                f"the {model.name} motion does not follow the commands (the gain comes out as "
                f"{model.response.gain:.2g}): the flights excite too little; {MORE}"
            )
    held = ndimage.uniform_filter1d(samples.control, round(_HELD / STEP), axis=0)[samples.usable]
    (speed, logged_speed), (climb, logged_climb) = game.plan_speeds(samples, settings)
    wind = DEFAULT_WIND if settings.wind is None else settings.wind
    logged_slope = float(np.abs(held[:, :2]).max())
    slope = math.tan(math.radians(settings.tilt)) if settings.tilt else logged_slope
    lifts = (float(held[:, 2].min()), float(held[:, 2].max()))
    thrust, lean = settings.thrust, slope * horizontal.response.gain
    hover = vertical.response.gain * (GRAVITY + vertical.response.trim)
    up = AttitudePart(
        model=vertical,
        limits=(thrust[0] - GRAVITY, thrust[1] - GRAVITY) if thrust else lifts,
        logged_limits=lifts,
        speed=climb,
        logged_speed=logged_climb,
        wind=wind if settings.vertical_wind is None else settings.vertical_wind,
        margin=settings.margin * vertical.worst,
        coupling=hover * lean * math.radians(settings.noise[2]),
    )
    across = AttitudePart(
        model=horizontal,
        limits=(-GRAVITY * slope, GRAVITY * slope),
        logged_limits=(-GRAVITY * logged_slope, GRAVITY * logged_slope),
        speed=speed,
        logged_speed=logged_speed,
        wind=wind,
        margin=settings.margin * horizontal.worst,
    )
    up = _paced(up, settings.vertical_acceleration)
    across = _paced(replace(across, coupling=up.acceleration * lean), settings.acceleration)
    first = across, up = game.solved((across, up), settings)

    # Where the solver refuses, ease whatever the user left open, and try once more.
    if across.refusal or up.refusal:
        up = replace(up, acceleration=settings.vertical_acceleration or _GENTLEST)
        across = replace(across, coupling=up.acceleration * lean)
    if up.refusal:
        up = replace(up, speed=settings.vertical_speed or up.speed / 2)
    if across.refusal:
        across = replace(across, speed=settings.speed or across.speed / 2)
        across = replace(across, acceleration=settings.acceleration or _GENTLEST)
    unchanged = game.game_text("", (across, up), settings) == game.game_text("", first, settings)
    return first if unchanged else game.solved((across, up), settings)


def _paced(part: AttitudePart, wanted: float | None) -> AttitudePart:
    """The part with its plan's acceleration.

    The bound grows fast as the feedback's room runs out, so the plan takes half of what is left.
    """
    spare = part.authority - part.need
    chosen = round(float(np.clip(spare / 2, _GENTLEST, _BRISKEST[part.model.name])), 1)
    return replace(part, acceleration=wanted or chosen)


def _model_doubts(samples: Samples, model: Identified[AttitudeResponse]) -> Iterator[str]:
    response = model.response
    sent = smooth(samples.control * [GRAVITY, GRAVITY, 1])[samples.usable][:, model.axes]
    weakest = response.gain * math.sqrt(abs(np.linalg.eigvalsh(np.atleast_2d(np.cov(sent.T)))[0]))
    if weakest < 0.3:
        yield (
            f"the flights excite too little: in one {model.name} direction the commands vary by "
            f"only {weakest:.2f} m/s² RMS; {MORE}"
        )
    elif model.sharpness < 0.7:
        yield (
            f"the flights excite too little: the {model.name} commands change too smoothly to "
            f"show the lag and the delay; {MORE}"
        )
    elif model.error.sum() > 0.7 * model.baseline.sum():
        yield f"the {model.name} model predicts little better than a constant velocity does"
    if response.delay > 0.9 * MAX_DELAY or response.lag > 0.9 * MAX_LAG:
        yield f"the {model.name} delay or lag is at the fit's limit; do the log's clocks agree?"
    if model.name == "horizontal" and response.delay + response.lag < 0.02:
        yield "the tilt follows its command at once: were the commands logged when they were sent?"
    if model.worst > max(4 * np.nanquantile(np.abs(model.residual), 0.97), 0.5):
        yield (
            f"{samples.where(model.worst_sample)}: one event sets the {model.name} push, at "
            f"{model.worst:.2f} m/s²; if it was a knock or a fault of the log, delete those rows"
        )


def _limit_doubts(part: AttitudePart) -> Iterator[str]:
    name, drag = part.model.name, part.model.response.drag
    if (np.abs(part.limits) > 1.25 * np.abs(part.logged_limits)).any():
        yield (
            f"the flights tried only {part.describe(part.logged_limits)}, and the push "
            f"may be larger at {part.describe(part.limits)}"
        )
    if part.wind and drag < 0.02:
        yield f"the flights show no {name} drag, so the game allows nothing for {name} wind"
    if part.bound is None:
        limit, prefix = ("--tilt", "") if name == "horizontal" else ("--thrust", "vertical-")
        response = part.model.response
        reach = (1.1 * part.need + 2 * part.acceleration) / response.gain
        enough = (max(response.trim - reach, -GRAVITY), response.trim + reach)
        yield (
            f"the game will not solve: {part.describe(part.limits)} is too little. It "
            f"needs about {part.describe(enough)}. If the vehicle can give that, log it "
            f"or state it with {limit}; if not, lower --{prefix}speed, --{prefix}acceleration or "
            f"--{prefix}wind. The solver says: {part.refusal}"
        )
