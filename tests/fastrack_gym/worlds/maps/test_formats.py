"""What a mesh's or a cloud's file holds is covered, or the file is refused."""

import struct

import numpy as np
import pytest

pytestmark = pytest.mark.filterwarnings("error")
CORNERS = np.float32([[0, 0, 0], [1, 0, 0], [0, 0, 1], [0, 5, 0], [1, 5, 0], [0, 5, 1]])
NEAR, FAR, BETWEEN = [0.2, 0, 0.2], [0.2, 5, 0.2], [0, 2.5, 0]
ROWS = ["{:g} {:g} {:g}\n".format(*corner) for corner in CORNERS]
OBJ = ("v " + "v ".join(ROWS) + "f 1 2 3\n").encode()
NOT_READ = r"(is|are) not read"


@pytest.mark.parametrize(
    "content",
    [
        OBJ + b"# from C:\\scans\\\nf 4 5 6",
        OBJ + b"f 1 2 3 # C:\\\nf 4 5 6",
        *(OBJ + word + " 机の表\nf 4 5 6".encode("shift_jis") for word in (b"g", b"o", b"usemtl")),
        OBJ + b"g wall \\\n  wall_2\nf 4 \\ \n5\\\n 6 \\",
        OBJ + b"f\\\n4 5 6",
        OBJ + b"# and so on\x85 12\nFO 4/1 5/1 6/1",
        b"\xef\xbb\xbf" + OBJ + b"# caf\xe9\n\xef\xbb\xbff 4 5 6",
        (OBJ.decode() + "# \ud800\nf 4 5 6").encode("utf-16", "surrogatepass"),
        OBJ + b"o scan\nv 0,2 5 0,2",
        OBJ + b"vt 0 1\nvn 0 1 0\ns 1\nlod 5\nmade by hand\nf 4 5 6",
    ],
    ids=range(12),
)
def test_no_obj_line_hides_another(load, blocked, content):
    assert blocked(load(".obj", content), NEAR, FAR, BETWEEN) == [True, True, False]


@pytest.mark.parametrize(
    "line",
    ["surf 0 1 0 1 4 5 6", "curv 0 1 4 5", "bzp 4 5 6", "call b.obj", "csh ls", "f4 5 6", "4 5 6"],
)
def test_an_obj_statement_that_may_hold_a_shape_is_refused(load, line):
    with pytest.raises(ValueError, match=f"line 8: .*{NOT_READ}"):
        load(".obj", OBJ + line.encode())


def test_many_vertices_in_no_face_are_a_scan(load, blocked):
    with pytest.warns(UserWarning, match="203 of 206 vertices belong to no face"):
        assert all(blocked(load(".obj", OBJ + 200 * b"v 0.2 5 0.2\n"), NEAR, FAR))


def ply(binary, *elements):
    """CORNERS, and elements: each a name, its properties, and rows of integers."""
    head = f"ply\nformat {'binary_little_endian' if binary else 'ascii'} 1.0\nelement vertex 6\n"
    head += "".join(f"property float {axis}\n" for axis in "xyz")
    body = CORNERS.tobytes() if binary else "".join(ROWS).encode()
    for name, properties, rows in elements:
        head += f"element {name} {len(rows)}\n" + "".join(f"property {p}\n" for p in properties)
        for row in rows:
            body += np.int32(row).tobytes() if binary else f"{' '.join(map(str, row))}\n".encode()
    return f"{head}end_header\n".encode() + body


LIST = "list int int vertex_indices"
FACE = "face", [LIST], [[3, 0, 1, 2]]


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize(
    ("elements", "expected"),
    [
        ([FACE, ("edge", ["int red", "int vertex2", "int vertex1"], [[9, 0, 3]])], "1011"),
        ([FACE, ("edge", [LIST], [[3, 1, 0, 3], [2, 1, 2]])], "1011"),
        ([("edge", ["int vertex1", "int vertex2"], [[1, 2]])], "0001"),
        ([("tristrips", [LIST], [[7, 0, 1, 2, -1, 3, 4, 5]])], "1101"),
        ([FACE, ("face", [LIST], [[3, 3, 4, 5]])], "1101"),
        ([("face", ["list int int uv", LIST], [[1, 7, 3, 0, 1, 2], [0, 3, 3, 4, 5]])], "1101"),
        ([("material", ["int index"], [[1]]), FACE], "1000"),
    ],
)
def test_ply_elements_are_read_in_any_order(load, blocked, binary, elements, expected):
    found = blocked(load(".ply", ply(binary, *elements)), NEAR, FAR, BETWEEN, CORNERS[3])
    assert found == [mark == "1" for mark in expected]


