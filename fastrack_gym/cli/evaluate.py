"""`fastrack eval`."""

import argparse
import json
import math
import sys
import warnings
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fastrack_gym.cli.options import (
    add_camera_option,
    add_env_options,
    check_distinct,
    env_arguments,
    vehicle_numbers,
)
from fastrack_gym.env.sensors import find_sensor
from fastrack_gym.env.settings import whole_number
from fastrack_gym.env.swarm import MAX_DRONES
from fastrack_gym.evaluation.episode import Setup, make_env
from fastrack_gym.evaluation.evaluate import evaluate
from fastrack_gym.evaluation.isolation import LATE, LOST, importable
from fastrack_gym.evaluation.journal import Journal
from fastrack_gym.evaluation.planner_spec import TIMEOUT, PlannerSpec
from fastrack_gym.evaluation.replay import replay
from fastrack_gym.evaluation.summary import summarise, tabulate
from fastrack_gym.evaluation.workers import LocalWorkers, RayWorkers, Workers
from fastrack_gym.pictures import page, video
from fastrack_gym.pictures.flight import draw_flight
from fastrack_gym.pictures.results import draw_comparison
from fastrack_gym.pictures.saving import check_picture, save_figure
from fastrack_gym.planners.named import NAMES as BUILT_IN
from fastrack_gym.planners.room import nearest_free
from fastrack_gym.shipped import NAMES as TABLES
from fastrack_gym.shipped import load_table, locate
from fastrack_gym.training.run import Run
from fastrack_gym.vehicle.files import default_table, make_vehicle
from fastrack_gym.worlds.layouts import LAYOUTS
from fastrack_gym.worlds.named import find_world
from fastrack_gym.worlds.world import GOAL_TOLERANCE, World
from shields.files import check_writable, existing, write_text

VERSION = 1  # Of the JSON.
_DEFAULTS = {"world": "paper", "wind": "gusts", "sensing_range": 2.0}
_DEFAULTS |= {"vehicle": "paper", "table": None, "body_radius": None}


def register(commands: Any) -> None:
    """Add the subcommand."""
    parser = commands.add_parser("eval", help="fly planners under the shield and measure them")
    add = parser.add_argument
    add(
        "--planner",
        nargs="+",
        action="extend",
        metavar="NAME",
        help=f"one or more of: learned, {', '.join(BUILT_IN)}, module:name, an .onnx file, or a "
        "training run's folder or a model's .zip (which can run code when loaded). Default: rrt",
    )
    add("--episodes", type=int, default=10, help="flights for each planner (default: 10)")
    add("--seed", type=int, default=0, help="of the first episode; the rest count up from it")
    add("--max-steps", type=int, default=6000, help="in an episode (default: 6000)")
    add(
        "--planner-timeout",
        type=float,
        metavar="SECONDS",
        help=f"for each call of a module:name planner (default: {TIMEOUT:g}; inf for none)",
    )
    add("--action", choices=("velocity", "attitude"), help="of a model's .zip (default: velocity)")
    add_camera_option(parser, "of a model's .zip that observes depth")
    add("--vecnormalize", metavar="FILE", help="a .zip's statistics, or none (default: beside it)")
    add_env_options(parser, "paper, or the run's", "pybullet")
    add = parser.add_argument_group("a swarm").add_argument
    add("--drones", type=int, metavar="N", help="fly so many at once, each with its own planner")
    add("--layout", choices=LAYOUTS, help="of their starts and goals (default: random)")

    add = parser.add_argument_group("output").add_argument
    add("--json", type=Path, metavar="FILE", help="the summary and every episode")
    add(
        "--figure",
        type=Path,
        default=Path("fastrack-eval.png"),
        metavar="FILE",
        help="the first flight, or the planners compared (default: %(default)s)",
    )
    add("--no-figure", dest="figure", action="store_const", const=None, help="draw none")
    add("--video", type=Path, metavar="FILE", help="the first flight, as .mp4 or .gif")
    add("--video-speed", type=int, metavar="N", help="times real time (default: 1, or 6 for .gif)")
    add("--html", type=Path, metavar="FILE", help="the first flight, as a 3-D replay in one file")
    add("--render", action="store_true", help="show the first flight in a window")

    add = parser.add_argument_group("scale").add_mutually_exclusive_group().add_argument
    add("--workers", type=int, help="local processes (default: 1)")
    add("--ray", metavar="ADDRESS", help="HOST:PORT of a running Ray cluster")
    parser.set_defaults(run=_run)


def _run(options: argparse.Namespace) -> int:
    _check(options)
    setups = _setups(options)
    with ExitStack() as stack:
        for setup in setups:
            stack.callback(setup.planner.close)
        return _evaluate(options, setups)


