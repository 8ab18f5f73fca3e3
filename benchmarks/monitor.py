"""Try to make the monitor raise a false alarm, and see how soon it raises true ones.

python benchmarks/monitor.py [--steps 1000000]

Each vehicle follows its table's game, as integrated here. Its wind, pushes and noise are always at
their limits, and change sides at every pace from each period to never. Exits with 1 on a false
alarm, or if a frozen or jumping measurement goes unnoticed.
"""

import argparse
import sys
from collections import deque
from typing import Any

import numpy as np
from scipy.linalg import block_diag, expm

import fastrack_gym
import shields

TABLES = {"crazyflie": 0.4, "crazyflie-velocity": 0.4, "fast": 0.1, "certified": 0.1}  # Shares.
WALLS = np.array([[-30.0] * 3, [30.0] * 3])
TICK = 0.01  # s: every delay is a whole number of these.
PACES = (0.0, 0.002, 0.02, 0.2, 0.5, 1.0)  # Each unknown's chance of changing sides in a period.


class GameVehicle:
    """A table's game as a vehicle, which starts at rest at the origin.

    It takes the line through each rate's ends for the rate, which keeps within the game's residual.

    Attributes:
        signs: Of each wind and push, and then of each state's noise.
    """

    def __init__(self, table: shields.Table, seed: int) -> None:
        game, self.rng = table.game, np.random.default_rng(seed)
        parts = [part for part in game.subsystems for _ in range(part.copies)]
        drift, gain, unknowns, constants = zip(*map(_linear, parts), strict=True)
        inputs = np.c_[block_diag(*gain), block_diag(*unknowns), np.hstack(constants)]
        size = len(inputs)
        joint = np.pad(np.c_[block_diag(*drift), inputs], [(0, inputs.shape[1]), (0, 0)])
        delays = [game.setting(part, "delay") if game.solver == "tube" else 0.0 for part in parts]
        tick = TICK if any(delays) else game.period
        self._free, self._driven = np.split(expm(joint * tick)[:size], [size], axis=1)
        self._ticks, self._delays = round(game.period / tick), [round(d / tick) for d in delays]
        self.noise = np.array([part.noise.get(s, 0.0) for part in parts for s in part.states])
        self.state, count = np.zeros(size), inputs.shape[1] - len(parts) - 1
        self.signs = self.rng.choice([-1.0, 1.0], count + size)
        self.paces = self.rng.choice(PACES, count + size)
        self._sent = deque([np.zeros(len(parts))] * (max(self._delays) + 1), max(self._delays) + 1)

    def measure(self) -> Any:
        """The state, with all its noise."""
        return self.state + self.noise * self.signs[-len(self.state) :]

    def fly(self, control: Any) -> None:
        """One period."""
        unknowns = self.signs[: -len(self.state)]
        for _ in range(self._ticks):
            self._sent.appendleft(control)
            acting = [self._sent[late][axis] for axis, late in enumerate(self._delays)]
            self.state = self._free @ self.state + self._driven @ [*acting, *unknowns, 1.0]
        self.signs *= np.where(self.rng.random(len(self.signs)) < self.paces, -1, 1)


def _linear(part: shields.Subsystem) -> tuple[Any, Any, Any, Any]:
    """The rates' slopes by state, by control and by each unknown's sign, and their constant."""
    size, winds = len(part.states), np.array(list(part.wind.values()))
    reach = np.r_[0.7 * part.ranges[1], 1.0, winds]
    points = np.c_[np.zeros(len(reach)), np.diag(reach)]
    rates = part.rates(points[:size], points[size : size + 1], [0.0], points[size + 1 :])
    slopes = (rates[:, 1:] - rates[:, :1]) / reach
    pushes = np.diag([part.push.get(name, 0.0) for name in part.states])
    unknowns = np.c_[slopes[:, size + 1 :] * winds, pushes[:, pushes.any(axis=0)]]
    return slopes[:, :size], slopes[:, size : size + 1], unknowns, rates[:, 0]


def start(name: str, seed: int) -> tuple[shields.Filter, GameVehicle]:
    """A shipped table's filter, reset on its vehicle."""
    shield = shields.Filter(table := fastrack_gym.load_table(name), 0.1, 12.0)
    shield.reset((vehicle := GameVehicle(table, seed)).measure(), [], WALLS)
    return shield, vehicle


def false_alarms(name: str, steps: int, seed: int = 0, length: int = 2500) -> int:
    """How many of so many hostile steps are not guaranteed. Each flight has its own paces."""
    alarms = 0
    for flight in range(-(-steps // length)):
        shield, vehicle = start(name, seed + flight)
        wishes = vehicle.rng.choice([-1.0, 0.0, 1.0], (length, 3))
        for step, held in enumerate([(1, 15, 100, 400, length)[flight % 5]] * length):
            decision = shield.step(vehicle.measure(), wishes[step // held], [], WALLS)
            vehicle.fly(decision.control)
            alarms += not decision.guaranteed
    return alarms


def periods_to_notice(name: str, seed: int, speed: float, jump: float) -> int:
    """After a jump of so many metres along x or, for 0, a freeze. The most is 100."""
    shield, vehicle = start(name, seed)
    vehicle.paces[:] = 0.2
    for _ in range(150):
        vehicle.fly(shield.step(vehicle.measure(), [speed, 0, 0], [], WALLS).control)
    frozen, shift = vehicle.measure(), jump * np.eye(len(vehicle.state))[0]
    for period in range(100):
        state = vehicle.measure() + shift if jump else frozen
        if not (decision := shield.step(state, [speed, 0, 0], [], WALLS)).guaranteed:
            return period
        vehicle.fly(decision.control)
    return 100


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=1_000_000, help="over all the tables")
    steps, failed = parser.parse_args().steps, False
    for name, share in TABLES.items():
        alarms = false_alarms(name, round(share * steps))
        faults = {
            "frozen at a hover": (0, 0),
            "frozen at speed": (0.5, 0),
            "a jump of 0.25 m": (0, 0.25),
        }
        late = {
            f: max(periods_to_notice(name, s, *how) for s in range(10)) for f, how in faults.items()
        }
        print(
            f"{name}: {alarms} false alarms in {share * steps:,.0f} steps; periods to notice {late}"
        )
        failed |= alarms > 0 or max(late.values()) == 100
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
