"""A user's planner in a process of its own, which ends itself when a call takes too long.

The clock is `faulthandler`'s. It is a C thread that needs neither the GIL nor signals, so it stops
compiled code too, on every platform, and even if the evaluation has been killed.
"""

import faulthandler
import importlib
import os
import pickle
import signal
import subprocess
import sys
import time
import traceback
from contextlib import suppress
from functools import reduce
from typing import Any

import numpy as np
from numba.core import event

from fastrack_gym.planners.problem import Problem, checked_path

LOST = "its worker process died, three times"
LATE = "the planner did not return within"


class PlannerError(Exception):
    """Its message is the whole cause."""


def cause(error: BaseException, source: str) -> str:
    """The error, and the last line of the planner's own module that led to it."""
    if isinstance(error, PlannerError):
        return str(error)
    module, where = source.partition(":")[0], ""
    for frame, line in traceback.walk_tb(error.__traceback__):
        if frame.f_globals.get("__name__") == module:
            where = f" ({module}, line {line})"
    return f"{type(error).__name__}: {error!s:.300}{where}"


def find(source: str, folder: str) -> Any:
    """The function or class at `module:name`. The module is looked for in the folder first."""
    module, _, name = source.partition(":")
    sys.path[:] = [folder, *(path for path in sys.path if path != folder)]
    try:
        planner = reduce(getattr, name.split("."), importlib.import_module(module))
    except (Exception, SystemExit) as error:
        raise ValueError(
            f"cannot load the planner {source!r} ({type(error).__name__}: {error}); "
            "give module:name, for a module that is installed or in this folder"
        ) from None
    if not callable(planner):
        raise ValueError(f"the planner {source!r} is not a function or a class")
    return planner


def importable(source: str) -> bool:
    """False for a module that was made in memory, or is the running script."""
    module = source.partition(":")[0]
    return module != "__main__" and bool(getattr(sys.modules.get(module), "__spec__", True))


class Isolated:
    """The `Planner` at `module:name`, with `limit` seconds for each call."""

    def __init__(self, source: str, folder: str, limit: float) -> None:
        self._source, self._folder, self._limit = source, folder, limit
        self._process: Any = None

    def begin(self) -> "Isolated":
        """Start an episode: a planner that is a class is made anew."""
        if self._process is None:
            # Until our own imports are done, the user's files must not shadow them.
            paths = os.pathsep.join(sorted(sys.path, key=lambda path: path == self._folder))
            self._process = subprocess.Popen(
                [sys.executable, "-Puc", f"import {__name__} as own; own.serve()"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | {"PYTHONPATH": paths},
            )
        self((self._source, self._folder, self._limit))
        return self

    def __call__(self, request: Any) -> Any:
        try:
            pickle.dump(request, self._process.stdin)
            self._process.stdin.flush()
            if self._process.stdout.peek(1).startswith(b"T"):  # faulthandler's "Timeout".
                raise PlannerError(f"{LATE} {self._limit:g} s (--planner-timeout)")
            reply = pickle.load(self._process.stdout)
        except BaseException as error:
            self.close(0)
            raise PlannerError(LOST) if isinstance(error, EOFError | OSError) else error from None
        if isinstance(reply, BaseException):
            raise reply
        return reply

    def close(self, patience: float = 5) -> None:
        """End the process, by force after `patience` seconds. `begin` starts another."""
        process, self._process = self._process, None
        if process is not None:
            with suppress(OSError, subprocess.TimeoutExpired):
                process.stdin.close()
                process.wait(patience)
            process.kill()
            process.wait()
            process.stdout.close()


class _Clock(event.Listener):
    """Ends the process when its time is up. It stands still while numba compiles."""

    def __init__(self, replies: Any) -> None:
        self._replies, self._depth, self._left, self._since = replies, 0, np.inf, 0.0

    def set(self, seconds: float) -> None:
        self._left, self._since = seconds, time.monotonic()
        faulthandler.cancel_dump_traceback_later()
        if seconds < np.inf:
            faulthandler.dump_traceback_later(max(seconds, 1e-3), file=self._replies, exit=True)

    def on_start(self, _: Any) -> None:
        if not self._depth:
            self._left -= time.monotonic() - self._since
            faulthandler.cancel_dump_traceback_later()
        self._depth += 1

    def on_end(self, _: Any) -> None:
        self._depth -= 1
        if not self._depth:
            self.set(self._left)


def serve() -> None:
    """Answer an `Isolated` until it hangs up. What the planner prints goes to standard error."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    event.register("numba:compiler_lock", clock := _Clock(replies))
    point, box = np.zeros(3), np.zeros((2, 3))
    Problem(point, point, box, box[None], 0).is_free(point, point)  # Loads it before any timing.
    while requests.peek(1):
        request = pickle.load(requests)
        reply: Any = None
        try:
            if isinstance(request, tuple):
                source, folder, limit = request
                planner = find(source, folder)
                clock.set(limit)
                planner = planner() if isinstance(planner, type) else planner
            else:
                clock.set(limit)
                reply = checked_path(planner(request))
        except KeyboardInterrupt:
            reply = KeyboardInterrupt()
        except BaseException as error:
            reply = PlannerError(cause(error, source))
        clock.set(np.inf)
        with suppress(OSError):  # The evaluation has ended.
            pickle.dump(reply, replies)
            replies.flush()
