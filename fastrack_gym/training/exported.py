"""An exported policy: one ONNX file, which ONNX Runtime flies with no torch and no pickle.

Its graph takes `observation`, (batch, FAN_SIZE), and gives `action`, (batch, 3), both float32. Its
metadata holds, under KEY, a JSON record of what it expects and what it was trained for.
"""

import json
import os
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from fastrack_gym.env.fan import FAN_SIZE, FAN_VERSION, Fan
from fastrack_gym.env.sensors import DEVICES
from fastrack_gym.shipped import NAMES as TABLES
from fastrack_gym.training.onnx_file import check_self_contained, read_properties
from fastrack_gym.vehicle.files import NAMES as VEHICLES
from fastrack_gym.worlds.documents import parse_json
from fastrack_gym.worlds.named import NAMES as WORLDS
from shields.arrays import Array, finite
from shields.files import PathLike, check_version, existing

VERSION = 1
KEY, PRODUCER = "fastrack-policy", "fastrack-gym"
INPUT, OUTPUT = "observation", "action"
MAX_BYTES = 50_000_000
_SPACES = {"observation": "fan", "action": "velocity", "fan_version": FAN_VERSION}
# The env arguments that a record may hold. They are names and numbers, so they lead to no file.
_NAMES = {"vehicle": VEHICLES, "table": TABLES, "world": WORLDS, "sensor": (*DEVICES,)}
_LENGTHS = "sensing_range", "body_radius"
# What a policy's flying depends on: the words for it, and its shape.
_TRAITS = {
    "length": ("a fan of {} m, which the sensing range sets", ()),
    "speeds": ("speed limits of {} m/s", (3,)),
    "inertia": ("{} s to gain 1 m/s", (3,)),
    "margin": ("a bound and body of {} m", (3,)),
}
ALIKE = 0.2  # Traits that differ by less than this share are taken to be the same.


def make_record(arguments: dict[str, Any], fan: Fan | None) -> str:
    """The record of a policy that was trained with these env arguments, and this fan, if known."""
    known = {key: arguments[key] for key in _NAMES if arguments.get(key) in _NAMES[key]}
    known |= {key: arguments[key] for key in _LENGTHS if arguments.get(key) is not None}
    if not known.keys() >= {"vehicle", "table"}:  # One without the other might not fly.
        known = {key: known[key] for key in known.keys() - {"vehicle", "table"}}
    record = {"version": VERSION, **_SPACES, "trained_on": known, "traits": fan and _traits(fan)}
    return json.dumps(record, sort_keys=True)


class ExportedPolicy:
    """A policy that is ready to act. It opens no other file, and runs only ONNX's own operators.

    Args:
        model: The file's bytes.
        name: What messages call it.

    Attributes:
        trained_on: Those env arguments of its training that are shipped names or numbers.
    """

    def __init__(self, model: bytes, name: str) -> None:
        try:
            record = _read_record(model)
            check_self_contained(model)
            self.trained_on, self._traits = _read_arguments(record), _read_traits(record)
            self._session = _start_session(model)
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None

    @classmethod
    def load(cls, path: PathLike) -> "ExportedPolicy":
        """Read a file of at most 50 MB."""
        if (file := existing(path)).stat().st_size > MAX_BYTES:
            raise ValueError(f"{file}: it passes the limit of {MAX_BYTES:,} bytes for a policy")
        return cls(file.read_bytes(), str(file))

    def act(self, observations: Array) -> Array:
        """(batch, 3): the actions for (batch, FAN_SIZE) float32 observations."""
        return self._session.run([OUTPUT], {INPUT: observations})[0]

    def differences(self, fan: Fan) -> list[str]:
        """How the shield of this fan differs from the one that it was trained under."""
        flown, found = _traits(fan), []
        for key, own in self._traits.items():
            if not np.allclose(flown[key], own, rtol=ALIKE):
                then, now = (np.round(value, 2).tolist() for value in (own, flown[key]))
                found.append(f"{_TRAITS[key][0].format(then)} (here {now})")
        return found


