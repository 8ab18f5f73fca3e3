"""One flight log, in the same terms whatever its format."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from shields.arrays import Array


@dataclass(frozen=True, kw_only=True)
class Log:
    """The rows of one file, in the world frame with z up. A missing value is NaN.

    Attributes:
        name: The file, for messages.
        row: (rows,) rising whole numbers. In a CSV file, each row's line.
        time: (rows,) s.
        position: (rows, 3) m.
        velocity: (rows, 3) m/s.
        command: What was sent at that time, and held until the next row: (rows, 3) velocities in
            m/s, or (rows, 4) attitudes.
        attitude: (rows, 4) as measured: x, y, z, w, body to world. A velocity log may have none.
        thrust: (rows,) the collective thrust sent, m/s². Likewise.
        landed: (rows,) what the flight controller's land detector said, if it was logged.
        unusable: For each reason that the log itself gives to leave rows out, (rows,) which.
        onboard: The flight controller wrote it. It then has times and no lines to point to, and
            it does not show the delay of a link.
        position_loop: The velocities came from the flight controller's own position loop.
        hover_throttle: The share of full throttle that `thrust` counts as 9.81, if it was scaled.
        speed_limits: By the name of a flight controller's setting: "horizontal" or "vertical", and
            the m/s at which it clips the velocities that it is sent.
    """

    name: str
    row: Array
    time: Array
    position: Array
    velocity: Array
    command: Array
    attitude: Array | None = None
    thrust: Array | None = None
    landed: Array | None = None
    unusable: Mapping[str, Array] = field(default_factory=dict)
    onboard: bool = False
    position_loop: bool = False
    hover_throttle: float | None = None
    speed_limits: Mapping[str, tuple[str, float]] = field(default_factory=dict)

    @property
    def kind(self) -> str:
        """What its commands are: "velocity" or "attitude"."""
        return "velocity" if self.command.shape[1] == 3 else "attitude"

    def __getitem__(self, rows: Array | slice) -> "Log":
        arrays = {k: v[rows] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        unusable = {reason: which[rows] for reason, which in self.unusable.items()}
        return replace(self, **arrays, unusable=unusable)  # type: ignore[arg-type]

    def place(self, index: int) -> str:
        """Where a reader of the file would find one row."""
        return f"{self.time[index]:.1f} s" if self.onboard else f"row {self.row[index]}"

    def span(self, first: int = 0, last: int = -1) -> str:
        """Likewise for a run of rows."""
        if self.onboard:
            return f"{self.time[first]:.1f} to {self.time[last]:.1f} s"
        return f"rows {self.row[first]} to {self.row[last]}"


def runs(chosen: Array) -> list[tuple[int, int]]:
    """The start and the stop of each run of true values."""
    edges = np.flatnonzero(np.diff(np.r_[False, chosen, False])).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))
