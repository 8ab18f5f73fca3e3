import json
import struct
import tracemalloc

import numpy as np
import pytest
from scipy.optimize import linprog

from fastrack_gym import World
from fastrack_gym.worlds.maps import grid, surfaces
from fastrack_gym.worlds.maps.conversion import Conversion

trimesh, pypcd4 = pytest.importorskip("trimesh"), pytest.importorskip("pypcd4")
pytestmark = pytest.mark.filterwarnings("error")

ROOM = [[-5, -5, -5], [5, 5, 5]]
POINTS = np.random.default_rng(0).integers(-190, 190, (60, 3)) / 64  # Exact in every format.
MESH = trimesh.Trimesh(POINTS, np.arange(18).reshape(-1, 3), process=False)
CLOUDS = "text.ply", "binary.ply", "ascii.pcd", "binary.pcd", "binary_compressed.pcd", "a.xyz"
MESHES = "mesh_text.ply", "mesh.ply", "text.stl", "binary.stl", "a.obj", "a.glb"
TEXTS = [name for name in (*CLOUDS, *MESHES) if "text" in name or name[-3:] in ("xyz", "obj")]


def load(file, **settings):
    defaults = {"bounds": ROOM, "up": "z"}
    return World.load(file, [4.9] * 3, [-4.9] * 3, **defaults | settings)


def write(folder, name):
    """POINTS or MESH, as the libraries write them."""
    file = folder / name
    if file.suffix == ".xyz":
        np.savetxt(file, POINTS, "%.6f")
    elif file.suffix == ".pcd":
        cloud = pypcd4.PointCloud.from_xyzi_points(np.column_stack([POINTS, np.ones(60)]))
        cloud.save(file, pypcd4.Encoding(file.stem))
    else:
        shape = trimesh.PointCloud(POINTS) if name in CLOUDS else MESH
        text = {"file_type": "stl_ascii"} if file.suffix == ".stl" else {"encoding": "ascii"}
        shape.export(str(file), **text if "text" in name else {})
    return file


def cover(vertices, triangles=None, **settings):
    return surfaces.cover(vertices, triangles, Conversion(**{"bounds": ROOM} | settings))["boxes"]


def inside(points, boxes, slack=0.0):
    near = (boxes[:, 0] - slack <= points[:, None]) & (points[:, None] <= boxes[:, 1] + slack)
    return near.all(axis=2).any(axis=1)


@pytest.mark.parametrize("resolution", [0.1, 0.07, 1 / 3])
def test_points_take_one_cell_each_even_on_the_grid_s_faces(resolution):
    points = np.concatenate(
        [POINTS, np.random.default_rng(1).integers(-9, 9, (300, 3)) * resolution]
    )
    points = np.concatenate([points, np.nextafter(points, 9), np.nextafter(points, -9)])
    boxes = cover(points, resolution=resolution)
    assert inside(points, boxes).all()
    assert np.diff(boxes, axis=1).prod(axis=2).sum() < len(points) * resolution**3
    parts = surfaces.cover(points, None, Conversion(resolution))
    assert parts["bounds"].tolist() == [points.min(0).tolist(), points.max(0).tolist()]
    assert inside(points, parts["boxes"]).all()


@pytest.mark.parametrize("seed", range(30))
def test_all_of_a_triangle_is_covered(seed):
    rng = np.random.default_rng(seed)
    corners = rng.uniform(-7, 7, (3, 3)) * rng.choice([1, 1, 1e-2, 1e-12, 0], 3)
    corners = corners.round(1) if seed % 2 else corners
    corners[0] = np.clip(corners[0], -5, 5)
    weights = np.concatenate(
        [np.eye(3), rng.dirichlet([0.2] * 3, 500), rng.dirichlet([1] * 3, 500)]
    )
    points = (weights @ corners)[(np.abs(weights @ corners) <= 5).all(axis=1)]
    assert inside(points, cover(corners, np.array([[0, 1, 2]]), resolution=0.2), 1e-14).all()


