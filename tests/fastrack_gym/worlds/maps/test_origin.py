import json
import re

import numpy as np
import pytest

from fastrack_gym import Mover, World

pytestmark = pytest.mark.filterwarnings("error")
SITE = np.array([431_250.0, 5_411_730.0, 310.0])
POINTS = np.array([[0.05, 0.15, 0.25], [1.05, 0.15, 0.25], [0.05, 2.15, 1.25]])
ROOM = [[-5, -5, -5], [5, 5, 5]]
ENDS = [-4] * 3, [4] * 3


def write(file, points):
    rows = ["{:.3f} {:.3f} {:.3f}\n".format(*point) for point in points]
    if file.suffix in (".las", ".laz"):
        data = pytest.importorskip("laspy").create()
        data.header.offsets, data.header.scales = points[0].round(), [0.001] * 3
        data.x, data.y, data.z = points.T
        data.write(file)
        return file
    axes = "".join(f"property double {axis}\n" for axis in "xyz")
    text = {
        ".csv": "".join(rows),
        ".obj": "v " + "v ".join(rows) + "f 1 2 3",
        ".stl": f"solid\nfacet outer loop vertex {'vertex '.join(rows)}endloop endfacet endsolid",
        ".ply": f"ply\nformat ascii 1.0\nelement vertex 3\n{axes}end_header\n{''.join(rows)}",
        ".pcd": f"FIELDS x y z\nSIZE 8 8 8\nTYPE F F F\nPOINTS 3\nDATA ascii\n{''.join(rows)}",
    }
    file.write_text(text[file.suffix])
    return file


@pytest.mark.parametrize("suffix", [".csv", ".obj", ".stl", ".ply", ".pcd", ".las", ".laz"])
def test_a_georeferenced_map_is_the_local_one_and_the_error_says_how(tmp_path, blocked, suffix):
    for module in {".pcd": ["pypcd4"], ".stl": ["trimesh"]}.get(suffix, ()):
        pytest.importorskip(module)
    settings = {"bounds": ROOM, "resolution": 0.037}
    local = World.load(write(tmp_path / f"local{suffix}", POINTS), *ENDS, **settings)
    file = write(tmp_path / f"site{suffix}", POINTS + SITE)
    assert World.load(file, *ENDS, origin=SITE, **settings) == local
    for wrong in ({}, {"bounds": ROOM}, {"origin": SITE[[1, 0, 2]]}):
        with pytest.raises(ValueError, match="--origin") as error:
            World.load(file, *ENDS, **wrong)
        origin = json.loads(re.search(r"origin=(\[.*?\])", str(error.value))[1])
        world = World.load(file, *ENDS, origin=origin, **settings)
        assert all(blocked(world, *POINTS + SITE - origin))


def test_the_origin_is_in_the_file_s_units_and_axes(tmp_path, blocked):
    file = write(tmp_path / "a.csv", 1000 * POINTS + SITE)
    world = World.load(file, *ENDS, bounds=ROOM, origin=SITE, scale=0.001, up="y")
    assert all(blocked(world, *POINTS[:, [0, 2, 1]] * [1, -1, 1]))


def test_a_list_of_boxes_moves_with_its_ends_and_movers(tmp_path):
    mover = Mover([[0, 1, 1, 1], [2, 2, 1, 1]], [1] * 3, [1] * 3, [[0, 0, 0], [3, np.inf, 3]])
    world = World(ROOM, [[[1, 1, 1], [2, 2, 2]]], *ENDS, [mover])
    parts = {k: (v + SITE).tolist() for k, v in vars(world).items() if k != "movers"}
    far = {"track": (mover.track + np.r_[0, SITE]).tolist()}
    far["region"] = np.nan_to_num(mover.region + SITE).tolist()
    parts |= {"format": "fastrack-world", "version": 2, "movers": [mover.as_lists() | far]}
    (file := tmp_path / "site.txt").write_text(json.dumps(parts))
    assert World.load(file, origin=SITE) == world
    with pytest.raises(ValueError, match=r"origin=\[431250, 5411730, 305\]"):
        World.load(file)
    with pytest.raises(ValueError, match=r"origin .* does not apply"):
        World.load("paper", origin=SITE)


def test_coarse_numbers_and_other_units_do_not_pass_in_silence(load):
    head = "ply\nformat binary_little_endian 1.0\nelement vertex 3\n"
    head += "".join(f"property float {axis}\n" for axis in "xyz") + "end_header\n"
    with pytest.warns(UserWarning, match=r"rounded to 0\.5 m"):
        load(".ply", head.encode() + np.float32(POINTS + SITE).tobytes(), origin=SITE)
    with pytest.warns(UserWarning, match=r"says ft.*scale=0\.3048"):
        load(".csv", "x (ft),y (ft),z (ft)\n1,2,3")


def test_the_command_suggests_an_origin_and_takes_it(fastrack, tmp_path):
    write(tmp_path / "site.csv", POINTS + SITE)
    options = [
        "eval",
        "--world",
        "site.csv",
        "--goal",
        "1",
        "1",
        "1",
        "--start",
        "0.05",
        "0.15",
        "0.25",
    ]
    code, _, err = fastrack(*options)
    assert code == 2 and "--origin 431251 5411731 310" in err
    code, _, err = fastrack(
        *options, "--origin", *map(str, SITE), "--bounds", *map(str, np.ravel(ROOM))
    )
    assert code == 2 and "is inside obstacle" in err
