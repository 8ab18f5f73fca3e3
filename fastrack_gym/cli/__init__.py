"""The `fastrack` command."""

import io
import signal
import sys
import threading
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.metadata import version
from typing import Any

from tqdm import tqdm

from fastrack_gym.cli import evaluate, export, fit, offline, train
from fastrack_gym.cli.parser import Parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a subcommand. Exits 0 if all is well, 1 if a check or episode failed, 2 for a mistake."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # Users' names may not fit the locale.
        sys.stdout.reconfigure(errors="backslashreplace")
    parser = Parser("fastrack")
    parser.add_argument("--version", action="version", version=version("fastrack-gym"))
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")
    for module in (evaluate, train, export, fit, offline):
        module.register(commands)
    received = [signal.SIGINT.value]
    try:
        with warnings.catch_warnings(), _as_interrupts(received):
            warnings.showwarning = _warn
            options = parser.parse_args(arguments)
            return int(options.run(options))
    except (ValueError, OSError, ImportError, MemoryError) as error:
        print(f"fastrack: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt as advice:
        print("; ".join(["fastrack: interrupted", *advice.args]), file=sys.stderr)
        return 128 + received[-1]


@contextmanager
def _as_interrupts(received: list[int]) -> Iterator[None]:
    """Treat a request to end, or a hang-up, like Ctrl-C, and note its number."""
    deaf_until = 0.0

    def interrupt(number: int, _: Any) -> None:
        nonlocal deaf_until
        if time.monotonic() >= deaf_until:  # A repeated request must not cut the saving short.
            deaf_until = time.monotonic() + 10
            received.append(number)
            raise KeyboardInterrupt

    ours = threading.current_thread() is threading.main_thread()
    numbers = [s for s in signal.Signals if ours and s.name in ("SIGTERM", "SIGHUP", "SIGBREAK")]
    numbers = [s for s in numbers if signal.getsignal(s) == signal.SIG_DFL]  # nohup's stays off.
    try:
        for number in numbers:
            signal.signal(number, interrupt)
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)


def _warn(message: Any, *_: Any, **__: Any) -> None:
    tqdm.write(f"fastrack: warning: {message}", file=sys.stderr)
