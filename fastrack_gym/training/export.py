"""From a trained `FanPolicy` to the ONNX model that `exported` describes."""

from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from fastrack_gym.env.fan import FAN_SIZE, SUMMARY, make_fan
from fastrack_gym.env.fan_channels import ACTION, CHANNELS, FEATURES, ROOM, STOP
from fastrack_gym.env.fan_rays import RAYS
from fastrack_gym.env.settings import make_settings
from fastrack_gym.training import require_sb3
from fastrack_gym.training.exported import INPUT, KEY, OUTPUT, PRODUCER, make_record
from fastrack_gym.training.policies import Policy, has_fan_policy
from fastrack_gym.training.run import Run, find_run
from shields.arrays import Array
from shields.files import existing

OPSET, IR_VERSION = 17, 8  # Old enough for any ONNX Runtime that works with numpy 2.


def export(source: Path) -> bytes:
    """The model of a run, or of a Stable-Baselines3 file. Loading either can run code."""
    if run := find_run(source):
        return _export_run(run)
    if source.is_dir():
        raise FileNotFoundError(f"{source} is not a training run: it has no run.json")
    if not has_fan_policy(existing(source)):
        raise ValueError(
            f"{source} cannot be exported: it is neither a run nor a model's .zip with a FanPolicy"
        )
    return to_onnx(_load(source, None), make_record({}, None))


def _export_run(run: Run) -> bytes:
    if (observation := run.recipe.observation) != "fan":
        raise ValueError(
            f"{run.folder} cannot be exported: its policy observes the {observation}, which only "
            "the env gives. Train with --observation fan, which a Navigator gives anywhere"
        )
    policy, arguments = _load(run.model, "none"), run.recipe.env_arguments()
    empty: dict[str, Any] = {"world": "open"}  # The fan is the same in any world.
    settings = make_settings(**arguments | empty)
    return to_onnx(policy, make_record(arguments, make_fan(settings.shield, settings.dt)))


def _load(file: Path, normaliser: str | None) -> Any:
    require_sb3("onnx")
    policy = Policy(str(file), str(Path.cwd()), normaliser)
    if policy.normalised:
        raise ValueError(
            f"{file} cannot be exported: it was trained on normalised observations, and a "
            "FanPolicy reads its directions from the fan as it is"
        )
    return policy.network


def to_onnx(policy: Any, record: str) -> bytes:
    """The model of a `FanPolicy`'s likeliest action, with a record from `make_record`."""
    require_sb3("onnx")
    from onnx import TensorProto, helper

    weights = {
        name: value.cpu().numpy().astype(float) for name, value in policy.state_dict().items()
    }
    if not all(np.isfinite(value).all() for value in weights.values()):
        raise ValueError("the policy cannot be exported: its weights are not all finite")
    graph = _Graph()
    _write_policy(graph, weights, len(policy.layers))
    inputs, outputs = [
        [helper.make_tensor_value_info(name, TensorProto.FLOAT, ["batch", size])]
        for name, size in ((INPUT, FAN_SIZE), (OUTPUT, 3))
    ]
    model = helper.make_model(
        helper.make_graph(graph.nodes, "fan_policy", inputs, outputs, graph.constants),
        ir_version=IR_VERSION,
        opset_imports=[helper.make_opsetid("", OPSET)],
        producer_name=PRODUCER,
        producer_version=version("fastrack-gym"),
    )
    helper.set_model_props(model, {KEY: record})
    return model.SerializeToString()


class _Graph:
    """Collects nodes. Written by hand, a graph has few, and each costs microseconds in flight."""

    def __init__(self) -> None:
        self.nodes: list[Any] = []
        self.constants: list[Any] = []

    def __call__(self, operator: str, *inputs: Any, name: str = "", **attributes: Any) -> str:
        """Add a node, and return its output's name. An input that is not a name is a constant."""
        from onnx import helper

        names = [each if isinstance(each, str) else self._constant(each) for each in inputs]
        name = name or f"{operator.lower()}_{len(self.nodes)}"
        self.nodes.append(helper.make_node(operator, names, [name], **attributes))
        return name

    def part(self, values: str, first: int, stop: int) -> str:
        """A slice of the axis after the batch's."""
        return self("Slice", values, [first], [stop], [1])

    def _constant(self, values: Any) -> str:
        from onnx import numpy_helper

        array, name = np.asarray(values), f"constant_{len(self.constants)}"
        kind = np.float32 if array.dtype.kind == "f" else np.int64
        self.constants.append(numpy_helper.from_array(array.astype(kind), name))
        return name


def _write_policy(node: _Graph, weights: dict[str, Array], layers: int) -> None:
    """`FanPolicy.predict`, with the standardising of the inputs folded into the weights."""
    from fastrack_gym.training.fan_policy import CRAMPED, SHARPNESS, VETO

    centres, scales, context = weights["centres"], weights["scales"], weights["context.weight"]
    summary = node.part(INPUT, FAN_SIZE - SUMMARY, FAN_SIZE)
    table = node("Reshape", node.part(INPUT, 0, FAN_SIZE - SUMMARY), [-1, CHANNELS, RAYS])

    first = weights["layers.0.weight"] * scales
    bias = weights["layers.0.bias"] - first @ centres - context.sum(axis=1)
    shared = node("Unsqueeze", node("Gemm", summary, 2 * context.T, bias), [2])
    hidden = node("Relu", node("Add", node("MatMul", _unread_actions(first), table), shared))
    for layer in range(1, layers):
        hidden = node("MatMul", weights[f"layers.{layer}.weight"], hidden)
        hidden = node("Relu", node("Add", hidden, weights[f"layers.{layer}.bias"][:, None]))
    scores = node("MatMul", weights["score.weight"] * SHARPNESS, hidden)
    lack = node("Relu", node("Sub", [CRAMPED], node.part(table, ROOM, ROOM + 1)))
    ray = node("ArgMax", node("Sub", scores, node("Mul", lack, [VETO])), axis=2)
    column = node("GatherElements", table, node("Tile", ray, [1, CHANNELS, 1]), axis=2)
    chosen = node("Flatten", column)

    own, context = np.split(weights["speed.0.weight"], [FEATURES], axis=1)
    bias = weights["speed.0.bias"] - own * scales @ centres - context.sum(axis=1)
    shared = node("Gemm", summary, 2 * context.T, bias)
    hidden = node("Relu", node("Gemm", chosen, _unread_actions(own * scales).T, shared))
    change = node("Gemm", hidden, weights["speed.2.weight"].T, weights["speed.2.bias"])
    speed = node("Min", node("Mul", node.part(chosen, STOP, STOP + 1), node("Exp", change)), [1.0])
    node("Mul", node.part(chosen, ACTION, CHANNELS), speed, name=OUTPUT)


def _unread_actions(weights: Array) -> Array:
    """Weights for the FEATURES, with zeros for the other channels."""
    return np.pad(weights, ((0, 0), (0, CHANNELS - FEATURES)))
