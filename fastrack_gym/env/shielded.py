"""`FaSTrackQuad-v0`: the quadrotor under the shield."""

from typing import Any, SupportsFloat

import gymnasium as gym

from fastrack_gym.env.quadrotor import METADATA, Quadrotor
from fastrack_gym.env.settings import make_settings
from shields import Shield
from shields.arrays import Array


class ShieldedQuadrotor(Shield):
    """A near-hover quadrotor that flies to a goal among boxes it senses only from nearby.

    ## Actions
    float32 in [-1, 1]³, each held for 0.1 s. With `action="velocity"` they are the plan's
    velocity, and 1 is its speed limit. With `"attitude"` they are the commanded tilts and the
    thrust, and 0 is hover.

    ## Observations
    47 float32 numbers: the goal's offset (3), velocity (3), tilt (2), tilt rate (2), range
    rays (34), and the offset from the plan (3).

    ## Rewards
    Metres gained toward the goal, less 0.01 a step; +10 on arrival, -10 on a collision.

    ## Start and end
    The vehicle starts at rest on the plan. The episode terminates within 0.5 m of the goal or on
    a collision, and is truncated after 2,000 steps unless `max_episode_steps` says otherwise.

    ## Arguments
    `world`, `action`, `wind`, `table`, `shield`, `physics`, `sensing_range`, `controller` and
    `render_mode`; docs/environment.md describes them.
    """

    def __init__(
        self, physics: str = "pybullet", render_mode: str | None = None, **arguments: Any
    ) -> None:
        # The env's spec already holds the arguments, as the names and paths that were given.
        gym.utils.RecordConstructorArgs.__init__(self)
        settings = make_settings(**arguments)
        self._quadrotor = Quadrotor(settings, physics, render_mode)
        action = "control" if settings.rules.piloted else "velocity"
        controller = arguments.get("controller")
        super().__init__(
            self._quadrotor, settings.table, action, controller, settings.rules.enabled
        )

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Start an episode."""
        observation, info = super().reset(seed=seed, options=options)
        self._show(info)
        return observation, info

    def step(self, action: Any) -> tuple[Array, SupportsFloat, bool, bool, dict[str, Any]]:
        """Fly one control period."""
        result = super().step(action)
        self._show(result[-1])
        return result

    def _show(self, info: dict[str, Any]) -> None:
        self._quadrotor.bubble = info["plan"].copy(), info["bound"].copy()
        if self._quadrotor.render_mode == "human":
            self.render()


def make(**arguments: Any) -> ShieldedQuadrotor:
    """The registered entry point. Gymnasium reads its `metadata` to offer "rgb_array_list"."""
    return ShieldedQuadrotor(**arguments)


make.metadata = METADATA  # type: ignore[attr-defined]
