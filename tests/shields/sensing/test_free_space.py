import copy
import pickle
import threading

import numpy as np
import pytest
import recordings
from solids import Solid, camera_rays, freed_volume, lidar_rays, misjudged, random_pose, readings

from shields import FreeSpace, Lidar

LIDAR = Lidar(rows=31, columns=360, elevation=(-15, 15), range=6)
RAYS, LENS, HERE = lidar_rays(LIDAR), (100, 100, 79.5, 59.5), np.eye(4)
recorded = pytest.mark.skipif(not recordings.FOLDER.is_dir(), reason="needs ../shared/data")


def at(*position):
    pose = np.eye(4)
    pose[:3, 3] = position
    return pose


def wall(metres):
    return np.full((120, 160), metres, float)


@recorded
def test_real_frames_free_a_room_that_the_other_frames_find_empty():
    volume, share = recordings.cross_check_kinect((1, 3, 5))
    assert volume >= 15 and share <= 0.001


@recorded
@pytest.mark.parametrize("names", [("target", "source"), ("source", "target")])
def test_a_real_scan_frees_space_that_the_other_finds_empty(names):
    volume, share = recordings.cross_check_lidar(*names)
    assert volume >= 70 and share <= 0.001


def test_a_frame_frees_its_pyramid_and_nothing_else():
    space = FreeSpace(0.05, 0.02, standoff=0.1, extent=4)
    space.add_depth(wall(3), LENS, HERE, least_range=0.5)
    pyramid = (2.85**3 - 0.5**3) / 3 * 1.6 * 1.2
    assert 0.8 * pyramid < freed_volume(space) < pyramid
    points = [[0, 0, 2.77], [1.5, -1, 2], [0, 0, 2.91], [0, 0, 0.45], [0, 0, -1], [1.7, 0, 2]]
    assert space.is_free(points).tolist() == [True, True, False, False, False, False]
    view = space.snapshot().view()
    assert np.allclose(view.pose[:3, 0], [0, 0, 1]) and np.allclose(view.pose[:3, 2], [0, -1, 0])
    assert np.allclose(np.tan([view.azimuth, *view.elevation]), [0.8, -0.6, 0.6])


def test_nothing_beyond_the_range_is_freed_or_struck():
    space = FreeSpace(0.1)
    space.add_depth(wall(4), LENS, HERE, range=2.05)
    space.add_scan(RAYS * 9, LIDAR, at(0, 0, -3))
    points = [[0, 0, 1.95], [0, 0, 2.05], [5.85, 0, -3], [5.95, 1, -3]]
    assert space.is_free(points).tolist() == [True, False, True, False]
    assert not len(space.snapshot().hit_boxes())


@pytest.mark.parametrize("no_return", ["unknown", "free"])
@pytest.mark.parametrize("dead", [0, np.nan, -np.inf, -1])
def test_a_dead_sensor_frees_nothing(dead, no_return):
    space, lidar = FreeSpace(), Lidar(31, 360, (-15, 15), no_return=no_return)
    space.clear([[-0.6] * 3, [0.6] * 3])
    before = space.snapshot()
    for depth in (wall(dead), np.zeros((0, 0)), [], np.zeros((120, 160), np.uint16)):
        space.add_depth(depth, LENS, at(0, 0, 0.1), no_return=no_return)
    for points in (np.full((500, 3), dead if dead != -1 else 0), np.zeros((0, 3)), []):
        space.add_scan(points, lidar, at(0, 0, 0.1))
    assert space.snapshot() is before and freed_volume(space) == pytest.approx(1.2**3)


def test_no_return_is_free_only_on_the_users_word_and_with_nothing_too_near():
    depth, ahead = wall(np.inf), [[0.5, 0, 3], [-0.5, 0, 3]]
    depth[:, :80] = np.nan
    half, trusted = (RAYS * 3)[RAYS[:, 0] < 0], Lidar(31, 360, (-15, 15), no_return="free")
    space = FreeSpace()
    with pytest.warns(UserWarning, match="least range"):
        space.add_depth(depth, LENS, HERE, no_return="free")
        space.add_scan(half, trusted, HERE)
    space.clear([[-0.5] * 3, [0.5] * 3])
    space.add_depth(depth, LENS, HERE)
    space.add_scan(half, LIDAR, HERE)
    assert not space.is_free([*ahead, [3, 0, 0]]).any()
    space.add_depth(depth, LENS, HERE, no_return="free")
    space.add_scan(half, trusted, HERE)
    assert space.is_free([*ahead, [3, 0, 0]]).tolist() == [True, False, True]


