import json
import struct

import numpy as np
import pytest

pytestmark = pytest.mark.filterwarnings("error")
PANEL = np.float32([[0, 0, 0], [1, 0, 0], [0, 0, 1]])
SHIFT = np.float32([[0, 5, 0]] * 3)
NEAR, FAR = [0.2, 0, 0.2], [0.2, 5, 0.2]
QUARTER = [0, 0, 0.5**0.5, 0.5**0.5]  # About z.
CODES = {"b": 5120, "B": 5121, "h": 5122, "H": 5123, "f": 5126}
KINDS = {1: "SCALAR", 3: "VEC3", 4: "VEC4", 16: "MAT4"}


def glb(arrays, primitive=(), mesh=(), accessor=(), view=(), **parts):
    """Each array gets a view and an accessor. The changes apply to the first of each kind."""
    blocks = [array.tobytes() + bytes(-array.nbytes % 4) for array in arrays]
    starts = np.cumsum([0, *map(len, blocks)]).tolist()
    views = [
        {"buffer": 0, "byteOffset": a, "byteLength": len(b)}
        for a, b in zip(starts, blocks, strict=False)
    ]
    accessors = [
        {
            "bufferView": at,
            "count": len(a),
            "componentType": CODES[a.dtype.char],
            "type": KINDS[a.shape[1]],
        }
        for at, a in enumerate(arrays)
    ]
    accessors[0] = {k: v for k, v in (accessors[0] | dict(accessor)).items() if v is not None}
    views[0] |= dict(view)
    document = {
        "scenes": [{"nodes": [0]}],
        "nodes": [{"mesh": 0}],
        "meshes": [
            {"primitives": [{"attributes": {"POSITION": 0}} | dict(primitive)]} | dict(mesh)
        ],
        "buffers": [{"byteLength": starts[-1]}],
        "bufferViews": views,
        "accessors": accessors,
    }
    text = json.dumps(document | parts).encode()
    text += b" " * (-len(text) % 4)
    body = struct.pack("<I4s", len(text), b"JSON") + text
    body += struct.pack("<I4s", starts[-1], b"BIN\0") + b"".join(blocks)
    return struct.pack("<4sII", b"glTF", 2, 12 + len(body)) + body


def animation(node, path):
    channel = {"sampler": 0, "target": {"node": node, "path": path}}
    return [{"channels": [channel], "samplers": [{"input": 1, "output": 1}]}]


MORPH = {"targets": [{"POSITION": 1}]}
SPARSE = {
    "count": 3,
    "indices": {"bufferView": 1, "componentType": 5121},
    "values": {"bufferView": 2},
}
SKIN = {"attributes": {"POSITION": 0, "JOINTS_0": 1, "WEIGHTS_0": 2}}
UNBIND = np.float32([np.eye(4), np.eye(4)])
UNBIND[:, 3, 0] = 2, 6  # By columns: moves along x, which the joints turn to y.
MOVED = {
    "mesh weights": glb([PANEL, SHIFT], MORPH, {"weights": [1]}),
    "node weights": glb(
        [PANEL, 2 * SHIFT], MORPH, {"weights": [1]}, nodes=[{"mesh": 0, "weights": [0.5]}]
    ),
    "sparse": glb([PANEL, np.uint8([[0], [1], [2]]), PANEL + SHIFT], accessor={"sparse": SPARSE}),
    "only sparse": glb(
        [PANEL, np.uint8([[0], [1], [2]]), PANEL + SHIFT],
        accessor={"sparse": SPARSE, "bufferView": None},
    ),
    "skin": glb(
        [
            np.float32([[0, 0, 0], [0, -1, 0], [0, 0, 1]]),
            np.uint8([[0, 1, 0, 0]] * 3),
            np.float32([[0.25, 0.75, 0, 0]] * 3),
            UNBIND.reshape(2, 16),
        ],
        SKIN,
        nodes=[
            {"mesh": 0, "skin": 0, "translation": [3, 3, 3]},
            {"rotation": QUARTER, "children": [2]},
            {},
        ],
        skins=[{"joints": [1, 2], "inverseBindMatrices": 3}],
    ),
    "instances": glb(
        [PANEL, np.float32([[0, -3, 0], [0, 2.5, 0]])],
        nodes=[
            {
                "mesh": 0,
                "scale": [1, 2, 1],
                "extensions": {"EXT_mesh_gpu_instancing": {"attributes": {"TRANSLATION": 1}}},
            }
        ],
        extensionsRequired=["EXT_mesh_gpu_instancing"],
    ),
    "quantized and interleaved": glb(
        [np.int16(np.pad(PANEL * 32767, [(0, 0), (0, 1)]))],
        accessor={"type": "VEC3", "normalized": True},
        view={"byteStride": 8},
        nodes=[{"mesh": 0, "translation": [0, 5, 0]}],
    ),
    "a parent called world": glb(
        [PANEL], nodes=[{"name": "world", "translation": [0, 5, 0], "children": [1]}, {"mesh": 0}]
    ),
    "on a camera": glb([PANEL], nodes=[{"camera": 0, "mesh": 0, "translation": [0, 5, 0]}]),
    "no scene": glb([PANEL + SHIFT], scenes=[]),
    "a moving camera": glb(
        [PANEL + SHIFT, SHIFT],
        nodes=[{"mesh": 0}, {"camera": 0}],
        animations=animation(1, "translation"),
    ),
    "an animation at rest": glb(
        [PANEL, SHIFT],
        nodes=[{"mesh": 0, "translation": [0, 5, 0]}],
        animations=animation(0, "translation"),
    ),
}


