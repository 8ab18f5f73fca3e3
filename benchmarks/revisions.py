"""This checkout's speed beside another revision's, by CPU time on one thread.

python benchmarks/revisions.py REVISION [ROW ...] [--repeats N]

The two fly the same seeds in processes of their own, and take short turns. A row is the median of
the turns' ratios, ours over theirs. All the rows take about two minutes, once each side's kernels
are compiled. The revision and its kernels are kept in .revision_cache.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from subprocess import PIPE

import numpy as np
from peer_jobs import ID, OURS, ROOT, Worker, environment

PACKAGES = ("shields", "fastrack_gym")
START = f"""
import time, gymnasium
env = gymnasium.make("{ID}")
env.reset(seed=0)
env.step([0, 0, 0])
print(time.process_time())
"""
# Each row's turns. A start is a new process to its first step, with no kernels cached or with all.
TURNS = dict.fromkeys(OURS, 60) | {"cold-start": 1, "warm-start": 4}


def check_out(revision: str) -> Path:
    """The folder with a git revision's files. A folder that holds a checkout stands for itself."""
    if all(Path(revision, package).is_dir() for package in PACKAGES):
        return Path(revision).resolve()
    git = partial(subprocess.run, cwd=ROOT, capture_output=True, text=True)
    found = git(["git", "rev-parse", "--verify", "--quiet", f"{revision}^{{commit}}"])
    if found.returncode:
        sys.exit(f"{revision!r} is neither a git revision nor a checkout's folder")
    folder = ROOT / ".revision_cache" / (commit := found.stdout.strip())
    if not folder.exists():
        folder.parent.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            archive = Path(scratch, "files.zip")
            git(["git", "archive", "--output", archive, commit, *PACKAGES, "tables"], check=True)
            shutil.unpack_archive(archive, Path(scratch, "files"))
            Path(scratch, "files").rename(folder)
    return folder


def time_starts(checkouts: list[Path], cold: bool) -> list[float]:
    """Seconds of CPU from a new process to its first step. They run at once, sharing the core."""
    with tempfile.TemporaryDirectory() as empty:
        processes = []
        for side, checkout in enumerate(checkouts):
            cache = {"NUMBA_CACHE_DIR": str(Path(empty, str(side)))} if cold else {}
            command, variables = [sys.executable, "-P", "-c", START], environment(checkout) | cache
            processes.append(subprocess.Popen(command, env=variables, stdout=PIPE, stderr=PIPE))
        outputs = [process.communicate() for process in processes]
    for process, (_, errors) in zip(processes, outputs, strict=True):
        if process.returncode:
            sys.exit(errors.decode(errors="replace"))
    return [float(printed.split()[-1]) for printed, _ in outputs]


def time_steps(workers: list[Worker], job: str, first: int) -> list[float]:
    """Seconds of CPU for a step on each side. The side numbered `first` goes first."""
    seconds = {side: workers[side].time(job).cpu for side in (first, 1 - first)}
    return [seconds[0], seconds[1]]


def show(row: str, turns: list[list[float]]) -> None:
    seconds = np.array(turns)
    low, median, high = np.quantile(seconds[:, 0] / seconds[:, 1], [0.25, 0.5, 0.75])
    scale, unit = (1e6, "µs") if row in OURS else (1, "s")
    ours, theirs = (f"{time:,.1f} {unit}" for time in scale * np.median(seconds, axis=0))
    print(f"{row:20}{ours:>13}{theirs:>13}{median:8.3f}  {low:.2f} to {high:.2f}", flush=True)


def main() -> None:
    layout = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=layout)
    parser.add_argument("revision", help="a commit, branch or tag, or a checkout's folder")
    parser.add_argument("rows", nargs="*", help=f"of {', '.join(TURNS)} (default: all)")
    parser.add_argument("--repeats", type=int, default=1, help="take so many times the turns")
    options = parser.parse_intermixed_args()
    if unknown := set(options.rows) - set(TURNS):
        parser.error(f"unknown row {min(unknown)!r}; choose from {', '.join(TURNS)}")
    if options.repeats < 1:
        parser.error("--repeats must be at least 1")
    for library in ("NUMBA", "OMP", "OPENBLAS"):  # A thread that waits would count as work.
        os.environ[f"{library}_NUM_THREADS"] = "1"
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package has bytecode.
    if hasattr(os, "sched_setaffinity"):  # On one core, both sides meet the same disturbances.
        os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
    checkouts = [ROOT, check_out(options.revision)]
    workers = [Worker(checkout) for checkout in checkouts]
    print(f"{'':20}{'ours':>13}{'theirs':>13}{'ratio':>8}  quartiles", flush=True)
    for row in options.rows or TURNS:
        turns = range(TURNS[row] * options.repeats)
        if row in OURS:
            show(row, [time_steps(workers, row, turn % 2) for turn in turns])
        else:
            time_starts(checkouts, cold=False)  # It writes the bytecode, and the kernels.
            show(row, [time_starts(checkouts, cold=row == "cold-start") for _ in turns])


if __name__ == "__main__":
    main()
