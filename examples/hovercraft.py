"""Shield an env that is not the quadrotor: a hovercraft among rocks, in a current."""

from typing import Any

import gymnasium as gym
import numpy as np

import shields

THRUST, DRAG, CURRENT = 2.0, 0.3, 0.05  # m/s², 1/s, m/s


class Hovercraft(gym.Env):
    """An ordinary env, plus the six attributes of `shields.Vehicle`."""

    period, body_radius, sensing_range = 0.1, 0.15, np.inf
    walls = np.array([[-3.0, -3.0], [3.0, 3.0]])
    obstacles = np.array([[[1.0, -1.0], [1.5, 1.0]], [[-2.0, 1.0], [-0.5, 1.5]]])
    action_space = gym.spaces.Box(-THRUST, THRUST, (2,))
    observation_space = gym.spaces.Box(-10, 10, (4,))

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict]:
        super().reset(seed=seed)
        self.state = np.zeros(4)  # x, v_x, y, v_y
        return self.state.astype(np.float32), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict]:
        position, velocity = self.state[0::2], self.state[1::2]
        steady, fade = action / DRAG, np.exp(-DRAG * self.period)
        position += (steady + self.np_random.uniform(-CURRENT, CURRENT, 2)) * self.period
        position += (velocity - steady) * (1 - fade) / DRAG
        velocity[:] = steady + (velocity - steady) * fade
        rocks = np.maximum(self.obstacles[:, 0] - position, position - self.obstacles[:, 1])
        shore = np.minimum(position - self.walls[0], self.walls[1] - position)
        crashed = bool(min(rocks.max(axis=1).min(), shore.min()) < self.body_radius)
        return self.state.astype(np.float32), -float(crashed), crashed, False, {}


def dynamics(state: Any, control: Any, planner: Any, wind: Any) -> list[Any]:
    """One axis, relative to the plan."""
    return [state[1] + wind[0] - planner[0], control[0] - DRAG * state[1]]


axis = shields.Subsystem(
    states={"x": (-2, 2), "v": (-2, 2)},
    controls={"thrust": (-THRUST, THRUST)},
    planner=["b"],
    wind={"current": CURRENT},
    dynamics=dynamics,
    copies=2,
)
game = shields.Game(subsystems=[axis], period=Hovercraft.period, planner_speed=0.5)


def count_crashes(env: gym.Env, steps: int = 10_000) -> int:
    env.reset(seed=0)
    env.action_space.seed(0)
    crashes = 0
    for _ in range(steps):
        if env.step(env.action_space.sample())[2]:
            crashes += 1
            env.reset()
    return crashes


if __name__ == "__main__":
    table = shields.solve(game)
    print(table)
    print("crashes without the shield:", count_crashes(Hovercraft()))
    shielded = shields.Shield(Hovercraft(), table, action="control")
    print("crashes with the shield:", count_crashes(shielded))
