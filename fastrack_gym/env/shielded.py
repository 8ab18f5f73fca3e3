"""`FaSTrackQuad-v0`: the quadrotor under the shield."""

from typing import Any, SupportsFloat, cast

import gymnasium as gym
import numpy as np

from fastrack_gym.env.depth import draw_depth
from fastrack_gym.env.quadrotor import METADATA, Quadrotor
from fastrack_gym.env.settings import make_settings
from shields import Decision, Shield
from shields.arrays import Array
from shields.filter import NO_WIND, Readings


class ShieldedQuadrotor(Shield):
    """A quadrotor that flies to a goal among boxes it senses only from nearby.

    ## Actions
    float32 in [-1, 1]³, each held for 0.1 s. With `action="velocity"` they are the plan's
    velocity, and 1 is its speed limit. With `"attitude"` they are the commanded tilts and the
    thrust, and 0 is hover; with a tube table, they are the plan's acceleration.

    ## Observations
    47 float32 numbers: the goal's offset (3), velocity (3), tilt (2), tilt rate (2), range
    rays (34), and the offset from the plan (3). With `observation="depth"` these are the
    "vector" of a Dict, whose "depth" is a `Camera`'s image.

    ## Rewards
    Metres gained toward the goal, less 0.01 a step; +10 on arrival, -10 on a collision.

    ## Start and end
    The vehicle starts at rest on the plan. `options` may give a `world`, `start` and `goal`. The
    episode terminates within 0.5 m of the goal and in sight of it, or on a collision, and is
    truncated after 2,000 steps unless `max_episode_steps` says otherwise.

    ## Arguments
    `world`, `vehicle`, `action`, `wind`, `table`, `shield`, `physics`, `sensing_range`,
    `body_radius`, `controller`, `observation`, `camera` and `render_mode`;
    docs/environment.md describes them.
    """

    def __new__(cls, *_: Any, env: gym.Env | None = None, **__: Any) -> Any:
        """Stored specs may list this class as a wrapper to apply. The env has it already."""
        return super().__new__(cls) if env is None else gym.Wrapper(env)

    def __init__(
        self, physics: str = "pybullet", render_mode: str | None = None, **arguments: Any
    ) -> None:
        settings = make_settings(**arguments)
        self._quadrotor = Quadrotor(settings, physics, render_mode)
        action = "control" if settings.shield.control_actions else "velocity"
        controller = arguments.get("controller")
        super().__init__(
            self._quadrotor, settings.table, action, controller, settings.shield.enabled
        )
        self._told_wind = settings.exact
        self._lens = settings.camera and settings.camera.lens()
        if settings.camera:
            self.observation_space = settings.camera.space(cast(Any, self.observation_space))

    @property
    def spec(self) -> Any:  # type: ignore[override]
        """The env's own: the shield is part of it, and `make_vec` refuses a spec with wrappers."""
        return self.env.spec

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Start an episode."""
        observation, info = super().reset(seed=seed, options=options)
        return self._finish(observation, info), info

    def step(self, action: Any) -> tuple[Array, SupportsFloat, bool, bool, dict[str, Any]]:
        """Fly one step, with the shield deciding in each of its control periods."""
        quadrotor, shield, decisions = self._quadrotor, self.filter, []
        quadrotor.refresh()
        for _ in range(quadrotor.settings.periods):
            crashed = self._fly(action, quadrotor.fly)
            decisions.append(shield.decision())
            if crashed:
                break
        observation, reward, terminated, truncated, info = quadrotor.conclude()
        if len(decisions) > 1:
            *_, guaranteed, intervened, overridden, corrections = zip(*decisions, strict=True)
            flags = (
                all(guaranteed),
                any(intervened),
                any(overridden),
                sum(corrections) / len(decisions),
            )
            decisions[-1] = Decision._make((*decisions[-1][:3], *flags))
        if quadrotor.traced:
            self._trace([decision.plan for decision in decisions])
        observation, info = self._extend(observation, info, decisions[-1])
        return self._finish(observation, info), reward, terminated, truncated, info

    def _read(self) -> Readings:
        """What the quadrotor has itself just read needs no checking."""
        body = self._quadrotor
        state, boxes, walls, reach = body.readings
        own = state is body.state and boxes is body.obstacles and walls is body.walls
        if own and self._started and reach == self.filter.sensing_range:
            movers = (body.movers, body.mover_kinds) if body.mover_limits else None
            return state, boxes, walls, movers
        return super()._read()

    def _wind(self) -> Array:
        return self._quadrotor.wind if self._told_wind else NO_WIND

    def _trace(self, plans: list[Array]) -> None:
        quadrotor: Any = self._quadrotor
        points = np.array([quadrotor.bubble[0], *plans])
        periods = np.arange(len(quadrotor.track)) / quadrotor.settings.vehicle.substeps
        quadrotor.plan_track = np.column_stack(
            [np.interp(periods, range(len(points)), x) for x in points.T]
        )

    def _finish(self, observation: Array, info: dict[str, Any]) -> Any:
        quadrotor = self._quadrotor
        quadrotor.bubble = info["plan"].copy(), info["bound"].copy()
        info["at_fault"] = info["collision"] and self.filter.moving
        if quadrotor.render_mode == "human":
            self.render()
        if not self._lens:
            return observation
        image = np.empty((1, len(self._lens.inverse_ups), len(self._lens.lefts)), np.float32)
        draw_depth(
            self._lens, quadrotor.scene, quadrotor.present, quadrotor.physics.state, image.ravel()
        )
        return {"depth": image, "vector": observation}


def make(**arguments: Any) -> ShieldedQuadrotor:
    """The registered entry point. Gymnasium reads its `metadata` to offer "rgb_array_list"."""
    return ShieldedQuadrotor(**arguments)


make.metadata = METADATA  # type: ignore[attr-defined]
