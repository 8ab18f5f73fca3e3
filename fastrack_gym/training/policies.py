"""A policy that any algorithm of Stable-Baselines3 or sb3-contrib saved, ready to act."""

import json
import pickle
import re
import sys
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from gymnasium import spaces

from fastrack_gym.training import require_sb3
from shields.arrays import Array

_NEEDED = ("policy_class", "policy_kwargs", "observation_space", "action_space", "use_sde")
_TRACES = ("_last_obs", "_last_original_obs", "gae_lambda")  # These tell of a `VecNormalize`.
_ADVICE = "name its statistics with --vecnormalize FILE, or fly without by --vecnormalize none"


def has_fan_policy(file: Path) -> bool:
    """Whether a file is a Stable-Baselines3 model of a `FanPolicy`. This runs none of its code."""
    try:
        with zipfile.ZipFile(file) as archive:
            module = json.loads(archive.read("data"))["policy_class"]["__module__"]
    except (OSError, ValueError, LookupError, TypeError, zipfile.BadZipFile, zlib.error):
        return False
    return bool(module == "fastrack_gym.training.fan_policy")


class Policy:
    """The network alone, so the algorithm does not matter. Its files' pickles can run code.

    Args:
        source: The model's file.
        folder: Where to look first for the modules that define its network.
        normaliser: Its `VecNormalize` file, or "none". None: look beside the model.

    Attributes:
        files: The model's file, then the normaliser's if there is one.
        network: The Stable-Baselines3 policy.
    """

    def __init__(self, source: str, folder: str, normaliser: str | None) -> None:
        require_sb3()
        import torch
        from stable_baselines3.common.save_util import load_from_zip_file

        if not (file := Path(source)).exists():
            raise FileNotFoundError(f"{file}: no such model; has the run reached a checkpoint?")
        torch.set_num_threads(1)  # For one observation at a time, more threads only fight workers.
        sys.path[:] = dict.fromkeys([folder, *sys.path, str(file.parent)])
        with _unpickling(file, "a Stable-Baselines3 model"):
            with zipfile.ZipFile(file) as archive:
                unused = json.loads(archive.read("data")).keys() - {*_NEEDED, *_TRACES}
            data, weights, _ = load_from_zip_file(file, True, dict.fromkeys(unused), "cpu")
            kind, options = data["policy_class"], data.get("policy_kwargs", {})
            options.pop("device", None)
            options |= {"use_sde": True} if data.get("use_sde") else {}
            rate = [] if "n_delta" in unused else [lambda _: 1e-3]  # ARS has no optimiser.
            self.network = kind(data["observation_space"], data["action_space"], *rate, **options)
            self.network.load_state_dict(weights["policy"])
        self._last, self._guessed = data.get("_last_obs"), normaliser is None
        # An on-policy algorithm that has trained keeps the second only under a `VecNormalize`.
        telling = self._last is not None and "gae_lambda" in data
        self._wrapped = telling and data.get("_last_original_obs") is not None
        self.files, self._normaliser = [file], None
        if normaliser is None:
            self.files += _normalisers(file, only_named=telling and not self._wrapped)
        elif normaliser != "none":
            self.files.append(Path(normaliser))
        for statistics in self.files[1:]:
            with _unpickling(statistics, "a VecNormalize file for this model"):
                self._normaliser = pickle.loads(statistics.read_bytes())
                self._normaliser.normalize_obs(self.network.observation_space.sample())

    @property
    def normalised(self) -> bool:
        """Whether it was trained on observations that a `VecNormalize` had changed."""
        return bool(getattr(self._normaliser, "norm_obs", False))

    def check(self, name: str, env: Any) -> None:
        """Refuse a policy that was trained on other observations or actions than the env's."""
        for space in ("observation_space", "action_space"):
            if (own := getattr(self.network, space)) != (needed := getattr(env, space)):
                raise ValueError(
                    f"the policy {name!r} was trained on another {space}: "
                    f"{_describe(own)}, where this env has {_describe(needed)}"
                    + (_explain(own, needed) if space == "observation_space" else "")
                )
        if self._guessed and self._normaliser is None and self._last is not None:
            limits, last = env.observation_space, self._last
            if isinstance(limits, spaces.Dict):
                limits, last = limits["vector"], last["vector"]
            if ((last < limits.low - 1e-3) | (last > limits.high + 1e-3)).any():
                raise ValueError(f"{name!r} was trained on normalised observations; {_ADVICE}")
            if self._wrapped:
                warnings.warn(f"{name!r} was trained under VecNormalize; {_ADVICE}", stacklevel=1)

    def act(self, observation: Array, state: Any) -> tuple[Array, Any]:
        """The action and a recurrent network's next state. An episode starts with None."""
        if self._normaliser is not None:
            observation = self._normaliser.normalize_obs(observation)
        return self.network.predict(observation, state, deterministic=True)


