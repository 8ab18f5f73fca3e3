"""Threads that run one kernel together, once per step.

numba's own thread pools are not safe beside `fork` or torch's pool, and a kernel that uses one
compiles a second time. Kernels release the GIL, so Python's threads do as well.
"""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any


class Crew:
    """The calling thread and `helpers` more, which start on first use."""

    def __init__(self, helpers: int) -> None:
        self._helpers = helpers
        self._pool: ThreadPoolExecutor | None = None
        self._process = -1

    def run(self, kernel: Callable[..., None], calls: Sequence[tuple[Any, ...]]) -> None:
        """Call the kernel with each tuple of arguments, and wait for all."""
        if not self._helpers:
            return kernel(*calls[0])
        if self._pool is None or self._process != os.getpid():  # Threads do not survive a fork.
            self._pool, self._process = ThreadPoolExecutor(self._helpers), os.getpid()
        futures = [self._pool.submit(kernel, *call) for call in calls[1:]]
        try:
            kernel(*calls[0])
        finally:
            for future in futures:
                future.result()

    def close(self) -> None:
        """Stop the threads."""
        if self._pool is not None:
            self._pool.shutdown()
            self._pool = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Crew, (self._helpers,)