def test_a_hit_in_freed_space_blocks_its_cell_until_it_is_cleared():
    space, depth = FreeSpace(0.1, 0.03), wall(4)
    space.add_depth(depth, LENS, HERE)
    depth[:, 100:] = 2.02
    hits = (camera_rays(LENS, 120, 160) * depth.reshape(-1, 1))[depth.ravel() < 3] + 1e-5
    assert space.is_free(hits).mean() > 0.7
    space.add_depth(depth, LENS, at(1e-5, 1e-5, 1e-5))
    assert not space.is_free(hits).any() and space.is_free([[0, 0, 2.02]])[0]
    space.add_depth(wall(4), LENS, HERE)
    assert not space.is_free(hits).any()
    space.clear([[-3, -3, 1], [3, 3, 3]])
    assert space.is_free(hits).all()


def test_hits_that_err_within_the_limits_block_nothing():
    """Or a plan that rests against a freed cell's face would lose its guarantee."""
    rng, box = np.random.default_rng(0), np.array([[-2, -2, -1], [2, 2, 1]])
    space = FreeSpace(0.1, 0.05, position_error=0.04, angle_error=1)
    space.clear(box)
    room = [
        Solid(np.eye(3)[a] * side * (box[1, a] + 9), np.full(3, 9), np.eye(3))
        for a in range(3)
        for side in (-1, 1)
    ]
    for _ in range(10):
        lengths = readings(room, pose := random_pose(rng, 0.5), RAYS) - 0.05
        space.add_scan(RAYS * lengths[:, None], LIDAR, misjudged(rng, pose, 0.04, 1))
    assert freed_volume(space) == pytest.approx(32)


def test_only_whole_cells_are_cleared():
    space = FreeSpace(0.1)
    space.clear([[0.01, 0.3, -0.7], [0.39, 0.6, -0.6]])
    assert freed_volume(space) == pytest.approx(2 * 3 * 1 / 1000)


def test_clearing_moves_the_map_only_for_a_new_flight():
    space, cube = FreeSpace(extent=3), np.array([[-1.0] * 3, [1.0] * 3])
    space.clear(cube + 4.5)
    space.clear([[5, 5, 5], [50, 6, 6]])
    assert space.is_free([[4.5] * 3, [7, 5.5, 5.5], [27, 5.5, 5.5]]).tolist() == [True, True, False]
    space.clear(cube + 80)
    assert space.is_free([[4.5] * 3, [80] * 3]).tolist() == [False, True]


@pytest.mark.parametrize("way", [(1, 0.3, -0.2), (-0.4, -1, 0.5)])
def test_it_follows_the_sensor_and_forgets(way):
    space, start = FreeSpace(extent=4), np.array([5e5, -4e6, 300])
    whole, size = FreeSpace(extent=25), space.snapshot().blocks.nbytes
    for metres in range(20):
        pose = at(*start + metres * np.array(way))
        for each in (space, whole):
            each.add_scan(RAYS * (2 + RAYS[:, :1]), LIDAR, pose)
    near = pose[:3, 3] + np.array([[-4], [4]])
    kept, truth = space.snapshot().states(near)[1], whole.snapshot().states(near)[1]
    assert np.array_equal(kept, truth) and len(np.unique(kept)) == 3
    first = [start + np.array([0.7, 0, 0])]
    assert whole.is_free(first)[0] and not space.is_free(first)[0]
    assert space.snapshot().blocks.nbytes == size


