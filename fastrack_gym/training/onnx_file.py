"""A look inside an ONNX file, before ONNX Runtime is given it.

The `onnx` package is not part of a plain install, so this reads protobuf's wire format. The numbers
of the fields are those of `onnx.proto`.
"""

from collections.abc import Iterator

MAX_DEPTH = 16
# For each kind of message that can lead to a tensor or an operator: its fields that do.
_PARTS = {
    "model": {7: "graph", 25: "function"},
    "function": {7: "node", 11: "attribute"},
    "graph": {1: "node", 5: "tensor", 15: "sparse"},
    "node": {5: "attribute"},
    "attribute": {5: "tensor", 6: "graph", 10: "tensor", 11: "graph", 22: "sparse", 23: "sparse"},
    "sparse": {1: "tensor", 2: "tensor"},
    "tensor": {},
}
_PRODUCER, _METADATA = 2, 14  # Of a model.
_DOMAIN = 7  # Of a node.
_EXTERNAL_DATA, _DATA_LOCATION = 13, 14  # Of a tensor.


def read_properties(model: bytes) -> dict[str, str]:
    """The model's metadata, and its `producer_name`."""
    properties = {}
    for number, value in _fields(memoryview(model)):
        if number == _PRODUCER:
            properties["producer_name"] = _text(value)
        elif number == _METADATA:
            entry = {key: _text(text) for key, text in _fields(value)}
            properties[entry.get(1, "")] = entry.get(2, "")
    return properties


def check_self_contained(message: bytes | memoryview, kind: str = "model", depth: int = 0) -> None:
    """Refuse a model that keeps data in other files, or uses operators that are not standard."""
    if depth > MAX_DEPTH:
        raise ValueError("its graphs are nested too deeply")
    for number, value in _fields(memoryview(message)):
        if kind == "tensor" and number in (_EXTERNAL_DATA, _DATA_LOCATION) and any(value):
            raise ValueError("it keeps weights in another file, and a policy must be one file")
        if kind == "node" and number == _DOMAIN and _text(value) not in ("", "ai.onnx"):
            raise ValueError(f"it uses operators of {_text(value)!r:.40}, which are not ONNX's own")
        if number in _PARTS[kind]:
            check_self_contained(value, _PARTS[kind][number], depth + 1)


def _fields(message: memoryview) -> Iterator[tuple[int, memoryview]]:
    """Each field's number and bytes."""
    at = 0
    while at < len(message):
        key, start = _varint(message, at)
        number, wire = divmod(key, 8)
        if not number or wire not in (0, 1, 2, 5):
            raise ValueError("it is not an ONNX file, or is damaged")
        if wire == 2:
            size, start = _varint(message, start)
            at = start + size
        else:
            at = _varint(message, start)[1] if wire == 0 else start + (8 if wire == 1 else 4)
        if at > len(message):
            raise ValueError("it is cut off, or is not an ONNX file")
        yield number, message[start:at]


def _varint(message: memoryview, at: int) -> tuple[int, int]:
    """A number, and where the next thing starts."""
    value = 0
    for index, byte in enumerate(message[at : at + 10]):
        value |= (byte & 127) << 7 * index
        if byte < 128:
            return value, at + index + 1
    raise ValueError("it is cut off, or is not an ONNX file")


def _text(value: memoryview) -> str:
    return bytes(value).decode(errors="replace")
