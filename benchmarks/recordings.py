"""The real depth frames and lidar scans in ../shared/data/sensors, and what a map makes of them.

The frames are Xiang Gao's (slambook2), and the scans Kenji Koide's (small_gicp).
"""

from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation
from solids import camera_rays, freed_volume

from shields import FreeSpace, Lidar
from shields.arrays import Array

FOLDER = Path(__file__).resolve().parents[2] / "shared" / "data" / "sensors"
KINECT = 518.0, 519.0, 325.5, 253.5
LIDAR = Lidar(rows=32, columns=2200, elevation=(-30.7, 10.7), range=12.0)


def kinect_frame(number: int) -> tuple[Array, Array]:
    """The depth image in metres, and its pose."""
    pixels = (FOLDER / "kinect" / f"{number}.pgm").read_bytes()[-2 * 480 * 640 :]
    row, pose = np.loadtxt(FOLDER / "kinect" / "pose.txt")[number - 1], np.eye(4)
    pose[:3, :3], pose[:3, 3] = Rotation.from_quat(row[3:]).as_matrix(), row[:3]
    return np.frombuffer(pixels, ">u2").reshape(480, 640) / 1000, pose


def lidar_scan(name: str) -> tuple[Array, Array]:
    """The points of "target" or "source", and its pose."""
    body = (FOLDER / "lidar" / f"{name}.ply").read_bytes().split(b"end_header\n", 1)[1]
    pose = np.loadtxt(FOLDER / "lidar" / "T_target_source.txt") if name == "source" else np.eye(4)
    return np.frombuffer(body, "<f4").reshape(-1, 4)[:, :3], pose


def _placed(points: Array, pose: Array) -> Array:
    return np.asarray(points[points.any(axis=1)] @ pose[:3, :3].T + pose[:3, 3])


def cross_check_kinect(used: tuple[int, ...]) -> tuple[float, float]:
    """The m³ that these frames free, and the share of the other frames' points that lie in it."""
    space, points, rays = FreeSpace(resolution=0.1, noise=0.1), [], camera_rays(KINECT, 480, 640)
    for number in range(1, 6):
        depth, pose = kinect_frame(number)
        if number in used:
            space.add_depth(depth, KINECT, pose, range=5.0)
        else:
            points.append(_placed(rays * depth.reshape(-1, 1), pose))
    return freed_volume(space), float(space.is_free(np.vstack(points)).mean())


def cross_check_lidar(used: str, other: str) -> tuple[float, float]:
    """The same for one scan and the other."""
    space, (points, pose) = FreeSpace(resolution=0.1, noise=0.1), lidar_scan(used)
    space.add_scan(points, LIDAR, pose)
    return freed_volume(space), float(space.is_free(_placed(*lidar_scan(other))).mean())
