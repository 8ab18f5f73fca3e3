"""The simulated sensors, against a ray caster that shares no code with them."""

import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from solids import Solid, camera_rays, freed_volume, lidar_rays, random_pose, readings

from fastrack_gym import Camera, Lidar, Mover, Sensor, World
from fastrack_gym.env.scanner import map_of, scan, take_off
from fastrack_gym.env.sensors import find_sensor
from fastrack_gym.streams import seed_streams
from fastrack_gym.worlds.tiles import make_scene

WALLS = np.array([[-7.0, -5, -2], [7, 5, 3]])
DEVICES = Lidar(41, 240, (-30, 50), range=6, least_range=0.8), Camera(80, 50, 87, range=6)


@pytest.fixture(scope="module")
def world():
    rng = np.random.default_rng(0)
    lows = rng.uniform(*WALLS, (60, 3))
    boxes = np.stack([lows, lows + rng.choice([0.3, 1, 4], (60, 3), p=[0.5, 0.4, 0.1])], axis=1)
    clear = ((boxes[:, 0] > 0.6) | (boxes[:, 1] < -0.6)).any(axis=1)
    return World(WALLS, boxes[clear], [0, 0, 0], [0.1, 0, 0])


def solids_of(world):
    outside = [
        WALLS + np.eye(3)[axis] * side * np.ptp(WALLS[:, axis])
        for axis in range(3)
        for side in (-1, 1)
    ]
    return [
        Solid(box.mean(axis=0), np.ptp(box, axis=0) / 2, np.eye(3))
        for box in [*world.boxes, *outside]
    ]


def exact(device, world, pose):
    if isinstance(device, Lidar):
        return readings(solids_of(world), pose, lidar_rays(device, -device.columns / 2))
    focal = 40 / np.tan(np.radians(43.5))
    right, down, ahead = camera_rays((focal, focal, 39.5, 24.5), 50, 80).T
    return readings(solids_of(world), pose, np.column_stack([ahead, -right, -down]))


@pytest.mark.parametrize("device", DEVICES)
def test_readings_are_true_but_for_their_noise_losses_and_ranges(world, device):
    rng, errors, lost = np.random.default_rng(1), [], []
    sensor = Sensor(device, noise=0.05, lost=0.1, thickness=0.3)
    least = getattr(device, "least_range", 0.2)
    for _ in range(6):
        truth = exact(device, world, pose := random_pose(rng, 0.5))
        found = sensor.read(world, pose, rng)
        found = np.linalg.norm(found, axis=1) if isinstance(device, Lidar) else found.ravel()
        assert np.isnan(found[truth < least - 0.05]).all()
        assert not (found[truth > 6.06] < 6).any()
        within = (least + 0.05 < truth) & (truth < 5.95)
        errors += list((found - truth)[within & ~np.isnan(found)])
        lost += list(np.isnan(found[within]))
    assert np.mean(np.abs(errors) > 0.0501) < 1e-4  # A ray may graze an edge, in 32 bits.
    assert np.percentile(errors, [10, 50, 90]) == pytest.approx([-0.04, 0, 0.04], abs=0.002)
    assert np.mean(lost) == pytest.approx(0.1, abs=0.01)


@pytest.mark.parametrize("device", DEVICES)
def test_scans_free_no_obstacle_and_their_poses_err_up_to_the_limits(world, device):
    sensor = Sensor(
        device, noise=0.1, position_error=0.1, angle_error=2, resolution=0.1, thickness=0.3
    )
    rng, scanner, maps = np.random.default_rng(2), sensor.scanner(), sensor.maps(2)
    scene, streams = make_scene(WALLS, world.boxes, world.start, world.goal), seed_streams(rng)
    cells, shifts, turns, space = map_of.py_func(maps, 1), [], [], sensor.free_space()
    take_off(scanner, scene, world.start.copy(), cells)
    site = freed_volume(cells)
    assert 10 < site < 18
    for _ in range(40):
        pose = random_pose(rng, 0.5)
        scan(scanner, scene, pose[:3, 3].copy(), pose[:3, :3].copy(), streams, cells)
        sensor.add(space, sensor.read(world, pose, rng), pose)
        shifts.append(np.linalg.norm(cells.pose[:3, 3] - pose[:3, 3]))
        turns.append(Rotation.from_matrix(cells.pose[:3, :3] @ pose[:3, :3].T).magnitude())
    assert 0.08 < max(shifts) <= 0.1 and 1.6 < np.degrees(max(turns)) <= 2
    assert not any(solid.freed_cells(space) for solid in solids_of(world)[:-6])
    assert not any(solid.freed_cells(cells) for solid in solids_of(world)[:-6])
    assert freed_volume(cells) > 4 * site
    assert freed_volume(space) == pytest.approx(freed_volume(cells), rel=0.2)
    assert not (cells.blocks[..., 0] & cells.blocks[..., 1]).any() and not maps.blocks[0].any()
    take_off(scanner, scene, world.start.copy(), cells)
    assert freed_volume(cells) == site and not len(cells.hit_boxes())


def test_the_default_sensors_are_as_stated():
    lidar, camera = Sensor("lidar"), Sensor("camera").device
    assert lidar.device.elevation == (-45, 45) and lidar.device.range == camera.range == 10
    tall = 2 * np.arctan(np.tan(np.radians(camera.fov / 2)) * camera.height / camera.width)
    assert (camera.fov, round(np.degrees(tall)), lidar.periods(0.02)) == (87, 58, 5)


@pytest.mark.parametrize("device", DEVICES)
def test_settings_survive_json(device):
    sensor = Sensor(device, rate=5, thickness=0.3)
    assert find_sensor(json.loads(json.dumps(sensor.as_dict()))) == sensor


def room(*boxes, **more):
    return World(WALLS, boxes, [0, 0, 0], [1, 0, 0], **more)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: find_sensor("sonar"), "unknown sensor 'sonar'"),
        (lambda: find_sensor({"nois": 1}), "no setting 'nois'"),
        (lambda: Sensor(lost=2), "lost must be from 0 to 1"),
        (lambda: Sensor(resolution=0.005), "memory"),
        (lambda: Sensor().maps(100_000), "GB of memory"),
        (lambda: Sensor(Lidar(4, 20)), "more rays"),
        (lambda: Sensor(Lidar(no_return="free")), "lost=0"),
        (lambda: Sensor(rate=30).periods(0.02), "50 or 25"),
        (lambda: Sensor().check(room([[2, 0, 0], [2.05, 1, 1]])), "obstacle 0 is 0.05 m thick"),
        (
            lambda: Sensor().check(
                room(movers=[Mover([[0, 4, 0, 0], [9, 4, 1, 0]], [1, 1, 1], [1, 1, 1])])
            ),
            "movers",
        ),
    ],
)
def test_what_the_proof_does_not_cover_is_refused(call, words):
    with pytest.raises(ValueError, match=words):
        call()