def _evaluate(options: argparse.Namespace, setups: list[Setup]) -> int:
    (bound, dt), kind = _preflight(setups), setups[0].bound_kind
    outputs = [options.json, options.figure, options.video, options.html]
    check_distinct(outputs, _inputs(options, setups))
    journal = Journal((options.json or options.figure or Path("here")).parent, setups)
    seeds = range(options.seed, options.seed + options.episodes)
    with closing(_workers(options)) as workers:
        try:
            results = evaluate(setups, seeds, workers, journal)
        except KeyboardInterrupt:
            raise KeyboardInterrupt(
                "finished episodes are kept; the same command resumes"
            ) from None

    names = [setup.planner.name for setup in setups]
    summaries = {
        name: summarise(own, bound, kind, dt) for name, own in zip(names, results, strict=True)
    }
    print(tabulate(summaries), flush=True)
    if options.json:
        first = {key: value for key, value in summaries[names[0]].items() if key != "results"}
        report = {"version": VERSION, "planner": names[0], **first, "planners": summaries}
        write_text(options.json, json.dumps(report, indent=1) + "\n")
    written, alone = [options.json], len(setups) == 1
    if options.figure and not alone:
        save_figure(options.figure, draw_comparison, summaries)
        written.append(options.figure)
    shown = options.video or options.html or options.render or (options.figure and alone)
    error = results[0][0].error
    if shown and error and (error.startswith((LOST, LATE)) or not results[0][0].steps):
        warnings.warn("the first flight failed, so it is not drawn", stacklevel=1)
    elif shown:
        views = options.video, options.render, options.html, options.video_speed
        flight = replay(setups[0], seeds[0], *views)
        written += [options.video, options.html]
        if options.figure and alone:
            save_figure(options.figure, draw_flight, flight)
            written.append(options.figure)
    journal.discard()
    if any(written):
        print("Wrote", ", ".join(str(path) for path in written if path))
    unsafe = any(s["collisions"] or s["bound_violations"] for s in summaries.values())
    failed = any("error" in summary["outcomes"] for summary in summaries.values())
    return int(failed or (unsafe and setups[0].arguments["shield"]))


def _check(options: argparse.Namespace) -> None:
    whole_number("--episodes", options.episodes, 1, 1_000_000)
    whole_number("--seed", options.seed, 0, 2**40)
    whole_number("--max-steps", options.max_steps, 1)
    options.workers = 1 if options.workers is None else options.workers
    whole_number("--workers", options.workers, 1, 1024)
    if (limit := options.planner_timeout) is not None and not (
        0 < limit <= 1e6 or limit == math.inf
    ):
        raise ValueError(
            f"--planner-timeout must be above 0 and at most 1e6, or inf, not {limit:g}"
        )
    if options.drones is not None:
        whole_number("--drones", options.drones, 1, MAX_DRONES)
        if options.sensor:
            raise ValueError("--sensor maps only what stands still, so it cannot fly with --drones")
        if options.render:
            raise ValueError("--render cannot show a swarm; use --video or --html")
        if options.layout == "circle" and (options.start or options.goal):
            raise ValueError("--layout circle places every drone, so it takes no --start or --goal")
    elif options.layout:
        raise ValueError("--layout is only for --drones")
    if options.physics == "plan" and options.wind:
        raise ValueError("--physics plan has no vehicle for --wind to push")
    if options.json:
        check_writable(options.json)
    if options.figure:
        check_picture(options.figure)
    if options.video:
        check_picture(options.video, video.SUFFIXES)
        video.find_ffmpeg()
    if options.video_speed is not None:
        whole_number("--video-speed", options.video_speed, 1, 1000)
        if not options.video:
            raise ValueError("--video-speed is only for a --video")
    if options.html:
        check_picture(options.html, page.SUFFIXES)
    if options.render:
        from fastrack_gym.pictures.window import Window

        Window((1, 1), 1.0).close()


def _inputs(options: argparse.Namespace, setups: list[Setup]) -> list[Path]:
    files = [Path(options.world or ""), Path(vehicle := setups[0].arguments["vehicle"])]
    files += [locate(options.table or "certified", ".h5")]
    with suppress(ValueError, OSError):  # The vehicle names no table, or one that is gone.
        files += [locate(default_table(vehicle), ".h5")]
    for spec in (setup.planner for setup in setups):
        files += spec.files()
        if spec.kind == "policy" and spec.trained_on:
            files += Run.load(Path(spec.source).parent).files
    return files