@pytest.mark.parametrize(
    "element",
    [
        ("sphere", ["int x", "int y", "int z", "int radius"], [[0, 5, 0, 1]]),
        ("cell", ["list int int face_indices"], [[1, 0]]),
        ("edge", ["int from", "int to"], [[0, 3]]),
        ("triangle", ["int v1", "int v2", "int v3"], [[3, 4, 5]]),
        ("vertex", ["int x", "int y", "int z"], [[0, 5, 0]]),
    ],
)
def test_a_ply_element_that_may_hold_a_shape_is_refused(load, element):
    with pytest.raises(ValueError, match=NOT_READ):
        load(".ply", ply(False, FACE, element))


def solid(rows, gap, name="s"):
    words = [f"solid {name}", "facet normal 0 1 0", "outer loop"]
    words += [f"vertex {row.strip()}" for row in rows]
    return gap.join([*words, "endloop", "endfacet", f"endsolid {name}"]) + gap


@pytest.mark.parametrize("gaps", ["\n ", " \n", "  ", "\t\n"])
@pytest.mark.parametrize("name", ["", "solid facet vertex 1"])
def test_line_ends_and_names_hide_no_stl_facet(load, blocked, gaps, name):
    world = load(".stl", solid(ROWS[:3], gaps[0], name) + solid(ROWS[3:], gaps[1], name))
    assert blocked(world, NEAR, FAR, BETWEEN) == [True, True, False]


def test_stl_facets_of_four_and_two_vertices_are_not_two_triangles(load):
    with pytest.raises(ValueError, match=NOT_READ):
        load(".stl", solid(ROWS[:4], "\n") + solid(ROWS[4:], "\n"))


def pcd(fields, more="", count="1 1 1 1 1"):
    head = f"#.PCD\nFIELDS {fields}\nSIZE 4 4 4 4 4\nTYPE F F F F F\nCOUNT {count}\nWIDTH 6\n{more}"
    return f"{head}DATA binary\n".encode() + np.pad(CORNERS, [(0, 0), (0, 2)]).tobytes()


def test_a_pcd_s_other_fields_do_not_matter_but_its_viewpoint_may(load, blocked):
    pytest.importorskip("pypcd4")
    for names in ("Range_(m) ring", "Intensité à", "_ _", "ring ring", "return number #2"):
        assert all(blocked(load(".pcd", pcd(f"X Y Z {names}")), *CORNERS))
    with pytest.warns(UserWarning, match="VIEWPOINT .* is not read"):
        assert all(
            blocked(load(".pcd", pcd("x y z a b", "VIEWPOINT 1e-1 0 0 1 0 0 0\n")), *CORNERS)
        )
    for content in (pcd("x y z x y"), pcd("x y z a b", count="2 1 1 1 1")):
        with pytest.raises(ValueError, match=NOT_READ):
            load(".pcd", content)


POINTS = np.random.default_rng(0).uniform(-3, 3, (30, 3)).round(3)


def rows(form):
    return "".join(form.format(*point, i=at) + "\n" for at, point in enumerate(POINTS))


