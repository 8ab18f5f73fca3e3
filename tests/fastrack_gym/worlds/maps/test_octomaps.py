import numpy as np
import pytest
from octree import occupied_leaves

from fastrack_gym import World

pytestmark = pytest.mark.filterwarnings("error")
CORRIDOR = [-5, 0.6, 1], [25, 0, 1]
# From the origin, a cube of 2 m: voxels 0 and 7 are free, 1 is occupied, and the rest unknown.
TREE = b"\x00\xc0" + 14 * b"\x03\x00" + b"\x09\x40"
SMALL = b"# Octomap OcTree binary file\nid OcTree\nsize 19\nres 1\ndata\n" + TREE
ENDS = [0.5, 0.5, 0.5], [0.4, 0.5, 0.5]


def volume(world):
    return np.diff(world.boxes, axis=1).prod(axis=2).sum()


def voxels(boxes, bounds, edge):
    """How many of the boxes hold each voxel."""
    counts = np.zeros(np.rint((bounds[1] - bounds[0]) / edge).astype(int), np.int8)
    for low, high in np.rint((boxes - bounds[0]) / edge).astype(int).tolist():
        counts[*map(slice, low, high)] += 1
    return counts


@pytest.mark.parametrize(
    ("number", "occupied"), [*enumerate([89.640, 85.293, 97.951, 90.940, 87.449])]
)
def test_a_forest_has_the_volume_that_octomap_gives(maps, number, occupied):
    trial = np.loadtxt(maps / "start_and_end.csv", delimiter=",")[100 * number]
    world = World.load(maps / f"forest{number}.bt", trial[2:5], trial[5:])
    assert volume(world) == pytest.approx(occupied, abs=1e-3)
    assert world.bounds.tolist() == [[-5, -5, 0], [5, 5, 5]]


def test_the_corridor_is_its_voxels_in_few_boxes_and_can_be_saved(maps, tmp_path):
    free = World.load(maps / "geb079.bt", *CORRIDOR, unknown="free")
    leaves = occupied_leaves(maps / "geb079.bt")
    assert len(leaves) == 143_729 and len(free.boxes) < len(leaves) / 5
    assert np.array_equal(voxels(free.boxes, free.bounds, 0.08), voxels(leaves, free.bounds, 0.08))
    assert volume(free) == pytest.approx(95.065, abs=1e-3)
    assert volume(World.load(maps / "geb079.bt", *CORRIDOR)) == pytest.approx(1331.678, abs=2e-3)
    free.save(tmp_path / "saved.json")
    assert World.load(tmp_path / "saved.json") == free
    coarse = World.load(maps / "geb079.bt", *CORRIDOR, unknown="free", resolution=0.2)
    around = np.array([[-8, -7.6, -0.4], [31, 7.6, 2.8]])
    assert (voxels(coarse.boxes, around, 0.04) >= voxels(free.boxes, around, 0.04)).all()
    assert len(coarse.boxes) < len(free.boxes) / 2


def test_unknown_space_is_blocked_unless_freed(tmp_path):
    (file := tmp_path / "SMALL.BT").write_bytes(SMALL)
    assert World.load(file, *ENDS, unknown="free").boxes.tolist() == [[[1, 0, 0], [2, 1, 1]]]
    assert volume(World.load(file, *ENDS)) == 6
    assert volume(World.load(file, *ENDS, bounds=[[-1, 0, 0], [2, 2, 2]])) == 10
    assert volume(World.load(file, *ENDS, scale=2)) == 48
    with pytest.raises(ValueError, match=r"inside obstacle .* \(--unknown free\)"):
        World.load(file, [0.5, 1.5, 0.5], ENDS[1])


@pytest.mark.parametrize(
    ("old", "new", "settings", "message"),
    [
        (b"\x09\x40", b"", {}, "cut off"),
        (b"\x09\x40", b"\x03\x00\x09\x00", {}, "deeper than 16"),
        (b"size 19", b"size 1000000000", {}, "header gives 1,000,000,000 nodes"),
        (b"size 19", b"size 0", {}, "empty"),
        (TREE, TREE + SMALL, {}, "follow the tree are not read"),
        (b"res 1", b"res nan", {}, "resolution must be positive"),
        (b" binary", b"", {}, "not a binary OctoMap"),
        (b"", b"", {"resolution": 0.5}, "finer than the map's 1 m"),
        (b"", b"", {"up": "y"}, "up .* does not apply to .bt"),
        (b"", b"", {"unknown": "open"}, "'blocked' or 'free'"),
        (b"", b"", {"bounds": [[-5e3] * 3, [5e3] * 3]}, "coarser resolution"),
    ],
)
def test_bad_trees_and_settings_are_refused(tmp_path, old, new, settings, message):
    (tmp_path / "bad.bt").write_bytes(SMALL.replace(old, new))
    with pytest.raises(ValueError, match=message):
        World.load(tmp_path / "bad.bt", *ENDS, **settings)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--world small.bt --start 0.5 1.5 0.5 --goal 0.5 0.5 0.5", "--unknown free"),
        ("--world small.bt --resolution 0.5", "finer than"),
        ("--world small.bt --start 0 0 0 --bounds 1 1 1 2 2 2", "outside the bounds"),
        ("--world paper --unknown free", "--unknown) does not apply"),
        ("--resolution 0.2", "--resolution) does not apply"),
        ("--world room.json --up y", "--up) does not apply"),
    ],
)
def test_the_command_passes_its_settings_on(fastrack, tmp_path, options, message):
    (tmp_path / "small.bt").write_bytes(SMALL)
    World.load("open").save("room.json")
    code, _, err = fastrack("eval", *options.split())
    assert code == 2 and message in err


@pytest.mark.parametrize("origin", [[3, -2, 1], [0.25, -1.7, 0.5]])
def test_an_origin_moves_the_voxels_exactly(tmp_path, origin):
    (file := tmp_path / "small.bt").write_bytes(SMALL + b"\n")
    moved = World.load(file, *np.subtract(ENDS, origin), origin=origin)
    assert moved.boxes + origin == pytest.approx(World.load(file, *ENDS).boxes)
    assert moved.bounds + origin == pytest.approx(np.array([[0] * 3, [2] * 3]))