def _specs(options: argparse.Namespace) -> list[PlannerSpec]:
    """The planners, with the options that are for some kinds only."""
    specs = [PlannerSpec.parse(name) for name in dict.fromkeys(options.planner or ["rrt"])]
    models = [spec for spec in specs if spec.kind == "policy" and not spec.trained_on]
    if (options.action or options.camera or options.vecnormalize is not None) and not models:
        raise ValueError(
            "--camera, --action and --vecnormalize are only for a model's .zip outside a run"
        )
    if options.planner_timeout and not any(spec.kind == "module" for spec in specs):
        raise ValueError("--planner-timeout is only for a planner given as module:name")
    normaliser = options.vecnormalize
    if normaliser not in (None, "none"):
        normaliser = str(existing(normaliser).resolve())
    for index, spec in enumerate(specs):
        timeout = options.planner_timeout or TIMEOUT
        if spec.kind == "module" and timeout < math.inf and not importable(spec.source):
            warnings.warn(
                f"{spec.name} exists only in this process, so it has no time limit", stacklevel=1
            )
            timeout = math.inf
        own = normaliser if spec in models else spec.normaliser
        specs[index] = replace(spec, normaliser=own, timeout=timeout)
    return specs


def _setups(options: argparse.Namespace) -> list[Setup]:
    """One for each planner. What the options leave open comes from the first trained run."""
    specs = _specs(options)
    if all(spec.kind in ("policy", "learned") for spec in specs):
        specs.append(PlannerSpec.parse("rrt"))
    trained = next((spec.trained_on for spec in specs if spec.trained_on), _DEFAULTS)
    defaults = {key: trained.get(key, value) for key, value in _DEFAULTS.items()}
    if sensor := options.sensor or trained.get("sensor"):
        defaults["sensor"] = sensor
        if trained is _DEFAULTS or defaults["sensing_range"] is None:
            defaults["sensing_range"] = find_sensor(sensor).device.range
    if options.vehicle and vehicle_numbers(options.vehicle) != vehicle_numbers(defaults["vehicle"]):
        defaults["table"] = None
    arguments = env_arguments(options, defaults | {"shield": True, "physics": "pybullet"})
    arguments["vehicle"] = vehicle = str(arguments["vehicle"])
    if arguments["table"] is None:
        arguments["table"] = default_table(vehicle)
    if arguments["table"] not in TABLES:  # A worker on another machine may not have the file.
        arguments["table"] = load_table(arguments["table"])
    if options.drones:
        arguments |= {"num_drones": options.drones, "layout": options.layout or "random"}
    setups = []
    for spec in specs:
        if spec.kind == "policy" and spec.trained_on:
            _warn_of_changes(spec, arguments)
        own = spec.trained_on.get("action", options.action) if spec.kind == "policy" else None
        spaces = {"action": own or "velocity"}
        if spec.kind == "policy" and (camera := spec.trained_on.get("camera", options.camera)):
            spaces |= {"observation": "depth", "camera": camera}
        setups.append(Setup(spec, arguments | spaces, options.max_steps))
    return setups


def _warn_of_changes(run: PlannerSpec, arguments: dict[str, Any]) -> None:
    """Say how the flight differs from the run's training."""
    changes, both = [], (run.trained_on, arguments)
    for key, value in (("sensing_range", float), ("table", lambda t: load_table(t).checksum)):
        if (own := run.trained_on[key]) is not None and value(own) != value(arguments[key]):
            changes.append(f"with {key} {own}, which scales what it sees")
    own, flown = (each["vehicle"] for each in both)
    if vehicle_numbers(own) != vehicle_numbers(flown):
        changes.append(f"on the vehicle {own}, not on {flown}")
    own, flown = (make_vehicle(e["vehicle"], e["table"], e["body_radius"])[0].radius for e in both)
    if own != flown:
        changes.append(f"with a body of radius {own:g} m, not {flown:g} m")
    for change in changes:
        warnings.warn(f"{run.name} was trained {change}", stacklevel=1)


def _preflight(setups: list[Setup]) -> tuple[list[float], float]:
    """Meet any mistake before the long work. Returns the largest bound in use, and `dt`."""
    for setup in setups:
        with closing(make_env(setup)) as env:
            setup.planner.check(env)
            env.reset(seed=0)  # A drawn world may not suit the sensing range, or so many drones.
        if setup.planner.kind == "policy":
            for file in setup.planner.policy().files[1:]:
                print(f"{setup.planner.name} is normalised with {file}", file=sys.stderr)
    if isinstance(world := find_world(setup.arguments["world"]), World):
        growth = np.array([[-1], [1]]) * (env.table.bounds[0] + env.unwrapped.body_radius)
        near = nearest_free(world.goal, world.boxes + growth, world.bounds - growth)
        if near is None or math.dist(near, world.goal) >= GOAL_TOLERANCE:
            warnings.warn(
                "obstacles or walls leave no room for the bound near the goal", stacklevel=1
            )
    return env.table.bounds[len(env.speeds) - 1].tolist(), env.unwrapped.dt


def _workers(options: argparse.Namespace) -> Workers:
    if options.ray is not None:
        return RayWorkers(options.ray)
    return LocalWorkers(options.workers) if options.workers > 1 else Workers()