@pytest.mark.parametrize("name", MOVED)
def test_a_mesh_is_where_its_file_puts_it(load, blocked, name):
    assert blocked(load(".glb", MOVED[name]), NEAR, FAR, [0.9, 5, 0.9]) == [False, True, False]


@pytest.mark.parametrize(
    ("mode", "expected"),
    [(0, "00000"), (1, "10000"), (2, "11100"), (3, "11000"), (5, "11010"), (6, "11111")],
)
def test_every_mode_of_primitive_is_read(load, blocked, mode, expected):
    square = np.float32([[0, 0, 0], [4, 0, 0], [4, 0, 4], [0, 0, 4]])
    world = load(".glb", glb([square], {"mode": mode}))
    found = blocked(world, [2, 0, 0], [4, 0, 2], [0, 0, 2], [3, 0, 2], [1, 0, 2])
    assert all(blocked(world, *square)) and found == [mark == "1" for mark in expected]


@pytest.mark.parametrize("scenes", [[{"nodes": [0]}, {"nodes": [1]}], [{"nodes": [0]}]])
def test_meshes_outside_the_default_scene_are_covered_with_a_warning(load, blocked, scenes):
    nodes = [{"mesh": 0}, {"mesh": 0, "translation": [0, 5, 0]}]
    with pytest.warns(UserWarning, match="outside its default scene"):
        assert all(blocked(load(".glb", glb([PANEL], nodes=nodes, scenes=scenes)), NEAR, FAR))


@pytest.mark.parametrize(
    "changes",
    [
        {"animations": animation(0, "translation")},
        {"animations": animation(0, "weights")},
        {"animations": animation(0, "scale"), "nodes": [{"children": [1]}, {"mesh": 0}]},
        {
            "animations": animation(1, "translation"),
            "nodes": [{"mesh": 0, "skin": 0}, {}],
            "skins": [{"joints": [1]}],
        },
        {"extensionsRequired": ["KHR_draco_mesh_compression"]},
        {"extensionsRequired": ["EXT_meshopt_compression"]},
        {"extensions": {"CESIUM_RTC": {"center": [0, 5, 0]}}},
        {"extensionsUsed": ["KHR_gaussian_splatting"]},
        {"extensionsUsed": ["OMI_physics_shape"]},
        {"accessor": {"bufferView": None}},
        {"primitive": {"mode": 7}},
        {"nodes": [{"mesh": 0, "matrix": [1, 0, 0, 0, 0, 1, 0, 5, 0, 0, 1, 0, 0, 0, 0, 1]}]},
    ],
    ids=lambda changes: next(iter(changes)),
)
def test_what_is_not_read_is_refused(load, changes):
    with pytest.raises(ValueError, match=r"(is|are) not read"):
        load(".glb", glb([PANEL, SHIFT], **changes))


def test_nested_transforms_agree_with_trimesh(load, blocked):
    trimesh, rng = pytest.importorskip("trimesh"), np.random.default_rng(0)
    nodes = [
        {
            "mesh": 0,
            "children": [at + 1] if at < 3 else [],
            "translation": rng.uniform(-1, 1, 3).tolist(),
            "scale": rng.uniform(-1.5, 1.5, 3).tolist(),
            "rotation": (q / np.linalg.norm(q)).tolist(),
        }
        for at, q in enumerate(rng.normal(size=(4, 4)))
    ]
    content = glb([PANEL], nodes=nodes, asset={"version": "2.0"})
    mesh = trimesh.load_scene(trimesh.util.wrap_as_stream(content), "glb").to_mesh()
    assert len(mesh.faces) == 4
    assert all(
        blocked(load(".glb", content, resolution=0.02), *mesh.triangles_center, *mesh.vertices)
    )
