"""Binary glTF scenes.

Not read with trimesh, which passes over morph targets, skins, instances, sparse vertices and some
kinds of primitive in silence.
"""

import re
import warnings
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from fastrack_gym.worlds.maps import surfaces
from fastrack_gym.worlds.maps.conversion import Conversion, Parts
from fastrack_gym.worlds.maps.gltf import AT_REST, Asset, compose
from fastrack_gym.worlds.maps.polygons import runs
from shields.arrays import Array

SETTINGS = surfaces.SETTINGS
_POINTS, _LINES, _LOOP, _PATH, _TRIANGLES, _STRIP, _FAN = range(7)
_INSTANCES = "EXT_mesh_gpu_instancing"
_READ = _INSTANCES, "KHR_mesh_quantization", "KHR_animation_pointer", "MSFT_lod"
# Extensions that add, move or grow shapes; and those that leave shapes alone, unless required.
_SHAPES = re.compile(
    "instanc|splat|collid|collision|physics|shape|rtc|voxel|displace|interactiv|external|xref", re.I
)
_LOOKS = re.compile("material|texture|light|xmp|metadata|features|audio|visibility", re.I)
_COMPRESSED = re.compile("draco|meshopt", re.I)


def read(file: Path, conversion: Conversion) -> Parts:
    """Every mesh, where its node, morph weights, skin and instances put it. Opens no other file."""
    asset = Asset(file.read_bytes())
    notes = _check_extensions(asset.document)
    placements = asset.placements()
    nodes = _mesh_nodes(asset, notes)
    _check_animations(asset, nodes)
    vertices, triangles = [np.empty((0, 3))], [np.empty((0, 3), int)]
    vertex_count = triangle_count = 0
    for index in nodes:
        for points, faces, matrices in _primitives(asset, index, placements):
            firsts = vertex_count + len(points) * np.arange(len(matrices))
            vertex_count += len(points) * len(matrices)
            triangle_count += len(faces) * len(matrices)
            surfaces.check_count(vertex_count, "vertices")
            surfaces.check_count(triangle_count, "triangles")
            moved = points @ matrices[:, :3, :3].mT + matrices[:, None, :3, 3]
            vertices.append(moved.reshape(-1, 3))
            triangles.append((faces + firsts[:, None, None]).reshape(-1, 3))
    parts = surfaces.cover(np.concatenate(vertices), np.concatenate(triangles), conversion)
    if conversion.up is None:
        advice = "give up='y' (--up y) to turn it, or up='z' to keep it"
        notes.append(f"read with z up, but glTF often has y up; {advice}")
    for note in notes:
        warnings.warn(f"{file}: {note}", stacklevel=2)
    return parts


def _check_extensions(document: Any) -> list[str]:
    """Refuse those that change shapes or are required. Return warnings of other unknown ones."""
    required, notes = document.get("extensionsRequired", ()), []
    primitives = [part for mesh in document.get("meshes", ()) for part in mesh["primitives"]]
    holders = [document, *document.get("nodes", ()), *document.get("meshes", ()), *primitives]
    present = [name for holder in holders for name in holder.get("extensions", ())]
    for name in sorted({*required, *document.get("extensionsUsed", ()), *present} - {*_READ}):
        message = f"the extension {name!r:.60} is not read"
        if _SHAPES.search(name) or (name in required and not _LOOKS.search(name)):
            raise ValueError(f"{message}; export without it")
        if not (_LOOKS.search(name) or _COMPRESSED.search(name)):
            notes.append(f"{message}; the file says that it can be left out")
    return notes


def _mesh_nodes(asset: Asset, notes: list[str]) -> list[int]:
    """All the nodes that have a mesh, but for coarser versions of others."""
    nodes, scenes = asset.document.get("nodes", ()), asset.document.get("scenes")
    levels = [node.get("extensions", {}).get("MSFT_lod", {}).get("ids", ()) for node in nodes]
    coarser = {*asset.descendants(index for ids in levels for index in ids)}
    scene = asset.get("scenes", asset.document.get("scene", 0)) if scenes else {}
    shown = {*asset.descendants(scene.get("nodes", ()))}
    chosen = [at for at, node in enumerate(nodes) if "mesh" in node and at not in coarser - shown]
    if scenes and (others := {*chosen} - shown):
        notes.append(f"{len(others):,} mesh(es) outside its default scene are obstacles too")
    placed = {node["mesh"] for node in nodes if "mesh" in node}
    if len(placed) < len(asset.document.get("meshes", ())):
        notes.append("meshes that no node places are not read")
    return chosen


def _check_animations(asset: Asset, mesh_nodes: Collection[int]) -> None:
    """Refuse an animation that moves a mesh from where it rests. Cameras and lights may move."""
    skins = {asset.get("nodes", index).get("skin") for index in mesh_nodes} - {None}
    carriers = {*mesh_nodes, *(at for skin in skins for at in asset.get("skins", skin)["joints"])}
    for animation in asset.document.get("animations", ()):
        for channel in animation["channels"]:
            index, path = channel["target"].get("node"), channel["target"]["path"]
            pointer = channel["target"].get("extensions", {}).get("KHR_animation_pointer", {})
            if match := re.match(r"/nodes/(\d+)/(\w+)", pointer.get("pointer", "")):
                index, path = int(match[1]), match[2]
            if index is None:
                if not pointer.get("pointer", "").startswith("/meshes/"):
                    continue
            elif carriers.isdisjoint(asset.descendants([index])):
                continue
            elif path in AT_REST:
                values = asset.array(animation["samplers"][channel["sampler"]]["output"])
                rest = asset.get("nodes", index).get(path, AT_REST[path])
                if np.allclose(values, rest, rtol=0, atol=1e-6):
                    continue
            raise ValueError("animations that move a mesh are not read; export a still scene")


