"""Faces are judged by their winding number, which is summed from angles."""

import warnings

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from fastrack_gym.worlds.maps.polygons import triangulate

pytestmark = pytest.mark.filterwarnings("error")
DOORWAY = [(0, 0), (2, 0), (2, 2), (4, 2), (4, 0), (6, 0), (6, 3), (0, 3)]
OUTLINES = {
    "doorway": DOORWAY,
    "dart": [(0, 0), (3, 1), (6, 0), (3, 3)],
    "keyhole": [(0, 0), (6, 0), (6, 3), (0, 3), (0, 0), (2, 1), (2, 2), (4, 2), (4, 1), (2, 1)],
    "touching": [(0, 0), (3, 0), (2, 2), (4, 2), (3, 0), (6, 0), (6, 3), (0, 3)],
    "bow tie": [(0, 0), (6, 3), (6, 0), (0, 3)],
    "repeated corners": [corner for corner in DOORWAY for _ in range(2)],
    "comb": [
        *((x / 2 + dx, z) for x in range(0, 12, 2) for dx, z in [(0, 0), (0.5, 2)]),
        (6, 3),
        (0, 3),
    ],
    **{f"scribble {n}": np.random.default_rng(n).uniform(0, [6, 3], (n, 2)) for n in range(4, 16)},
    **{f"lattice {n}": np.random.default_rng(n).integers(0, [7, 4], (n, 2)) for n in range(5, 16)},
}
PROBES = np.random.default_rng(0).uniform([-0.5, -0.5], [6.5, 3.5], (600, 2))


def winds(outline):
    spokes = np.array(outline) @ [1, 1j] - (PROBES @ [1, 1j])[:, None]
    return np.abs(np.angle(np.roll(spokes, 1, axis=1) / spokes).sum(axis=1)) > np.pi


def under(triangles):
    """Which probes lie in one of the (n, 3, 2) triangles."""
    spokes = triangles @ [1, 1j] - (PROBES @ [1, 1j])[:, None, None]
    turns = (np.roll(spokes, 1, axis=2) * spokes.conj()).imag
    return ((turns > 1e-12).all(axis=2) | (turns < -1e-12).all(axis=2)).any(axis=1)


def triangles_of(points):
    vertices, triangles = triangulate(points, np.arange(len(points)), [len(points)])
    return vertices[triangles]


@pytest.mark.parametrize("name", OUTLINES)
def test_a_flat_face_is_covered_just_where_it_is(name):
    for seed in range(6):
        outline = np.roll(OUTLINES[name], seed, axis=0)[:: (-1) ** seed]
        turn = Rotation.random(random_state=seed).as_matrix() if seed > 1 else np.eye(3)
        shift = [431_250, 5_411_730, 310] if seed == 5 else 0
        back = (triangles_of(np.pad(outline, [(0, 0), (0, 1)]) @ turn + shift) - shift) @ turn.T
        assert np.abs(back[..., 2]).max() < 1e-6
        assert np.array_equal(under(back[..., :2]), winds(outline))


@pytest.mark.parametrize("name", ["doorway", "keyhole", "comb"])
@pytest.mark.parametrize("seed", range(4))
def test_a_warped_face_keeps_its_openings_and_has_no_cracks(name, seed):
    """A line that meets the face's plane well inside it, at any slant, must hit a triangle."""
    rng, outline = np.random.default_rng(seed), np.array(OUTLINES[name], float)
    _, same = np.unique(outline, axis=0, return_inverse=True)
    points = np.column_stack([outline, rng.uniform(-0.2, 0.2, len(outline))[same.ravel()]])
    triangles = triangles_of(points)
    assert np.array_equal(under(triangles[..., :2]), winds(outline))
    for slant in rng.uniform(-1.5, 1.5, (4, 2)):
        seen = under(triangles[..., :2] + triangles[..., 2:] * slant)
        assert seen[winds(outline + points[:, 2:] * slant)].all()


@pytest.mark.parametrize("seed", range(30))
def test_no_line_passes_through_the_outline_of_a_crumpled_face(seed):
    warnings.filterwarnings("ignore", ".*far from flat")
    rng = np.random.default_rng(seed)
    points = rng.uniform([0, 0, -1], [6, 3, 1], (5 + seed // 3, 3))
    triangles = triangles_of(points := points.round() if seed % 2 else points)
    for slant in rng.uniform(-1.5, 1.5, (3, 2)):
        seen = under(triangles[..., :2] + triangles[..., 2:] * slant)
        assert seen[winds(points[:, :2] + points[:, 2:] * slant)].all()


def test_a_folded_face_is_spanned_with_a_warning():
    """A wall with a doorway, and a canopy on it, as one face."""
    wall = np.pad(np.array(DOORWAY, float), [(0, 0), (0, 1)])
    points = np.insert(wall, 7, [[6, 3, 3], [0, 3, 3]], axis=0)
    with pytest.warns(UserWarning, match="far from flat"):
        triangles = triangles_of(points)
    for slant in np.random.default_rng(0).uniform(-1.5, 1.5, (8, 2)):
        seen = under(triangles[..., :2] + triangles[..., 2:] * slant)
        assert seen[winds(points[:, :2] + points[:, 2:] * slant)].all()


@pytest.mark.parametrize("suffix", [".obj", ".ply"])
def test_a_doorway_in_a_file_stays_open_to_the_cell(load, suffix):
    rows = [f"{x} 0 {z}\n" for x, z in DOORWAY]
    text = "v " + "v ".join(rows) + "f 1 2 3 4 5 6 7 8\n"
    if suffix == ".ply":
        text = "ply\nformat ascii 1.0\nelement vertex 8\n"
        text += "".join(f"property float {axis}\n" for axis in "xyz")
        text += "element face 1\nproperty list uchar int vertex_indices\nend_header\n"
        text += "".join(rows) + "8 0 1 2 3 4 5 6 7\n"
    area = np.diff(load(suffix, text).boxes, axis=1)[:, 0, ::2].prod(axis=1).sum()
    assert 14 - 1e-9 <= area <= 14 + 0.1 * 4 + 1e-9  # Each side of the doorway may gain a cell.
