"""The online rules of a grid set."""

from typing import Any

import numpy as np

from shields.arrays import Array
from shields.compiled import kernel


def pack(subsystem: Any, safe: Any, period: float, speed: float) -> Array:
    return np.zeros(0)


def scratch_size(subsystem: Any, safe: Any) -> int:
    return 0


@kernel
def holds(packed: Array, error: Array, work: Array) -> bool:
    return False


@kernel
def restrict(
    packed: Array, error: Array, velocity: Array, control: Array, always: bool, work: Array
) -> bool:
    return False


@kernel
def roomiest(packed: Array, error: Array, control: Array, velocity: Array, work: Array) -> None:
    pass
