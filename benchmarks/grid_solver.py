"""The grid solver beside hj-reachability: values, time and memory.

    pip install hj-reachability
    python benchmarks/grid_solver.py [--python PYTHON_THAT_HAS_IT]

Both solve the subsystems of tables/paper.toml in float32, with WENO5 and third-order Runge-Kutta,
on the same grid, CFL number, horizon and cores. Each has a process of its own, and they take turns.
A time is the median of five solves, without compilation.
"""

import argparse
import json
import math
import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from grid_solver_hj import peak_bytes, serve

import shields
from shields.methods.grid.march import March

HERE = Path(__file__).resolve().parent
CFL = 0.75
CASES = {  # The subsystem, its nodes, and the horizon in seconds.
    "2D": (1, (101, 101), 1.0),
    "4D": (0, (31, 31, 21, 21), 0.5),
}
OURS, PEER, FINER = "ours", "hj-reachability", "ours, finer"
CLOCKS = "seconds", "cpu"  # On a busy machine, trust the second.
Side = tuple[list[Any], Path]  # The command, and the checkout that it imports from.


def subsystem(case: dict[str, Any]) -> Any:
    part = shields.Game.load(HERE.parent / "tables/paper.toml").subsystems[case["subsystem"]]
    return replace(part, nodes=case["nodes"])


def solve_here(case: dict[str, Any]) -> None:
    """Our side. grid_solver_hj.py is the peer's."""
    part = subsystem(case)
    March(replace(part, nodes=[5] * len(part.nodes)), 0.5, "weno5", CFL).advance(1)

    def solve() -> tuple[Any, int]:
        march = March(part, 0.5, "weno5", CFL)
        steps = math.ceil(case["horizon"] / march.dt)
        march.dt = case["horizon"] / steps
        march.advance(steps)
        return march.values, steps

    serve(solve, peak_bytes(), case["out"])


def race(sides: dict[str, Side], case: dict[str, Any], repeats: int) -> dict[str, dict[str, Any]]:
    """Have the sides solve a case in turn, so that a busy spell slows them all alike."""
    with tempfile.TemporaryDirectory() as folder:
        files = {name: f"{folder}/{index}.npz" for index, name in enumerate(sides)}
        with ExitStack() as stack:
            running: dict[str, Any] = {}
            for name, (command, checkout) in sides.items():
                process = subprocess.Popen(
                    [*command, json.dumps(case | {"out": files[name], "cfl": CFL})],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env=os.environ | {"PYTHONPATH": str(checkout)},
                )
                running[name] = stack.enter_context(process)
            for turn in range(1 + repeats):  # At first each side only says that it has compiled.
                for name, process in running.items():
                    if turn:
                        process.stdin.write(b"\n")
                        process.stdin.flush()
                    if not process.stdout.readline():
                        sys.exit(f"{name}: its process failed")
        return {name: dict(np.load(file)) for name, file in files.items()}


def describe(name: str, result: dict[str, Any]) -> None:
    nodes, seconds = result["values"].size, result["seconds"]
    wall, cpu = (np.median(result[key]) / (3 * result["steps"] * nodes) * 1e9 for key in CLOCKS)
    print(
        f"  {name:<16}{nodes:>10,} nodes {result['steps']:>4} steps {np.median(seconds):>7.3f} s "
        f"({seconds.min():.3f} to {seconds.max():.3f}); "
        f"per node and stage {wall:.1f} ns, {cpu:.1f} of CPU; "
        f"peak {result['peak'] / 1e6:.0f} MB, "
        f"{(result['peak'] - result['idle']) / nodes:.0f} B per node above idle"
    )


def compare(title: str, sides: dict[str, Side], repeats: int) -> None:
    """Race one of the cases, and print the times, the ratios and the gaps between the values."""
    index, nodes, horizon = CASES[title]
    case = {"subsystem": index, "nodes": nodes, "horizon": horizon}
    case["ranges"] = ranges = subsystem(case).ranges.tolist()
    results = race(sides, case, repeats)
    results |= race({FINER: sides[OURS]}, case | {"nodes": [2 * n - 1 for n in nodes]}, 1)
    print(f"{title}, horizon {horizon:g} s")
    for name, result in results.items():
        describe(name, result)
    others = [name for name in sides if name != OURS]
    for name in others:
        wall, cpu = (np.median(results[name][k]) / np.median(results[OURS][k]) for k in CLOCKS)
        print(f"  {wall:.2f}× the speed of {name}; {cpu:.2f}× by CPU time")
    # Compare where it matters, within the position's range, against the twice finer grid.
    values = {name: result["values"] for name, result in results.items()}
    values[FINER] = values[FINER][(slice(None, None, 2),) * len(nodes)]
    inside = values[FINER] < 0.9 * ranges[1][0]
    for a, b in [*((OURS, name) for name in others), *((name, FINER) for name in sides)]:
        gap = np.abs(values[a] - values[b])[inside]
        print(f"  |{a} - {b}|: mean {gap.mean():.2g} m, largest {gap.max():.2g} m", flush=True)


def has_peer(python: str) -> bool:
    """Whether this interpreter exists and can import hj-reachability."""
    try:
        probe = subprocess.run([python, "-c", "import hj_reachability"], capture_output=True)
    except OSError:
        return False
    return probe.returncode == 0


def refine() -> None:
    """The bound of a double integrator, as its cells and period shrink together."""
    exact = (0.5 + 0.1) ** 2 / 1.0
    print(f"Double integrator: the closed form is {exact:g} m")
    for count in (61, 121, 241, 481, 961):
        part = shields.Subsystem(
            states={"x": (-0.6, 0.6), "v": (-1.2, 1.2)},
            nodes=(count, count),
            controls={"a": (-1, 1)},
            planner=["b"],
            wind={"d": 0.1},
            dynamics=["v + d - b", "a"],
        )
        period = 4.8 / (count - 1)
        game = shields.Game(subsystems=[part], solver="grid", period=period, planner_speed=0.5)
        (bound,) = shields.solve(game).bound
        print(f"  {count}² nodes, period {period:g} s: {bound:g} m, {bound / exact - 1:+.1%}")


def main() -> None:
    parser = argparse.ArgumentParser(description=(__doc__ or "").splitlines()[0])
    parser.add_argument("--python", default=sys.executable, help="one that has hj-reachability")
    parser.add_argument("--repeats", type=int, default=5, help="the median time is reported")
    parser.add_argument("--refine", action="store_true", help="instead, meet a closed form")
    parser.add_argument("--case", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.case:
        return solve_here(json.loads(options.case))
    if options.refine:
        return refine()
    if options.repeats < 1:
        parser.error("--repeats must be at least 1")
    here = [sys.executable, __file__, "--case"]
    sides: dict[str, Side] = {OURS: (here, HERE.parent)}
    if has_peer(options.python):
        sides[PEER] = [options.python, HERE / "grid_solver_hj.py"], HERE
    else:
        print(f"{PEER} is missing, so it gets no ratio: {options.python} -m pip install {PEER}")
    for title in CASES:
        compare(title, sides, options.repeats)


if __name__ == "__main__":
    main()
