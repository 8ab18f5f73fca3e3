"""The settings of a training run."""

from dataclasses import asdict, dataclass
from typing import Any

from fastrack_gym.env.depth import Camera
from fastrack_gym.env.fan import SUMMARY
from fastrack_gym.env.fan_channels import CHANNELS
from fastrack_gym.env.sensors import find_sensor
from fastrack_gym.env.settings import PHYSICS, SENSING_RANGE, choose, whole_number
from fastrack_gym.vehicle.files import default_table
from shields.arrays import finite
from shields.files import check_keys

ALGORITHMS = ("ppo", "sac")
OBSERVATIONS = ("vector", "depth", "fan")
CAMERA = asdict(Camera(width=16, height=8, fov=120, range=5))  # Few pixels are learnt from sooner.
MAX_PIXELS = 250_000_000  # In the learner's buffer, at 4 bytes each or twice that for SAC.
# The default steps and envs, by algorithm and whether the envs are batched.
_SIZES = {
    ("ppo", True): (20_000_000, 512),
    ("ppo", False): (2_000_000, 8),
    ("sac", True): (2_000_000, 64),
    ("sac", False): (300_000, 8),
}
# At most: for the fan, for a short one, and with a sensor, whose steps take milliseconds.
_FAN, _SHORT_FAN, _SENSOR = (3_000_000, 128), (1_200_000, 128), (200_000, 16)
SHORT_SIGHT = 4.0  # m
# A short fan meets more dead ends, and it is imitation that teaches the way out of those.
IMITATION_STEPS, _SHORT_IMITATION_STEPS = 100_000, 300_000
# Of a fan, PPO keeps only so many of the best rays. They hold nearly all of the probability.
SHORTLIST = 24
SHORTLIST_SIZE = CHANNELS * SHORTLIST + SUMMARY


@dataclass(frozen=True)
class Recipe:
    """What to train, on what, and for how long.

    Attributes:
        algorithm: "ppo" or "sac". For the fan it is PPO, after a short imitation.
        steps: Env steps in all. None: a default for the algorithm and physics.
        num_envs: Envs stepped together. None: likewise.
        seed: For the network, its exploration and the worlds.
        intervention_penalty: Taken from the reward on each step on which the shield intervenes.
        max_episode_steps: Training episodes are cut short here, so that stuck ones cost little.
        physics: As for `gym.make`. None: "plan" for the fan with no sensor, otherwise "numba".
        world, action, wind, table, shield, sensing_range: As for `gym.make`.
        vehicle, body_radius, observation, sensor: Likewise.
        camera: The keys of a `Camera`, for observation="depth". None: CAMERA.
        correction_penalty: Taken from the reward for each unit of `info["correction"]`.
    """

    algorithm: str = "ppo"
    steps: Any = None
    num_envs: Any = None
    seed: int = 0
    intervention_penalty: float = 0.0
    max_episode_steps: int = 1000
    world: Any = "clutter"
    action: str = "velocity"
    wind: str = "gusts"
    table: Any = None
    shield: bool = True
    physics: Any = None
    sensing_range: Any = None
    vehicle: Any = "paper"
    body_radius: float | None = None
    correction_penalty: float = 0.0
    observation: str = "vector"
    camera: Any = None
    sensor: Any = None

    def __post_init__(self) -> None:
        choose("observation", self.observation, OBSERVATIONS)
        fan = self.observation == "fan"
        if self.physics is None:
            object.__setattr__(self, "physics", "plan" if fan and not self.sensor else "numba")
        sensor = None if self.sensor is None else find_sensor(self.sensor)
        if sensor and not isinstance(self.sensor, str):
            object.__setattr__(self, "sensor", sensor.as_dict())
        if self.sensing_range is None:
            own = sensor.device.range if sensor else SENSING_RANGE
            object.__setattr__(self, "sensing_range", own)
        choose("algorithm", self.algorithm, ALGORITHMS)
        choose("physics", self.physics, PHYSICS)
        sizes: Any = _SIZES[self.algorithm, self.physics != "pybullet"]
        if self.sensor or fan:
            short = finite(self.sensing_range, (), "sensing_range") < SHORT_SIGHT
            most = _SENSOR if self.sensor else _SHORT_FAN if short else _FAN
            sizes = map(min, sizes, most)
        for name, default in zip(("steps", "num_envs"), sizes, strict=True):
            given = getattr(self, name)
            object.__setattr__(
                self, name, whole_number(name, default if given is None else given, 1)
            )
        whole_number("num_envs", self.num_envs, 1, 16_384)
        whole_number("seed", self.seed, 0, 2**32 - 1)
        whole_number("max_episode_steps", self.max_episode_steps, 1)
        for name, penalty in self.penalties().items():
            if finite(penalty, (), name) < 0:
                raise ValueError(f"{name} must not be negative, not {penalty}")
        if self.table is None:
            object.__setattr__(self, "table", default_table(self.vehicle))
        if fan:
            self._check_fan()
        if self.observation == "depth":
            check_keys(keys := CAMERA if self.camera is None else self.camera, "camera", CAMERA)
            object.__setattr__(self, "camera", asdict(camera := Camera(**keys)))
            if camera.width * camera.height * self.buffer > MAX_PIXELS:
                raise ValueError(
                    f"the learner would keep {self.buffer:,} images, over the limit of "
                    f"{MAX_PIXELS:,} pixels in all; choose a smaller camera"
                )
        elif self.camera is not None:
            raise ValueError("a camera is only for the observation 'depth'")

    def _check_fan(self) -> None:
        for given, what, why in (
            (self.action != "velocity", f"the action {self.action!r}", "it asks for velocities"),
            (not self.shield, "no shield", "it sees the room that the shield leaves"),
            (self.algorithm == "sac", "SAC", "it draws one of its rays, which needs PPO"),
            (
                self.buffer * SHORTLIST_SIZE > MAX_PIXELS,
                f"{self.num_envs:,} envs",
                f"it would keep {self.buffer:,} observations; choose fewer",
            ),
        ):
            if given:
                raise ValueError(f"a policy for the fan is not trained with {what}: {why}")

    @property
    def buffer(self) -> int:
        """The steps that the learner keeps: PPO's rollout, or SAC's replay buffer."""
        if self.algorithm == "sac":
            return int(min(self.steps, 500_000))
        return int(max(64, 2048 // self.num_envs) * self.num_envs)

    @property
    def imitation_steps(self) -> int:
        """For how many of its first steps a policy for the fan imitates its teacher."""
        most = _SHORT_IMITATION_STEPS if self.sensing_range < SHORT_SIGHT else IMITATION_STEPS
        return int(min(self.steps // 2, most))

    @property
    def lap(self) -> int:
        """The steps within which every env ends an episode."""
        return int(self.num_envs * self.max_episode_steps)

    def penalties(self) -> dict[str, float]:
        """The arguments that charge the policy for the shield's help."""
        return {key: getattr(self, key) for key in ("intervention_penalty", "correction_penalty")}

    def env_arguments(self) -> dict[str, Any]:
        """The arguments that say what task the policy is for."""
        names = ["world", "vehicle", "body_radius", "action", "wind", "table", "shield"]
        names += ["sensing_range", "observation", "camera"]
        return {name: getattr(self, name) for name in names + ["sensor"] * bool(self.sensor)}
