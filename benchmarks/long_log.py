"""How the time and the memory of `fastrack fit` grow with a log's length.

python benchmarks/long_log.py [--minutes 2 20]

Each fit runs in a process of its own, on a simulated log at 50 Hz. The whole command's figures hide
much behind the imports and the solver, so the fit alone is given too. Exits with 1 if any grows
more than 1.2 times as fast as the log.
"""

import argparse
import contextlib
import io
import multiprocessing
import resource
import tempfile
import time
import tracemalloc
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from scipy import signal
from scipy.spatial.transform import Rotation

from fastrack_gym.fitting.readers.text import HEADERS

STEP = 0.02  # s


def write_log(path: Path, kind: str, minutes: float) -> None:
    """A vehicle that chases a new velocity every second, with a lag of 0.25 s and noisy sensors."""
    rng, count = np.random.default_rng(0), round(60 * minutes / STEP)

    def lagged(values: np.ndarray, seconds: float) -> np.ndarray:
        keep = np.exp(-STEP / seconds)
        return np.asarray(signal.lfilter([0, 1 - keep], [1, -keep], values, axis=0))

    sent = rng.uniform(-1, 1, (count // 50 + 1, 3)).repeat(50, axis=0)[:count] * [1, 1, 0.6]
    velocity = lagged(lagged(sent, 0.25), 0.1)
    state = np.c_[velocity.cumsum(axis=0) * STEP, velocity] + rng.uniform(-0.005, 0.005, (count, 6))
    commands = sent
    if kind == "attitude":
        asked = (sent - lagged(sent, 0.25)) / 0.25
        measured, wanted = (
            Rotation.from_rotvec(np.arctan(push[:, [1, 0, 2]] / 9.81) * [-1, 1, 0])
            for push in (lagged(asked, 0.1), asked)
        )
        thrust = (9.81 + asked[:, 2]) / measured.as_matrix()[:, 2, 2]
        commands = np.c_[measured.as_quat(), wanted.as_quat(), thrust]
    rows = np.c_[np.arange(count) * STEP, state, commands]
    np.savetxt(path, rows, "%.5f", ",", header=HEADERS[kind], comments="")


def measure(path: Path) -> list[float]:
    """Seconds of CPU and peak MB: of the command, then of reading and identifying alone."""
    from fastrack_gym.cli import main
    from fastrack_gym.fitting import attitude_model, velocity_model
    from fastrack_gym.fitting.fit import read_flights
    from fastrack_gym.fitting.samples import Samples

    def identify() -> None:
        samples = Samples.join(read_flights([path])[0])
        for axes in ([0, 1], [2]):
            if samples.stretches[0].kind == "velocity":
                velocity_model.identify(samples, axes, 0.01)
            else:
                attitude_model.identify(samples, axes)

    warnings.simplefilter("ignore")
    with contextlib.redirect_stdout(io.StringIO()):
        assert main(["fit", str(path), "-o", str(path.with_suffix(".toml"))]) == 0
    command = time.process_time(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    identify()
    alone = time.process_time() - command[0]
    tracemalloc.start()
    identify()
    return [*command, alone, tracemalloc.get_traced_memory()[1] / 2**20]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", nargs=2, type=float, default=(2, 20))
    short, long = lengths = parser.parse_args().minutes
    worst = 0.0
    print(f"{'':22}{'command: s':>12}{'MB':>8}{'fit alone: s':>14}{'MB':>8}")
    with tempfile.TemporaryDirectory() as folder:
        for kind in ("velocity", "attitude"):
            figures = {}
            for minutes in lengths:
                write_log(log := Path(folder, f"{kind}{minutes:g}.csv"), kind, minutes)
                with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                    figures[f"{minutes:g} min"] = np.array(pool.submit(measure, log).result())
            figures["ratio"] = figures[f"{long:g} min"] / figures[f"{short:g} min"]
            worst = max(worst, figures["ratio"].max())
            for label, (a, b, c, d) in figures.items():
                print(f"{kind:10}{label:12}{a:12.1f}{b:8.1f}{c:14.1f}{d:8.1f}", flush=True)
    raise SystemExit(int(worst > 1.2 * long / short))
