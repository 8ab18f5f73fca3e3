"""What `--planner` can name, and how each kind is made ready to fly."""

import math
import sys
import time
import zipfile
from dataclasses import dataclass, field
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from fastrack_gym.evaluation.isolation import Isolated, find
from fastrack_gym.planners import learned
from fastrack_gym.planners.named import NAMES, built_in
from fastrack_gym.planners.navigator import Navigator
from fastrack_gym.training.policies import Policy
from fastrack_gym.training.run import Run
from shields.arrays import Array, finite

TIMEOUT = 30.0  # s


class PolicyAgent:
    """One episode of a saved policy, which acts on observations. It reads like a `Navigator`."""

    path = gave_up = yaw = None
    failures = 0

    def __init__(self, policy: Policy) -> None:
        self._policy, self._state = policy, None
        self.latencies: list[float] = []

    def act(self, observation: Any) -> Array:
        """The action for the next step."""
        started = time.perf_counter()
        action, self._state = self._policy.act(observation, self._state)
        self.latencies.append(time.perf_counter() - started)
        return finite(action, (3,), "the policy's action")


@dataclass(frozen=True)
class PlannerSpec:
    """A planner under evaluation, as data that can be sent to a worker.

    Attributes:
        name: As the user gave it.
        kind: "built-in"; "module"; "learned", a policy that observes the fan, which a `Navigator`
            flies; or "policy", any other, which acts on the env's observation.
        source: The built-in's name, `module:name`, or the policy's file or run.
        folder: Where to look first for the module, or for those that define a model's network.
        trained_on: For a run or a learned planner, the env arguments of its training.
        normaliser: For a policy, its `VecNormalize` file or "none". None: look beside the model.
        timeout: For a module, the seconds that a call may take. If infinite, it runs in-process.
    """

    name: str
    kind: str
    source: str
    folder: str = ""
    trained_on: dict[str, Any] = field(default_factory=dict)
    normaliser: str | None = None
    timeout: float = TIMEOUT

    @classmethod
    def parse(cls, name: str) -> "PlannerSpec":
        """Work out what the name stands for."""
        if spelling := built_in(name):
            return cls(name, "built-in", spelling)
        path, here = Path(name).resolve(), str(Path.cwd())
        if name and not path.exists() and Path(f"{path}.zip").is_file():
            path = Path(f"{path}.zip")  # Stable-Baselines3 adds the suffix as it saves.
        if name.lower() == "learned" or (name and path.exists() and learned.is_learned(path)):
            source = "learned" if name.lower() == "learned" else str(path)
            return cls(name, "learned", source, here, learned.trained_on(source))
        if name and path.exists():
            if path.is_dir() or (path.name == "model.zip" and (path.parent / "run.json").exists()):
                run = Run.load(path if path.is_dir() else path.parent)
                return cls(name, "policy", str(run.model), here, run.recipe.env_arguments(), "none")
            if path.suffix.lower() == ".zip" or (path.is_file() and zipfile.is_zipfile(path)):
                return cls(name, "policy", str(path), here)
        elif ":" in name:
            return cls(name, "module", name, here)
        if path.suffix.lower() == ".onnx":
            raise FileNotFoundError(f"{name}: no such file")
        raise ValueError(
            f"unknown planner {name!r}: give learned, {', '.join(NAMES)}, a training run's folder, "
            "a policy's .onnx or .zip, or module:name"
        )

    @property
    def identity(self) -> str:
        """What stands for it in the hash that names a journal. Stored journals need this text."""
        return repr(self).replace(type(self).__name__, "Entrant", 1)

    def files(self) -> list[Path]:
        """What it is loaded from: a model and its normaliser, and the modules of its folder."""
        if self.kind == "built-in":
            return []
        if self.kind == "learned":
            return learned.files(self.source)
        if self.kind == "module":
            find(self.source, self.folder)
        files = self.policy().files if self.kind == "policy" else []
        for name, module in sorted(sys.modules.items()):
            file, top = getattr(module, "__dict__", {}).get("__file__"), name.partition(".")[0]
            own = isinstance(file, str) and file.startswith(str(Path(self.folder, top)))
            if file and (own or name == self.source.partition(":")[0]) and Path(file).is_file():
                files = [*files, Path(file)]
        return files

    def check(self, env: Any) -> None:
        """Refuse now what would fail in every episode."""
        if self.kind == "policy":
            self.policy().check(self.name, env)
        elif self.kind == "module":
            find(self.source, self.folder)
        else:
            Navigator(env, self.source, [0, 0, 0])

    def agent(self, env: Any, seed: int) -> Navigator | PolicyAgent:
        """What chooses the actions of the episode that an env, or a drone of a swarm, has begun."""
        if self.kind == "policy":
            return PolicyAgent(self.policy())
        planner: Any = self.source
        if self.kind == "module":
            timed = self.timeout < math.inf
            planner = self._isolated().begin() if timed else find(self.source, self.folder)
        return Navigator(env, planner, env.unwrapped.world.goal, seed)

    def policy(self) -> Policy:
        """The saved policy, loaded once."""
        return _load_once(self.source, self.folder, self.normaliser)

    def close(self) -> None:
        """End the planner's process, and forget what was loaded."""
        self._isolated().close()
        _load_once.cache_clear()

    def _isolated(self) -> Isolated:
        return _isolate_once(self.source, self.folder, self.timeout)


_load_once, _isolate_once = lru_cache(maxsize=8)(Policy), cache(Isolated)
