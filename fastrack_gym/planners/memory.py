"""A memory of the boxes that have passed out of sensing range, so that dead ends stay known."""

import numpy as np

from fastrack_gym.planners.boxes import gaps_to
from shields.arrays import Array

FORGET = 200.0  # m: a box this far behind is dropped, which bounds the memory.


class BoxMemory:
    """The boxes given now, and those that were within range once and are beyond it now.

    Within range, what is given is the whole truth. The order in which it is given changes nothing.

    Attributes:
        boxes: (count, 2, 3): oldest first.
    """

    def __init__(self) -> None:
        self.boxes = np.zeros((0, 2, 3))
        self._keys: list[bytes] = []
        self._was_near, self._given = np.zeros(0, bool), np.zeros(0, bool)

    def update(self, given: Array, position: Array, reach: float, slack: float) -> Array:
        """Take in the boxes that were sensed within `reach`, from within `slack` of `position`."""
        keys = set((given + 0.0).reshape(-1, 6).view("V48").ravel().tolist())  # -0.0 + 0.0 is 0.0.
        if fresh := sorted(keys.difference(self._keys)):
            self._keys += fresh
            added = np.frombuffer(b"".join(fresh)).reshape(-1, 2, 3)
            self.boxes = np.concatenate([self.boxes, added])
            self._was_near = np.append(self._was_near, np.zeros(len(fresh), bool))
        self._given = np.fromiter(map(keys.__contains__, self._keys), bool, len(self._keys))
        gaps = gaps_to(self.boxes, position)
        self._was_near |= self._given & (gaps <= reach + slack)
        self._keep(self._given | (self._was_near & (gaps > reach - slack) & (gaps < FORGET)))
        return self.boxes

    def forget(self) -> bool:
        """Drop all but the boxes last given. Returns whether there were any others."""
        return self._keep(self._given)

    def _keep(self, kept: Array) -> bool:
        if kept.all():
            return False
        self._keys = [key for key, keep in zip(self._keys, kept.tolist(), strict=True) if keep]
        self.boxes, self._was_near = self.boxes[kept], self._was_near[kept]
        self._given = self._given[kept]
        return True
