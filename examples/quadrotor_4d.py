"""The paper's illustration: a 4D quadrotor tracking a 2D point, from plain Python functions.

python examples/quadrotor_4d.py
fastrack plot quadrotor_4d.h5
"""

import math

import shields
from shields.arrays import Array

PUSH = 9.81 * math.tan(math.radians(10))  # m/s², at the tilt's limit.


def dynamics(state: Array, control: Array, planner: Array, wind: Array) -> list[float]:
    return [*(state[2:] + wind - planner), *control]


def distance(state: Array) -> float:
    return math.hypot(state[0], state[1])


quadrotor = shields.Subsystem(
    name="quadrotor",
    states={"x": (-0.5, 0.5), "y": (-0.5, 0.5), "vx": (-1.3, 1.3), "vy": (-1.3, 1.3)},
    nodes=(31, 31, 31, 31),
    controls={"ax": (-PUSH, PUSH), "ay": (-PUSH, PUSH)},
    planner=("bx", "by"),
    wind={"dx": 0.1, "dy": 0.1},
    dynamics=dynamics,
    cost=distance,
)
game = shields.Game(
    name="quadrotor_4d", subsystems=[quadrotor], solver="grid", period=0.1, planner_speed=0.5
)

if __name__ == "__main__":
    table = shields.solve(game, progress=True)
    table.save("quadrotor_4d.h5")
    print(table)
