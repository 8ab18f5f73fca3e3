"""Threads that share out a batch's members, once per step.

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

_NEXT, _END = range(2)  # Columns of the shares.
_ROW = 16  # Integers in a row, so that no two threads count on one cache line.
_HANDFUL = 8


@intrinsic
def _fetch_and_add(_: Any, row: Any, amount: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        first = context.make_array(row)(context, builder, operands[0]).data
        return builder.atomic_rmw("add", first, operands[1], "monotonic")

    return row.dtype(row, row.dtype), emit


@inlined
def claim(shares: Array, thread: int) -> tuple[int, int]:
    """A range of members that no other thread has; it is empty when none is left.

    A thread that is through its own share helps with the others, so that one that wakes late or
    has a slower core does not hold up the step.
    """
    for turn in range(len(shares)):
        share = shares[(thread + turn) % len(shares)]
        first = _fetch_and_add(share, _HANDFUL)
        if first < share[_END]:
            return first, min(first + _HANDFUL, share[_END])
    return 0, 0


class Crew:
    """The calling thread and as many more as make `threads`, which start on first use."""

    def __init__(self, threads: int, members: int) -> None:
        edges = members * np.arange(threads + 1) // threads
        self._shares = np.zeros((threads, _ROW), np.int64)
        self._shares[:, _NEXT], self._shares[:, _END] = edges[:-1], edges[1:]
        self._pool: ThreadPoolExecutor | None = None
        self._process = -1

    def run(self, kernel: Callable[..., None], benches: Sequence[Any], *arguments: Any) -> None:
        """Call `kernel(shares, thread, benches[thread], *arguments)` on every thread, and wait."""
        shares = self._shares.copy()
        own, *others = ((shares, thread, bench, *arguments) for thread, bench in enumerate(benches))
        if not others:
            return kernel(*own)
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