def _traits(fan: Fan) -> dict[str, Any]:
    values: tuple[Any, ...] = fan.length, fan.speeds, fan.inertia, fan.margins[0]
    return {key: np.round(value, 6).tolist() for key, value in zip(_TRAITS, values, strict=True)}


def _read_record(model: bytes) -> dict[str, Any]:
    properties = read_properties(model)
    if KEY not in properties:
        if not model or properties.get("producer_name") == PRODUCER:
            raise ValueError("it is cut off, or has lost its metadata; export it again")
        maker = f" by {properties['producer_name']!r:.40}" * bool(properties.get("producer_name"))
        raise ValueError(f"it was made{maker} for another project, and not by fastrack export")
    if not isinstance(record := parse_json(properties[KEY]), dict):
        raise ValueError("its record of what it expects is damaged")
    check_version(record.get("version"), VERSION, "policy")
    for key, needed in _SPACES.items():
        if (own := record.get(key)) != needed:
            raise ValueError(
                f"it was made for other spaces: its {key} is {own!r:.40}, not {needed!r}"
            )
    return record


def _read_arguments(record: dict[str, Any]) -> dict[str, Any]:
    if not isinstance(given := record.get("trained_on", {}), dict):
        raise ValueError("its record of what it was trained on is damaged")
    for key, names in _NAMES.items():
        if key in given and given[key] not in names:
            raise ValueError(f"its {key} is {given[key]!r:.40}, and not one of {', '.join(names)}")
    lengths = {key: float(finite(given[key], (), key)) for key in _LENGTHS if key in given}
    return {key: given[key] for key in _NAMES if key in given} | lengths


def _read_traits(record: dict[str, Any]) -> dict[str, Array]:
    if not isinstance(given := record.get("traits") or {}, dict):
        raise ValueError("its record of what it was trained for is damaged")
    return {key: finite(given[key], _TRAITS[key][1], key) for key in _TRAITS if key in given}


@cache
def _runtime() -> Any:
    """ONNX Runtime, with its telemetry off. Otherwise its official builds report to Microsoft."""
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"  # It is read once, as the runtime starts.
    import onnxruntime

    onnxruntime.disable_telemetry_events()  # For Windows, and if another module imported it first.
    return onnxruntime


def _start_session(model: bytes) -> Any:
    """A session that has been tried once."""
    runtime = _runtime()
    options = runtime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1  # One decision is too small.
    options.log_severity_level = 4  # An error is raised, and need not be printed too.
    options.add_session_config_entry("session.load_model_format", "ONNX")
    try:
        session = runtime.InferenceSession(
            model, options, ["CPUExecutionProvider"], enable_fallback=0
        )
        ends = [*session.get_inputs(), *session.get_outputs()]
        found = [(end.name, end.type, end.shape[1:]) for end in ends]
        if found != (
            needed := [(INPUT, "tensor(float)", [FAN_SIZE]), (OUTPUT, "tensor(float)", [3])]
        ):
            raise ValueError(
                f"it was made for other spaces: it has {_ends(found):.200}, not {_ends(needed)}"
            )
        action = session.run([OUTPUT], {INPUT: np.full((1, FAN_SIZE), 0.5, np.float32)})[0]
    except Exception as error:  # The runtime's own errors have no other base class.
        if type(error) is ValueError:
            raise
        cause = " ".join(str(error).split())
        raise ValueError(f"it is damaged: ONNX Runtime cannot run it ({cause:.200})") from None
    if action.shape != (1, 3) or not np.isfinite(action).all():
        raise ValueError("it is damaged: its action is not three finite numbers")
    return session


def _ends(ends: Sequence[tuple[str, str, list[Any]]]) -> str:
    return " and ".join(f"{name} of {kind} {['batch', *shape]}" for name, kind, shape in ends)
