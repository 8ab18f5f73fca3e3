"""The thread pool, whose threads share out a range of indices inside a kernel.

numba's own thread pools are not safe beside `fork` or torch's pool, and a kernel that uses one
compiles a second time. Kernels release the GIL, so Python's threads do as well.
"""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numba.extending import intrinsic

from shields.arrays import Array
from shields.compiled import inlined

_NEXT, _END, _FEWEST = range(3)  # Columns of the shares.
_ROW = 16  # Integers in a row, so that no two threads count on one cache line.


@intrinsic
def _fetch_and_add(_: Any, row: Any, amount: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        first = context.make_array(row)(context, builder, operands[0]).data
        return builder.atomic_rmw("add", first, operands[1], "monotonic")

    return row.dtype(row, row.dtype), emit


@inlined
def next_range(shares: Array, thread: int) -> tuple[int, int]:
    """A range of indices that no other thread has; it is empty when none is left.

    A thread that is through its own share helps with the others, and ranges get ever shorter. So
    one that wakes late or has a slower core does not hold up the rest.
    """
    for turn in range(len(shares)):
        share = shares[(thread + turn) % len(shares)]
        length = max((share[_END] - share[_NEXT]) // len(shares), share[_FEWEST])
        first = _fetch_and_add(share, length)
        if first < share[_END]:
            return first, min(first + length, share[_END])
    return 0, 0


class ThreadPool:
    """The calling thread and as many more as make `threads`, which start on first use.

    They share out `count` indices, at least `fewest` at a time.
    """

    def __init__(self, threads: int, count: int, fewest: int = 1) -> None:
        edges = count * np.arange(threads + 1) // threads
        self._shares = np.zeros((threads, _ROW), np.int64)
        self._shares[:, _NEXT], self._shares[:, _END] = edges[:-1], edges[1:]
        self._shares[:, _FEWEST] = fewest
        self._pool: ThreadPoolExecutor | None = None
        self._process = -1

    def run(self, kernel: Callable[..., None], spaces: Sequence[Any], *arguments: Any) -> None:
        """Call `kernel(shares, thread, spaces[thread], *arguments)` on every thread, and wait."""
        shares = self._shares.copy()
        if len(spaces) == 1:
            return kernel(shares, 0, spaces[0], *arguments)
        own, *others = ((shares, thread, space, *arguments) for thread, space in enumerate(spaces))
        if self._pool is None or self._process != os.getpid():  # Threads do not survive a fork.
            self._pool, self._process = ThreadPoolExecutor(len(others)), os.getpid()
        futures = [self._pool.submit(kernel, *call) for call in others]
        try:
            kernel(*own)
        finally:
            for future in futures:
                future.result()

    def close(self) -> None:
        """Stop the threads."""
        if self._pool is not None:
            self._pool.shutdown()
            self._pool = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_pool": None}
