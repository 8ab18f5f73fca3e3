"""The `fastrack` command."""

import argparse
import io
import sys
import warnings
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

from tqdm import tqdm

from fastrack_gym.cli import evaluate, offline, train


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a subcommand. Exits 0 if all is well, 1 if a check failed, 2 for a user's mistake."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # Users' names may not fit the locale.
        sys.stdout.reconfigure(errors="backslashreplace")
    parser = argparse.ArgumentParser(
        prog="fastrack", description="FaSTrack: safe by precomputation."
    )
    parser.add_argument("--version", action="version", version=version("fastrack-gym"))
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in (evaluate, train, offline):
        module.register(commands)
    options = parser.parse_args(arguments)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _warn
            return int(options.run(options))
    except (ValueError, OSError, ImportError, MemoryError) as error:
        print(f"fastrack: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt as advice:
        print("; ".join(["fastrack: interrupted", *advice.args]), file=sys.stderr)
        return 130


def _warn(message: Any, *_: Any, **__: Any) -> None:
    tqdm.write(f"fastrack: warning: {message}", file=sys.stderr)