def _primitives(
    asset: Asset, index: int, placements: dict[int, Array]
) -> Iterator[tuple[Array, Array, Array]]:
    """Each part of a node's mesh: its points, its triangles, and a matrix for each copy of it."""
    node = asset.get("nodes", index)
    mesh = asset.get("meshes", node["mesh"])
    matrices = _instances(asset, node, placements[index])
    for primitive in mesh["primitives"]:
        if "POSITION" not in (attributes := primitive["attributes"]):
            continue
        for at in (attributes["POSITION"], primitive.get("indices", attributes["POSITION"])):
            if not asset.get("accessors", at).keys() & {"bufferView", "sparse"}:
                raise ValueError("compressed or absent vertices are not read; export plain ones")
        points = asset.array(attributes["POSITION"])
        indices = asset.array(primitive["indices"]) if "indices" in primitive else None
        indices = np.arange(len(points)) if indices is None else indices.ravel().astype(np.int64)
        surfaces.check_indices(indices, len(points))
        used = np.zeros(len(points), bool)  # Primitives may share one array of points.
        used[indices] = True
        indices = indices if used.all() else (np.cumsum(used) - 1)[indices]
        points = points[used].astype(float)
        weights = node.get("weights", mesh.get("weights", ()))
        for weight, target in zip(weights, primitive.get("targets", ()), strict=False):
            if weight and "POSITION" in target:
                points += weight * asset.array(target["POSITION"])[used].astype(float)
        faces = _triangles(indices, primitive.get("mode", _TRIANGLES))
        if "skin" in node and "JOINTS_0" in attributes:
            if _INSTANCES in node.get("extensions", ()):
                raise ValueError("instances of a skinned mesh are not read; export plain meshes")
            joints = _joints(asset, asset.get("skins", node["skin"]), placements)
            # Its joints alone place it, and its own node does not.
            yield _skinned(asset, attributes, used, points, joints), faces, np.eye(4)[None]
        else:
            yield points, faces, matrices


def _triangles(indices: Array, mode: int) -> Array:
    """(n, 3). A line or a point is a triangle with no area."""
    if mode not in range(7):
        raise ValueError(f"primitives of mode {mode!r:.20} are not read")
    size = 1 if mode == _POINTS else 2 if mode < _TRIANGLES else 3
    if len(indices) < size or (mode in (_LINES, _TRIANGLES) and len(indices) % size):
        raise ValueError("a primitive is cut off: its last line or triangle lacks a vertex")
    if mode in (_POINTS, _LINES, _TRIANGLES):
        elements = indices.reshape(-1, size)
    else:
        elements = runs(np.append(indices, indices[0]) if mode == _LOOP else indices, size)
    if mode == _FAN:
        elements[:, 0] = indices[0]
    return elements[:, np.arange(3).clip(max=size - 1)]


def _instances(asset: Asset, node: Any, placement: Array) -> Array:
    """(copies, 4, 4): from the mesh's frame to the scene's."""
    attributes = node.get("extensions", {}).get(_INSTANCES, {}).get("attributes", {})
    given = {
        key: asset.array(attributes[key.upper()]) for key in AT_REST if key.upper() in attributes
    }
    if not given:
        return placement[None]
    count = max(map(len, given.values()))
    return placement @ compose(*(given.get(k, np.tile(v, (count, 1))) for k, v in AT_REST.items()))


def _joints(asset: Asset, skin: Any, placements: dict[int, Array]) -> Array:
    """(joints, 4, 4): where each joint takes a vertex that follows it alone."""
    matrices = np.array([placements[joint] for joint in skin["joints"]])
    if "inverseBindMatrices" not in skin:
        return matrices
    return matrices @ asset.array(skin["inverseBindMatrices"]).reshape(-1, 4, 4)[: len(matrices)].mT


def _skinned(asset: Asset, attributes: Any, used: Array, points: Array, joints: Array) -> Array:
    moved, total = np.zeros_like(points), np.zeros((len(points), 1))
    for name in (name for name in attributes if name.startswith("JOINTS_")):
        indices = asset.array(attributes[name])[used]
        weights = asset.array(attributes[name.replace("JOINTS", "WEIGHTS")])[used]
        for chosen, weight in zip(indices.T, weights.T[..., None], strict=True):
            matrices = joints[np.where(weight[:, 0] != 0, chosen, 0), :3]
            moved += weight * (
                np.einsum("nij,nj->ni", matrices[..., :3], points) + matrices[..., 3]
            )
            total += weight
    if (np.abs(total - 1) > 0.02).any():
        raise ValueError("a skin whose weights do not sum to 1 is not read; export plain meshes")
    return moved / total
