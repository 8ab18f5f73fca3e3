"""`FreeSpace`: the map, for a program that has a real lidar or depth camera."""

import math
import threading
import warnings
from typing import Any

import numpy as np

from shields.arrays import Array, finite
from shields.sensing import contact  # noqa: F401  It lets the shield ask the map.
from shields.sensing.cell_map import CellMap, checked_box, point_rows, unknown_map, window_shape
from shields.sensing.clearance import RangeImage, make_range_image
from shields.sensing.depth import FROM_OPTICAL, checked_depth, pinhole, read_depth
from shields.sensing.freeing import Trust
from shields.sensing.lidar import Lidar, fill_missing, read_scan
from shields.sensing.limits import (
    MAX_COORDINATE,
    MAX_RANGE,
    check_metres,
    checked_sight,
    rigid_pose,
    within,
)
from shields.sensing.projection import Projection, steepest_ray
from shields.sensing.update import add_image, follow, make_scratch, set_box, was_emptied

SENSORS = 4  # Work space is kept for so many different sensors.


class FreeSpace:
    """A map of the space that is known to be empty. Give it to the shield in place of boxes.

    No free cell touches an obstacle, if obstacles stand still and the settings below are true. The
    map follows the sensor, and what it leaves behind becomes unknown again. Any thread may add to
    it while others read. A call that raises an error changes nothing.

    Args:
        resolution: The edge of a cell, in metres.
        noise: The most that a return errs, in metres: in range for a lidar, in depth for a camera.
        thickness: Obstacles are made of cubes or balls that are at least this many metres across.
            Space is freed only as far out as such a ball cannot fall between the rays.
        position_error: The furthest that a sensor is from where its pose says, in metres.
        angle_error: The most that a ray is turned from where the pose says, in degrees.
        standoff: Metres to stop short of each return, beyond the noise. The proof needs none, but
            real scenes hold returns that err by more, and things that sway or walk.
        extent: How far from the sensor it remembers, in metres: one number, or one for each axis.
    """

    def __init__(
        self,
        resolution: float = 0.15,
        noise: float = 0.03,
        *,
        thickness: float = 0.3,
        position_error: float = 0.0,
        angle_error: float = 0.0,
        standoff: float = 0.1,
        extent: Any = 15.0,
    ) -> None:
        resolution = within(resolution, "resolution", 1e-9, 100)
        self._noise = within(noise, "noise", 0, 10)
        self._short = self._noise + within(standoff, "standoff", 0, 10)
        self._thickness = within(thickness, "thickness", 1e-3, 100)
        self._position_error = within(position_error, "position_error", 0, 10)
        self._angle_error = math.radians(within(angle_error, "angle_error", 0, 30, "degrees"))
        extent = finite(
            extent, (3,) if isinstance(extent, list | tuple) else np.shape(extent), "extent"
        )
        if extent.shape not in ((), (3,)):
            raise ValueError(f"extent must be one number or three, not {extent.tolist()!r:.80}")
        extents = [within(each, "extent", resolution, MAX_RANGE) for each in extent + np.zeros(3)]
        self._cells = unknown_map(resolution, window_shape(resolution, np.array(extents)))
        self._cells.corner[:] = -(np.array(self._cells.blocks.shape[:3]) // 2)
        self._start_work()

    def _start_work(self) -> None:
        self._writing, self._scratch = threading.Lock(), make_scratch()
        self._images: dict[tuple[float, ...], RangeImage] = {}

    def __getstate__(self) -> dict[str, Any]:
        work = "_writing", "_scratch", "_images"
        return {name: value for name, value in vars(self).items() if name not in work}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._start_work()

    @property
    def resolution(self) -> float:
        """The edge of a cell, in metres."""
        return self._cells.resolution

    def snapshot(self) -> CellMap:
        """The map as it is now. Later scans do not change it, and neither may you."""
        return self._cells

    def is_free(self, points: Any) -> Array:
        """(n,): whether each of (n, 3) points lies in a cell that is known to be empty."""
        return self._cells.is_free(points)

    def clear(self, box: Any) -> None:
        """Take your word that a box is empty, such as the place of take-off.

        Args:
            box: (2, 3): its low and high corners. The cells that lie wholly in it become free,
                whatever hits they held. The map moves to a box that is wholly beyond its `extent`,
                as for a new flight, and otherwise takes only the part that it can hold.
        """
        box = checked_box(box, "the box")
        within(np.abs(box).max(), "the box's distance from the origin", 0, MAX_COORDINATE)
        with self._writing:
            cells = self._cells.copy()
            apart = (box[1] <= cells.window[0]) | (box[0] >= cells.window[1])
            if apart.any() or not cells.version:
                follow(cells, *box.mean(axis=0))
            set_box(cells, box, True)
            self._cells = cells

    def add_scan(self, points: Any, lidar: Lidar, pose: Any) -> None:
        """Add one turn of a lidar.

        Args:
            points: (n, 3): the returns, in metres in the lidar's frame, in any order. Points that
                are zero, NaN or infinite are no returns.
            lidar: The lidar.
            pose: (4, 4): lidar to world, at the time of the scan.
        """
        if not isinstance(lidar, Lidar):
            raise TypeError(f"lidar must be a Lidar, not {lidar!r:.60}")
        pose, turned = rigid_pose(pose)
        projection, clear, missing, hits = read_scan(
            lidar, point_rows(points, "the points"), self._short
        )
        if not (clear >= 0).any():
            return
        trust = self._trust(self._noise, lidar.least_range, lidar.range, lidar.holes, turned)
        with self._writing:
            if lidar.no_return == "free" and self._nothing_is_too_near(projection, pose, trust):
                fill_missing(projection, clear, missing, max(lidar.range - self._short, 0.0))
            image = self._image(projection)
            image.minima[0] = clear
            self._add(projection, image, hits, trust, pose)

    def add_depth(
        self,
        depth: Any,
        intrinsics: Any,
        pose: Any,
        range: float = 5.0,
        *,
        least_range: float = 0.1,
        holes: float = 0.1,
        no_return: str = "unknown",
    ) -> None:
        """Add one frame of a pinhole depth camera, whose x is right, y down and z forward.

        Args:
            depth: (rows, columns): metres along the optical axis. Zero, NaN and infinity are no
                returns.
            intrinsics: (fx, fy, cx, cy), in pixels.
            pose: (4, 4): camera to world, at the time of the frame.
            range: Nothing at a greater depth is freed or marked as a hit. Metres.
            least_range: Lesser depths are dropped, and nothing nearer is freed. Metres.
            holes: The widest patch of missing returns that is bridged, in metres. Even so, it is
                bridged only as far out as no obstacle of the map's `thickness` could hide in it.
            no_return: "free" is your word that +infinity means nothing within the range, as in
                ROS. Zero, NaN and -infinity free nothing even then.
        """
        range, least_range, holes, no_return = checked_sight(range, least_range, holes, no_return)
        (pose, turned), depth = rigid_pose(pose), checked_depth(depth)
        if not depth.size:
            return
        projection, pose = pinhole(intrinsics, *depth.shape), pose @ FROM_OPTICAL
        check_metres(depth.ravel()[:: depth.size // 4000 | 1], range, "the depth")
        noise = self._noise * steepest_ray(projection)
        trust = self._trust(noise, least_range, range, holes, turned)
        with self._writing:
            free = no_return == "free" and self._nothing_is_too_near(projection, pose, trust)
            image, hits = self._image(projection), np.empty((3, depth.size), np.float32)
            clear = image.minima[0]
            read_depth(projection, depth, self._short, least_range, range, free, clear, hits)
            if clear.max() >= 0:
                self._add(projection, image, hits, trust, pose)

    def _trust(self, noise: float, near: float, far: float, holes: float, turned: float) -> Trust:
        errors = noise, self._position_error, self._angle_error + turned
        return Trust(*errors, self._thickness, near, far, holes)

    def _nothing_is_too_near(self, projection: Projection, pose: Array, trust: Trust) -> bool:
        """A thing within the least range gives no return either, so that space must be known."""
        half = trust.least_range * steepest_ray(projection) + trust.position_error + trust.noise
        if not trust.least_range or was_emptied(self._cells, tuple(pose[:3, 3]), (half,) * 3):
            return True
        warnings.warn(
            "no_return='free' frees nothing until the space within the least range is known to be "
            "empty: clear a box around the sensor",
            stacklevel=3,
        )
        return False

    def _image(self, projection: Projection) -> RangeImage:
        key = projection.rows, projection.columns, projection.row_scale, projection.column_scale
        if key not in self._images:
            if len(self._images) >= SENSORS:
                self._images.clear()
            self._images[key] = make_range_image(projection)
        return self._images[key]

    def _add(
        self, projection: Projection, image: RangeImage, hits: Array, trust: Trust, pose: Array
    ) -> None:
        """Change a copy and then put it in place, so that no reader sees half a scan."""
        cells = self._cells.copy()
        cells.pose[:] = pose
        add_image(cells, projection, image, hits, trust, self._scratch)
        self._cells = cells
