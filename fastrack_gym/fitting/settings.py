"""What the user says about the flights to come."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

DEFAULT_WIND = 1.0  # m/s
_RANGES = {
    "period": (0.002, 0.25, "s"),
    "wind": (0, 30, "m/s"),
    "vertical_wind": (0, 30, "m/s"),
    "speed": (0.01, 50, "m/s"),
    "vertical_speed": (0.01, 50, "m/s"),
    "acceleration": (0.01, 20, "m/s²"),
    "vertical_acceleration": (0.01, 20, "m/s²"),
    "tilt": (1, 60, "degrees"),
    "link_delay": (0, 0.5, "s"),
    "margin": (0, 10, "(0.2 adds 20%)"),
}


@dataclass(frozen=True, kw_only=True)
class FitSettings:
    """The options of `fastrack fit`. Speeds, accelerations and tilts are limits on each axis.

    Attributes:
        command: "velocity" or "attitude". By default the first log decides.
        period: Seconds between commands.
        link_delay: Seconds that the link to the shield adds, there and back, beyond what the logs
            show. None is 0, with a warning for a log that was written on board.
        noise: The largest errors of position (m), velocity (m/s) and tilt (degrees). A velocity
            game reads only the position.
        wind: m/s, by default DEFAULT_WIND. Attitude games only, as are `tilt` and `thrust`.
        vertical_wind: By default the same.
        speed: The plan's, m/s. By default the fastest logged.
        vertical_speed: By default the fastest logged, but no more than `speed`.
        acceleration: The plan's, m/s². By default 1 in a velocity game, and in an attitude game
            what the limits leave room for.
        vertical_acceleration: Likewise.
        tilt: The largest to command, degrees. By default the largest logged.
        thrust: The least and most to command when level, m/s². By default those logged.
        margin: The share of the largest residual that is added to it, to make the push
            or the slip.
    """

    command: str | None = None
    period: float = 0.02
    link_delay: float | None = None
    noise: Sequence[float] = (0.01, 0.03, 1.0)
    wind: float | None = None
    vertical_wind: float | None = None
    speed: float | None = None
    vertical_speed: float | None = None
    acceleration: float | None = None
    vertical_acceleration: float | None = None
    tilt: float | None = None
    thrust: Sequence[float] | None = None
    margin: float = 0.2

    def __post_init__(self) -> None:
        for name, (low, high, unit) in _RANGES.items():
            if (value := getattr(self, name)) is not None and not low <= value <= high:
                option = name.replace("_", "-")
                raise ValueError(f"--{option} must be from {low} to {high} {unit}, not {value:g}")
        if not all(0 <= size <= most for size, most in zip(self.noise, (5, 5, 30), strict=True)):
            raise ValueError(f"--noise must be from 0 to 5 m, 5 m/s and 30°, not {self.noise}")
        if self.thrust and not 0 <= self.thrust[0] < self.thrust[1] < math.inf:
            raise ValueError(f"--thrust must be LOW HIGH, 0 ≤ LOW < HIGH, not {self.thrust}")

    def check_for(self, command: str) -> None:
        """Refuse the options that a game with these commands would have to ignore."""
        reasons = {
            "wind": "the slip covers the wind of the logged flights, and --margin adds to it",
            "tilt": "the flight controller chooses the tilt",
            "thrust": "the flight controller chooses the thrust",
        }
        for name in ("wind", "vertical_wind", "tilt", "thrust") if command == "velocity" else ():
            if getattr(self, name) is not None:
                raise ValueError(
                    f"--{name.replace('_', '-')} is for --command attitude; with velocity "
                    f"commands, {reasons[name.removeprefix('vertical_')]}"
                )