@pytest.mark.parametrize(
    ("suffix", "text"),
    [
        (".txt", "//X Y Z R G B\n" + rows("{} {} {} 9 9 9")),
        (".asc", "//X,Y,Z,Scalar field\n30\n" + rows("{},{},{},1")),
        (".CSV", '"Points:0","Points:1","Points:2"\n' + rows("{},{},{}")),
        (".csv", ",z,label,x (m),y (m)\n" + rows('{i},{2},"a, b",{0},{1}')),
        (
            ".csv",
            "Point;Northing;Easting;Elevation;Code\n"
            + rows("P{i};{1};{0};{2};oak 2").replace(".", ","),
        ),
        (".tsv", "r\tg\tb\tx\ty\tz\n" + rows("1\t\t3\t{}\t{}\t{}")),
        (".pts", "30\n" + rows("{} {} {} -1200 9 9 9")),
        (
            ".pts",
            "10\n"
            + "".join(rows("{} {} {} 0").splitlines(True)[:10])
            + "30\n"
            + rows("{} {} {} 0"),
        ),
        (".xyzrgb", "# x y z and colours\n" + rows("{} {} {} 0.5 0.5 0.5")),
        (".xyzn", "# columns: nx ny nz x y z\n" + rows("0 0 1 {} {} {}")),
        (".xyz", rows("{}, {};{} // seen")),
    ],
    ids=range(11),
)
def test_text_clouds_as_their_tools_write_them(load, blocked, suffix, text):
    world = load(suffix, text)
    assert all(blocked(world, *POINTS)) and len(world.boxes) == len(POINTS)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("posX,posY,posZ,halfSizeX,halfSizeY,halfSizeZ\n" + rows("{},{},{},1,1,1"), NOT_READ),
        ("xmin,ymin,zmin,xmax,ymax,zmax\n" + rows("{},{},{},4,4,4"), NOT_READ),
        ("lat,lon,alt\n" + rows("{},{},{}"), NOT_READ),
        ("x,y,z,x,y,z\n" + rows("{},{},{},0,0,0"), NOT_READ),
        (rows("{i},{},{},{},TREE"), NOT_READ),
        ("ncols 3\nnrows 30\ncellsize 1\n" + rows("{} {} {}"), NOT_READ),
        ("time,x,y\n" + rows("{},{},{}"), "does not name all"),
        ("time,tag.x,tag.y,tag.z\n" + rows("0.5,{},{},{}"), "does not name all"),
        ("id,y,x,z\n" + rows("{},{},{}"), "4 names for 3 columns"),
        ("#DIV/0!,2,3\n" + rows("{},{},{}"), "three numbers"),
        ("31\n" + rows("{} {} {}"), "cut off"),
        ("431,250.5 5,411,730.5 310.0\n", "three numbers"),
    ],
    ids=range(12),
)
def test_rows_that_are_not_plainly_points_are_refused(load, text, message):
    with pytest.raises(ValueError, match=message):
        load(".csv", text)


def survey(folder, suffix, version="1.2", wkt=None):
    laspy = pytest.importorskip("laspy")
    data = laspy.create(point_format=6 if version == "1.4" else 3, file_version=version)
    data.header.scales = [0.001] * 3
    data.x, data.y, data.z = POINTS.T
    if wkt:
        data.vlrs.append(laspy.vlrs.known.WktCoordinateSystemVlr(wkt))
    data.write(folder / f"survey{suffix}")
    return (folder / f"survey{suffix}").read_bytes()


@pytest.mark.parametrize("suffix", [".las", ".laz"])
def test_a_survey_is_read_whole_and_in_metres_or_not_at_all(load, blocked, tmp_path, suffix):
    for version in ("1.4", "1.2"):
        raw = survey(tmp_path, suffix, version)
        assert all(blocked(load(suffix, raw), *POINTS))
    for cut in (50, 230, len(raw) - 34, len(raw) // 2):
        with pytest.raises(ValueError, match="cut off"):
            load(suffix, raw[:cut])
    for at, claim in ((107, 0), (107, 10**9), (100, 10**9)):  # Of points, and of records.
        with pytest.raises(ValueError, match=r"header|limit"):
            load(suffix, raw[:at] + struct.pack("<I", claim) + raw[at + 4 :])
    with pytest.raises(ValueError, match=NOT_READ):
        load(suffix, survey(tmp_path, suffix, wkt='GEOGCS["WGS 84"]'))
    with pytest.warns(UserWarning, match="in feet"):
        load(suffix, survey(tmp_path, suffix, wkt='PROJCS["a",GEOGCS["b"],UNIT["US survey foot"]]'))
