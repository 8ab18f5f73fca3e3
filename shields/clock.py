"""From the times of a loop's measurements to the periods of a shield, which are all equally long.

Each measurement belongs to the nearest end of a period. So the plan keeps to the clock: a slow loop
now and then misses a period, and a quick one now and then finds that none has ended.
"""

import math
from typing import NamedTuple

SAME = 1e-6  # s: times this near differ only by rounding.
STALE = 0.1  # s: for so long, a time that repeats gets the last control again.
LONGEST_GAP = 0.15  # s between steps, beyond which the guarantee is withdrawn.
LONGEST_CATCH_UP = 2.0  # s: a gap beyond this is more likely a mistake, and counts as one period.
CRAWL, CRAWLS = (
    1 / 25,
    10,
)  # So many steps in a row, of under this share of a period, are a mistake.


class Tick(NamedTuple):
    """What a step's time means.

    Attributes:
        periods: How many have ended since the last decision. With none, that decision stands.
        late: Seconds from the end of the last of them to the measurement, within half a period.
        repeats: How often in a row this time has been given before.
        fault: What is wrong with the time, if anything.
    """

    periods: int = 1
    late: float = 0.0
    repeats: int = 0
    fault: str = ""


class Clock:
    """Counts the periods of one flight.

    Args:
        period: In seconds.
        time: That of the start. None: the clock starts with the first time that it is given.
    """

    def __init__(self, period: float, time: float | None) -> None:
        self._period, self._last, self._late = period, time, 0.0
        self._repeats, self._crawls, self._started = 0, 0, False

    def stop(self) -> None:
        """Note a step without a time. The next one with a time comes a period after it."""
        self._last = None

    def advance(self, time: float) -> Tick:
        """A step with this time, in seconds."""
        period, last, started, self._started = self._period, self._last, self._started, True
        if not math.isfinite(time):
            return self._restart(None, f"the time is {time}")
        if last is None:
            return self._restart(time)
        gap = 0.0 if abs(time - last) < SAME else time - last
        if gap < 0:
            return self._restart(time, f"the time went back by {-gap:.3g} s")
        if gap == 0 and started:
            return self._repeat()
        self._crawls = self._crawls + 1 if 0 < gap < CRAWL * period else 0
        if gap > LONGEST_CATCH_UP + period or self._crawls >= CRAWLS:
            hint = f"a period is {period:g} s, so is the time in seconds?"
            return self._restart(time, f"the time went on by {gap:.3g} s in one step; {hint}")
        since = gap + (self._late if started else period)  # From the last decision's period.
        periods = round(since / period)
        if periods < 1 and self._is_stale:  # Steps without news were counted as too long.
            return self._restart(time)
        self._last, self._late, self._repeats = time, since - periods * period, 0
        too_long = (periods - 1) * period > LONGEST_GAP
        return Tick(periods, self._late, 0, f"no step came for {gap:.2g} s" if too_long else "")

    @property
    def _is_stale(self) -> bool:
        return self._repeats > max(STALE / self._period + 1e-9, 1)

    def _repeat(self) -> Tick:
        """With no new time to go by, each step is taken to come a period after the last."""
        was_stale, self._repeats = self._is_stale, self._repeats + 1
        if not self._is_stale:
            return Tick(0, self._late, self._repeats)
        periods = 1 if was_stale else self._repeats
        self._late -= periods * self._period
        return Tick(periods, 0.0, self._repeats, "the state is stale: its time has stopped")

    def _restart(self, time: float | None, fault: str = "") -> Tick:
        self._last, self._late, self._repeats = time, 0.0, 0
        return Tick(fault=fault)