def test_a_triangle_takes_just_the_cells_that_a_linear_program_finds():
    corners = np.random.default_rng(3).uniform(0, 4, (3, 3))
    cells = np.argwhere(np.ones((4, 4, 4)))
    rows = np.vstack([corners.T, -corners.T])
    met = [linprog([0] * 3, rows, [*c + 1, *-c], [[1] * 3], [1]).success for c in cells]
    boxes = cover(corners, np.array([[0, 1, 2]]), resolution=1)
    assert inside(cells + 0.5, boxes).tolist() == met and sum(met) > 5


def test_a_wall_becomes_one_box_one_cell_thick():
    wall = np.array([[1, 0, 0], [1, 3, 0], [1, 3, 2], [1, 0, 2]])
    assert cover(wall, np.array([[0, 1, 2], [0, 2, 3]])).tolist() == [[[1, 0, 0], [1.1, 3, 2]]]


@pytest.mark.parametrize("name", [*CLOUDS, *MESHES])
def test_each_format_reads_whole_or_not_at_all(tmp_path, name):
    file = write(tmp_path, name)
    assert np.array_equal(load(file).boxes, cover(POINTS, MESH.faces if name in MESHES else None))
    raw = file.read_bytes()
    cuts = [len(raw.rstrip()) - (3 if name in ("a.obj", "mesh_text.ply") else 12)]
    for cut in cuts if name in ("a.xyz", "a.obj") else [*cuts, 7, 90, len(raw) // 2]:
        file.write_bytes(raw[:cut])
        with pytest.raises(ValueError, match=f"{name}: .*cut off"):
            load(file)
    file.write_bytes(b"")
    with pytest.raises(ValueError, match="empty"):
        load(file)


def test_text_reads_the_same_however_it_was_saved(tmp_path, resave):
    for name in [*TEXTS, "ascii.pcd"]:
        file = write(tmp_path, name)
        assert load(file) == load(resave(tmp_path / name.upper(), file.read_text())), name


@pytest.mark.parametrize(
    "text",
    [
        "1.55,2,3\n",
        "1.55, 2, 3, 255, 0, 0",
        "x;y;z\n1,55;2;3\n;;\n",
        "1\n\t1,55\t2,0\t3,0\n\n",
        "# a scan\n//id,Z,Y,X\n7,3,2,155e-2",
    ],
)
def test_rows_of_points_as_people_save_them(tmp_path, text):
    (tmp_path / "a.xyz").write_text(text)
    assert load(tmp_path / "a.xyz").boxes.tolist() == [[[1.5, 2, 3], [1.6, 2.1, 3.1]]]


@pytest.mark.parametrize("text", ["1,,3\n1,2,3", "1 n/a 3\n1 2 3", "1,2,3,9\n1,,3,9", "2\n1 2 3"])
def test_a_damaged_row_is_not_passed_over(tmp_path, text):
    (tmp_path / "a.xyz").write_text(text)
    with pytest.raises(ValueError, match=r"three numbers|cut off"):
        load(tmp_path / "a.xyz")


def test_polygons_of_mixed_sizes_and_backward_indices(tmp_path):
    expected = cover(POINTS, np.array([[0, 1, 2], [3, 4, 5], [3, 5, 6]]))
    v = ["v\t{} {} {}\n".format(*point) for point in POINTS]
    obj = ["mtllib absent.mtl\n", *v[:3], " f -3 -2 -1 # é\n", *v[3:7], "f -4/1 5//2 \\\n-2 -1"]
    (tmp_path / "a.obj").write_text("".join(obj), "cp1252")
    header = "ply\nformat binary_big_endian 1.0\nelement vertex 60\n"
    header += "".join(f"property double {axis}\n" for axis in "xyz")
    header += "element face 2\nproperty list uchar int vertex_indices\nend_header\n"
    body = POINTS.astype(">f8").tobytes() + struct.pack(">B3iB4i", 3, 0, 1, 2, 4, 3, 4, 5, 6)
    (tmp_path / "a.ply").write_bytes(header.encode() + body)
    for name in ("a.obj", "a.ply"):
        assert np.array_equal(load(tmp_path / name).boxes, expected)


def test_a_scene_s_nodes_place_its_meshes_and_y_can_be_up(tmp_path):
    scene, shift = trimesh.Scene(), trimesh.transformations.translation_matrix
    scene.graph.update("parent", matrix=shift([0, 2, 0]))
    for x in (-2, 2):
        cube = trimesh.creation.box([0.5] * 3)
        scene.add_geometry(cube, parent_node_name="parent", transform=shift([x, 0, 1]))
    scene.export(file := tmp_path / "a.glb")
    assert load(file, resolution=1, up="y").boxes.tolist() == [
        [[-3, -2, 1], [-1, 0, 3]],
        [[1, -2, 1], [3, 0, 3]],
    ]
    with pytest.warns(UserWarning, match="--up y"):
        assert load(file, resolution=1, up=None).boxes[1].tolist() == [[1, 1, 0], [3, 3, 2]]


@pytest.mark.parametrize(
    ("key", "change", "message"),
    [
        ("buffers", {"uri": "../outside.bin"}, "outside.bin', which is not opened"),
        ("accessors", {"count": 10**9}, "claims more values"),
        ("accessors", {"sparse": {}}, "damaged"),
        ("nodes", {"children": [0]}, "not form a tree"),
    ],
)
def test_a_scene_that_would_be_misread_is_refused(tmp_path, key, change, message):
    raw = write(tmp_path, "a.glb").read_bytes()
    end = 20 + struct.unpack_from("<I", raw, 12)[0]
    document = json.loads(raw[20:end])
    document[key][0] |= change
    text = json.dumps(document).encode()
    head = struct.pack("<4s3I4s", b"glTF", 2, 20 + len(text) + len(raw) - end, len(text), b"JSON")
    (tmp_path / "a.glb").write_bytes(head + text + raw[end:])
    with pytest.raises(ValueError, match=message):
        load(tmp_path / "a.glb")


@pytest.mark.parametrize("name", [*CLOUDS[:5], "binary.stl"])
def test_a_header_that_claims_a_billion_allocates_nothing(tmp_path, name):
    raw = (file := write(tmp_path, name)).read_bytes()
    claim = raw[:80] + struct.pack("<I", 10**9) + raw[84:]
    file.write_bytes(claim if name in MESHES else raw.replace(b" 60\n", b" 1000000000\n"))
    tracemalloc.start()
    with pytest.raises(ValueError, match="header gives 1,000,000,000"):
        load(file)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6


def test_nan_points_are_left_out_but_nan_triangles_are_refused(tmp_path):
    np.savetxt(tmp_path / "a.xyz", points := np.vstack([[np.nan, 0, np.inf], POINTS]))
    with pytest.warns(UserWarning, match="1 of 61 points"):
        assert np.array_equal(load(tmp_path / "a.xyz").boxes, cover(POINTS))
    with pytest.raises(ValueError, match="corner that is NaN"):
        cover(points, MESH.faces)
    with pytest.raises(ValueError, match="not among the file's 60"):
        cover(POINTS, -MESH.faces)


def test_millimetres_are_noticed_and_can_be_scaled(tmp_path):
    for factor in (1e3, 1e4):
        np.savetxt(file := tmp_path / "a.xyz", POINTS * factor)
        with pytest.raises(ValueError, match=r"millimetres, give scale=0\.001"):
            load(file, bounds=None)
        with pytest.warns(UserWarning, match=r"far outside the bounds: .* scale=0\.001"):
            load(file)
    assert inside(POINTS, load(file, scale=1e-4).boxes, 1e-12).all()
    assert not len(load(file, scale=1).boxes)
    assert np.array_equal(cover(np.vstack([POINTS, [9e3, 0, 0]])), cover(POINTS))  # A stray point.


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"resolution": 0.001}, "cells of 0.001 m, past the limit .* coarser resolution"),
        ({"resolution": 0}, "resolution must be from"),
        ({"resolution": float("nan")}, "resolution must be finite"),
        ({"unknown": "blocked"}, "unknown .* does not apply to .xyz"),
        ({"bounds": [[4, 4, 4], [5, 5, 5]]}, "all outside the bounds"),
        ({}, "limit of 50 boxes: give a coarser resolution"),
    ],
)
def test_bad_settings_are_refused(tmp_path, monkeypatch, settings, message):
    monkeypatch.setattr(grid, "MAX_BOXES", 50)
    with pytest.raises(ValueError, match=message):
        load(write(tmp_path, "a.xyz"), **settings)