def test_a_reader_sees_whole_scans_while_other_threads_add_them():
    places = [(8 * x, 0, 3 * z) for x in (-1, 0, 1) for z in (-1, 0, 1)]
    alone, space, volumes = FreeSpace(0.125), FreeSpace(0.125, extent=20), set()
    alone.add_scan(RAYS * 3, LIDAR, HERE)

    def write(share):
        for place in share:
            space.add_scan(RAYS * 3, LIDAR, at(*place))

    first = space.snapshot()
    writers = [threading.Thread(target=write, args=[places[i::2]]) for i in range(2)]
    for writer in writers:
        writer.start()
    while any(writer.is_alive() for writer in writers):
        volumes.add(freed_volume(space) / freed_volume(alone))
    assert volumes <= set(range(10)) and freed_volume(space) == 9 * freed_volume(alone)
    assert freed_volume(first) == 0


def test_a_copy_goes_its_own_way():
    space = FreeSpace()
    space.add_depth(wall(2), LENS, HERE)
    for other in (copy.deepcopy(space), copy.copy(space), pickle.loads(pickle.dumps(space))):
        assert freed_volume(other) == freed_volume(space)
        other.add_depth(wall(2), LENS, at(5, 0, 0))
        assert freed_volume(other) > freed_volume(space)


def scan(points=RAYS * 3, lidar=LIDAR, pose=HERE):
    return lambda space: space.add_scan(points, lidar, pose)


def frame(depth=None, lens=LENS, pose=HERE, **settings):
    return lambda space: space.add_depth(
        wall(3) if depth is None else depth, lens, pose, **settings
    )


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (frame(wall(3000)), "millimetres"),
        (frame(wall(800).astype(np.uint16)), "millimetres"),
        (frame(wall(800.0)), "millimetres"),
        (frame(wall(80).astype(np.uint16)), "scale it to metres"),
        (frame(np.ones((120, 160, 3))), "shape"),
        (frame("depth.png"), "must be numbers"),
        (frame(lens=(100, 100, 319.5, 239.5)), "do not fit an image"),
        (frame(lens=(0.6, 0.8, 0.5, 0.5)), "in pixels"),
        (frame(lens=np.eye(3)), r"\(fx, fy, cx, cy\)"),
        (frame(range=0), "range must be"),
        (frame(least_range=6), "less than the range"),
        (frame(no_return=True), "'unknown' or 'free'"),
        (frame(pose=np.diag([1, 1, 1.1, 1])), "not rigid.*scales"),
        (frame(pose=np.diag([1, 1, -1, 1])), "not rigid.*reflection"),
        (scan(pose=at(1, 2, 3).T), "not rigid.*transposed"),
        (scan(pose=at(np.nan, 0, 0)), "pose must be finite"),
        (scan(pose=at(1e30, 0, 0)), "distance from the origin"),
        (scan(pose=np.eye(3)), r"pose must have shape \(4, 4\)"),
        (scan(RAYS * 3000), "millimetres"),
        (scan(RAYS[:, ::-1] * 3), "do not fit the lidar.*elevations"),
        (scan(lidar=Lidar(16, 360, (-15, 15))), "do not fit the lidar.*one return"),
        (scan(lidar=Lidar(31, 180, (-15, 15))), "do not fit the lidar.*one return"),
        (scan(lidar=Lidar(64, 360, (-15, 15))), "do not fit the lidar.*31 rings"),
        (scan(lidar=Lidar(31, 360, (-0.26, 0.26))), "do not fit the lidar.*elevations"),
        (scan(np.ones((9, 4))), r"shape \(n, 3\), not \(9, 4\)"),
        (lambda space: space.clear([[1, 1, 1], [0, 2, 2]]), r"\[low, high\]"),
        (lambda space: space.is_free([1, 2, 3]), "shape"),
        (lambda _: FreeSpace(resolution=0.001), "MB of memory"),
        (lambda _: FreeSpace(resolution=0), "resolution"),
        (lambda _: FreeSpace(noise=-1), "noise"),
        (lambda _: FreeSpace(thickness=np.nan), "thickness"),
        (lambda _: FreeSpace(extent=[5, 5]), "extent"),
        (lambda _: Lidar(rows=1), "rows"),
        (lambda _: Lidar(columns=100.5), "whole number"),
        (lambda _: Lidar(rows=4000, columns=4000), "limit"),
        (lambda _: Lidar(elevation=(10, -10)), "lowest, highest"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(call, words):
    space = FreeSpace(extent=3)
    before = space.snapshot()
    with pytest.raises(ValueError, match=words):
        call(space)
    assert space.snapshot() is before and not before.blocks.any()
