"""`FaSTrackQuad-v0`: the quadrotor under the shield."""

from typing import Any, SupportsFloat, cast

import gymnasium as gym

from fastrack_gym.env.attributes import Guarded
from fastrack_gym.env.period import STEP
from fastrack_gym.env.quadrotor import METADATA, Quadrotor
from fastrack_gym.env.settings import make_settings
from shields import Shield
from shields.arrays import Array, finite
from shields.parameters import check_start


def _passed_on(name: str) -> Any:
    """A property that reads and assigns the quadrotor's."""
    return property(
        lambda self: getattr(self.env, name),
        lambda self, value: setattr(self.env, name, value),
        doc=getattr(getattr(Quadrotor, name, None), "__doc__", None),
    )


class ShieldedQuadrotor(Guarded, Shield):
    """A quadrotor that flies to a goal among boxes it senses only from nearby.

    ## Actions
    float32 in [-1, 1]³, each held for 0.1 s. With `action="velocity"` they are the plan's
    velocity, and 1 is its speed limit. With `"attitude"` they are the commanded tilts and the
    thrust, and 0 is hover; with a tube table, they are the plan's acceleration.

    ## Observations
    47 float32 numbers: the goal's offset (3), velocity (3), tilt (2), tilt rate (2), range
    rays (34), and the offset from the plan (3). With `observation="depth"` these are the
    "vector" of a Dict, whose "depth" is a `Camera`'s image. `observation="fan"` replaces them with
    the room that the shield leaves the plan, along a fan of directions about the goal's.

    ## Rewards
    Metres gained toward the goal, less 0.01 a step; +10 on arrival, -10 on a collision.

    ## Start and end
    The vehicle starts at rest on the plan. `options` may give a `world`, `start` and `goal`. The
    episode terminates within 0.5 m of the goal and in sight of it, or on a collision, and is
    truncated after 2,000 steps unless `max_episode_steps` says otherwise.

    ## Arguments
    `world`, `vehicle`, `action`, `wind`, `table`, `shield`, `physics`, `sensing_range`,
    `body_radius`, `controller`, `observation`, `camera`, `sensor` and `render_mode`;
    docs/environment.md describes them.
    """

    world, sensing_range = _passed_on("world"), _passed_on("sensing_range")
    render_mode, traced, route, yaw = map(_passed_on, ("render_mode", "traced", "route", "yaw"))

    def __new__(cls, *_: Any, env: gym.Env | None = None, **__: Any) -> Any:
        """Stored specs may list this class as a wrapper to apply. The env has it already."""
        return super().__new__(cls) if env is None else gym.Wrapper(env)

    def __init__(
        self, physics: str = "pybullet", render_mode: str | None = None, **arguments: Any
    ) -> None:
        settings, controller = (
            make_settings(physics=physics, **arguments),
            arguments.get("controller"),
        )
        self._quadrotor = quadrotor = Quadrotor(settings, render_mode)
        action = "control" if settings.shield.control_actions else "velocity"
        Shield.__init__(
            self, quadrotor, settings.table, action, controller, settings.shield.enabled
        )
        self.action_space, self.observation_space = settings.spaces()
        self._controller = controller if callable(controller) else None
        self._flying, self._parameters = False, self.filter.parameters
        quadrotor.use_shield(self._parameters)
        self.seal(quadrotor._fixed)

    @property
    def spec(self) -> Any:  # type: ignore[override]
        """The env's own: the shield is part of it, and `make_vec` refuses a spec with wrappers."""
        return self.env.spec

    @property
    def overridden(self) -> bool:
        """Whether the last step's control was changed; `intervened` also counts the plan's step."""
        return self._flying and bool(self._quadrotor.fleet.results.outcomes["overridden"][0])

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Start an episode, or refuse a start that is not safe."""
        quadrotor, shield, self._flying = self._quadrotor, self.filter, False
        shield.stop()
        self._obey_assignments()
        observation, *_, info = quadrotor.begin_episode(seed, options)
        shield.expect(quadrotor.mover_limits)
        batch = quadrotor.fleet.batch
        check_start(shield.parameters.margins[0], batch.members["start_outcome"][0], info["plan"])
        shield.attach(batch.states)
        self._flying = True
        return self._present(observation), info

    def step(self, action: Any) -> tuple[Array, SupportsFloat, bool, bool, dict[str, Any]]:
        """Fly one step, with the shield deciding in each of its control periods."""
        if not self._flying:
            raise gym.error.ResetNeeded("call reset before step")
        self._obey_assignments()
        action = finite(action, (3,), "action")
        observation, *results = self._quadrotor.fly(action, STEP, self._controller)
        return cast(Any, (self._present(observation), *results))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A copy's filter must look at the copy's own fleet."""
        vars(self).update(state)
        if self._flying:
            self.filter.attach(self._quadrotor.fleet.batch.states)

    def _obey_assignments(self) -> None:
        """Pass a new `sensing_range` to the filter, and its new parameters to the fleet."""
        quadrotor, shield = self._quadrotor, self.filter
        if quadrotor.fleet.settings.shield is not self._parameters:
            shield.configure(shield.body_radius, quadrotor.sensing_range)
        if shield.parameters is not self._parameters:
            quadrotor.use_shield(shield.parameters)
            self._parameters = shield.parameters

    def _present(self, observation: Array) -> Any:
        if self._quadrotor.render_mode == "human":
            self.render()
        return self._quadrotor.fleet.settings.unflatten(observation)


def make(**arguments: Any) -> ShieldedQuadrotor:
    """The registered entry point. Gymnasium reads its `metadata` to offer "rgb_array_list"."""
    return ShieldedQuadrotor(**arguments)


make.metadata = METADATA  # type: ignore[attr-defined]
