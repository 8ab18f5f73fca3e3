"""Notices when a sensor that was filling a map has stopped."""

import math

SILENCE = 2.0  # s: a live sensor adds to its map at least this often,
MISSED = 3  # or if it is slower, within so many of its own intervals.


class ScanWatch:
    """Times the changes of a map. One that has never changed twice is not taken to be live."""

    def __init__(self) -> None:
        self._version: int | None = None
        self._changed_at, self._interval = -math.inf, math.inf

    def is_silent(self, version: int, now: float) -> bool:
        """Whether scans came, and have stopped. `now` is in seconds."""
        if self._version is not None and version != self._version:
            self._changed_at, self._interval = now, min(self._interval, now - self._changed_at)
        self._version = version
        return now - self._changed_at > max(SILENCE, MISSED * self._interval)