@contextmanager
def _unpickling(file: Path, what: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("error", "Could not deserialize")
            yield
    except ModuleNotFoundError as error:
        advice = "install it, or run the command in the folder that has it"
        raise ImportError(f"{file} needs the module {error.name!r}; {advice}") from None
    except Exception as error:  # Unpickling can raise anything.
        cause = " ".join(str(error).rpartition("Exception:")[2].split())
        if isinstance(error, UserWarning):
            raise ValueError(f"{file} needs code that has changed ({cause:.200})") from None
        kind = type(error).__name__
        raise ValueError(f"{file}: not {what}, or a damaged one ({kind}: {cause:.120})") from None


def _normalisers(model: Path, only_named: bool) -> list[Path]:
    """The model's `VecNormalize` file, if any: one named after it, or else after no other model.

    RL Zoo's is a folder down, beside a `config.yml`.
    """

    def subject(file: Path) -> str:
        return re.sub(
            r"vec|norm(ali[sz](er?|ation))?|stat(istic)?s|env|[\W_]", "", file.stem.lower()
        )

    def is_normaliser(file: Path) -> bool:
        with file.open("rb") as opened:
            return bool(
                re.search("vec.?norm", file.name.lower())
            ) or b"VecNormalize" in opened.read(200)

    here, others = model.parent, {subject(file) for file in model.parent.glob("*.zip")}
    ranks: list[list[Path]] = [[], [], []]
    for folder in sorted({here, here / model.stem, *(c.parent for c in here.glob("*/config.yml"))}):
        for file in sorted(folder.glob("*")):
            pickled = file.suffix.lower() in (".pkl", ".pickle", ".p", "")
            if pickled and file.is_file() and file != model and is_normaliser(file):
                if subject(file) == subject(model) or folder == here / model.stem:
                    ranks[0].append(file)
                elif not only_named and subject(file) not in others - {""}:
                    ranks[2 if subject(file) else 1].append(file)
    if len(best := next(filter(None, ranks), [])) > 1:
        names = ", ".join(file.name for file in best[:3])
        raise ValueError(f"{model} has several VecNormalize files beside it ({names}); {_ADVICE}")
    return best


def _explain(own: Any, needed: Any) -> str:
    """The likely reason that two observation spaces differ, to end a message with."""
    if isinstance(own, spaces.Dict) and "depth" in own.spaces:
        return ". Give the camera that it was trained with: --camera WIDTH HEIGHT FOV RANGE"
    if isinstance(own, spaces.Box) and isinstance(needed, spaces.Box):
        frames, rest = divmod(own.low.size, needed.low.size)
        if frames > 1 and not rest:
            return f". That is a frame stack of {frames}, which eval cannot fly"
    return ""


def _describe(space: Any) -> str:
    if isinstance(space, spaces.Dict):
        return " and ".join(f"{key} {_describe(part)}" for key, part in space.items())
    limits = f" in [{space.low.min():g}, {space.high.max():g}]" if hasattr(space, "low") else ""
    return f"{type(space).__name__}{space.shape or ''}{limits}"
