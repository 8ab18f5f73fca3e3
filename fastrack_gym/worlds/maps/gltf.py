"""The parts of a glTF 2.0 file: its document, its arrays and its nodes' transforms."""

import base64
import json
import re
import struct
from typing import Any

import numpy as np

from fastrack_gym.worlds.maps.surfaces import check_count
from fastrack_gym.worlds.maps.text import check_complete
from shields.arrays import Array

AT_REST = {"translation": (0, 0, 0), "rotation": (0, 0, 0, 1), "scale": (1, 1, 1)}
_TYPES = {5120: "i1", 5121: "u1", 5122: "<i2", 5123: "<u2", 5125: "<u4", 5126: "<f4"}
_WIDTHS = {"SCALAR": 1, "VEC2": 2, "VEC3": 3, "VEC4": 4, "MAT4": 16}


class Asset:
    """A binary glTF file.

    Attributes:
        document: Its JSON.
    """

    def __init__(self, raw: bytes) -> None:
        if raw[:4] != b"glTF" or len(raw) < 20:
            raise ValueError("not a binary glTF file, or cut off in its header")
        version, length, json_length = struct.unpack_from("<III", raw, 4)
        if version != 2:
            raise ValueError(f"version {version} of glTF is not read; export version 2")
        check_complete(min(len(raw), length), length, "bytes")
        if b"glTF" in raw[length:]:
            raise ValueError("files that are joined end to end are not read")
        self.document = json.loads(raw[20 : 20 + json_length].rstrip(b"\0"))
        counts = [accessor["count"] for accessor in self.document.get("accessors", ())]
        if min(counts, default=0) < 0 or max(counts, default=0) > 16 * length:
            raise ValueError("the header claims more values than the file holds")
        self._buffers = {0: memoryview(raw)[28 + json_length : length]}
        for index, buffer in enumerate(self.document.get("buffers", ())):
            if uri := buffer.get("uri"):
                if not (head := re.match(r"data:[^,]*base64,", uri)):
                    raise ValueError(
                        f"its data are in {uri!r:.80}, which is not opened: other files are not "
                        "read, so embed them"
                    )
                self._buffers[index] = memoryview(base64.b64decode(uri[head.end() :]))

    def get(self, kind: str, index: int) -> Any:
        """An entry of one of the document's lists."""
        if not 0 <= index < len(entries := self.document.get(kind, ())):
            raise ValueError(f"the file is damaged: it has no {kind}[{index}]")
        return entries[index]

    def array(self, index: int) -> Array:
        """(count, width): an accessor's values, with its sparse ones put in."""
        accessor = self.get("accessors", index)
        shape = accessor["count"], _WIDTHS[accessor["type"]]
        dtype = np.dtype(_TYPES[accessor["componentType"]])
        if "bufferView" in accessor:
            values = self._view(accessor, shape, dtype)
        else:
            check_count(shape[0], "values")
            values = np.zeros(shape, dtype)
        if "sparse" in accessor:
            count, places = accessor["sparse"]["count"], accessor["sparse"]["indices"]
            rows = self._view(places, (count, 1), np.dtype(_TYPES[places["componentType"]]))
            values = values.copy()
            values[rows[:, 0]] = self._view(accessor["sparse"]["values"], (count, shape[1]), dtype)
        if accessor.get("normalized") and dtype.kind != "f":
            return np.maximum(values / np.iinfo(dtype).max, -1.0)
        return values

    def _view(self, source: Any, shape: tuple[int, int], dtype: np.dtype[Any]) -> Array:
        view = self.get("bufferViews", source["bufferView"])
        if view["buffer"] not in self._buffers:
            raise ValueError("compressed vertices are not read; export plain ones")
        start, row = view.get("byteOffset", 0), shape[1] * dtype.itemsize
        data = self._buffers[view["buffer"]][start : start + view["byteLength"]]
        stride, offset = view.get("byteStride") or row, source.get("byteOffset", 0)
        if min(start, offset, stride - row) < 0 or offset + stride * (shape[0] - 1) + row > len(
            data
        ):
            raise ValueError("the header claims more values than the file holds")
        return np.ndarray(shape, dtype, data, offset, (stride, dtype.itemsize))

    def descendants(self, roots: Any) -> list[int]:
        """These nodes and all below them, each once and after its parent."""
        found = [*dict.fromkeys(roots)]
        seen = {*found}
        for index in found:
            for child in self.get("nodes", index).get("children", ()):
                if child not in seen:
                    seen.add(child)
                    found.append(child)
        return found

    def placements(self) -> dict[int, Array]:
        """For each node, the (4, 4) matrix from its frame to the scene's."""
        nodes = self.document.get("nodes", ())
        links = [(child, at) for at, node in enumerate(nodes) for child in node.get("children", ())]
        parents = dict(links)
        order = self.descendants(at for at in range(len(nodes)) if at not in parents)
        if len(parents) != len(links) or len(order) != len(nodes):
            raise ValueError("its nodes do not form a tree")
        placed: dict[int, Array] = {}
        for index in order:
            node = nodes[index]
            matrix = np.reshape(node.get("matrix", np.eye(4)), (4, 4)).T
            if not np.allclose(matrix[3], [0, 0, 0, 1], atol=1e-5):
                raise ValueError("a node's matrix that is not affine, by columns, is not read")
            if node.keys() & AT_REST.keys():
                matrix = matrix @ compose(*([node.get(k, v)] for k, v in AT_REST.items()))[0]
            placed[index] = placed[parents[index]] @ matrix if index in parents else matrix
        return placed


def compose(translations: Any, rotations: Any, scales: Any) -> Array:
    """(n, 4, 4): matrices that scale, then turn by x, y, z, w quaternions, and then move."""
    from scipy.spatial.transform import Rotation

    matrices = np.tile(np.eye(4), (len(translations), 1, 1))
    turns = Rotation.from_quat(np.array(rotations, float)).as_matrix()
    matrices[:, :3, :3], matrices[:, :3, 3] = turns * np.array(scales)[:, None], translations
    return matrices
