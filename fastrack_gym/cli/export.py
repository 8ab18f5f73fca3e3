"""`fastrack export`."""

import argparse
import shlex
from pathlib import Path
from typing import Any

from fastrack_gym.cli.options import check_distinct
from fastrack_gym.training.export import export
from fastrack_gym.training.exported import ExportedPolicy
from fastrack_gym.training.run import find_run
from shields.files import atomic, check_writable


def register(commands: Any) -> None:
    """Add the subcommand."""
    parser = commands.add_parser("export", help="write a trained planner as one ONNX file")
    add = parser.add_argument
    add("source", type=Path, metavar="RUN", help="a run's folder, or a FanPolicy model's .zip")
    add("-o", "--output", type=Path, required=True, metavar="FILE", help="the .onnx file to write")
    parser.set_defaults(run=_run)


def _run(options: argparse.Namespace) -> int:
    output = check_writable(options.output)
    if output.suffix.lower() != ".onnx":
        raise ValueError(f"{output}: an exported policy's name must end in .onnx")
    check_distinct([output], [options.source])
    model = export(options.source)
    policy = ExportedPolicy(model, str(options.source))  # Nothing is written that would not load.
    with atomic(output) as scratch:
        scratch.write_bytes(model)
    command = ["fastrack", "eval", "--planner", str(output)]
    if run := find_run(options.source):  # The file names only what ships with the package.
        for key in sorted({"vehicle", "table", "world"} - policy.trained_on.keys()):
            command += [f"--{key}", str(getattr(run.recipe, key))]
    print(f"Wrote {output}, of {len(model):,} bytes. Fly it: {shlex.join(command)}")
    return 0
